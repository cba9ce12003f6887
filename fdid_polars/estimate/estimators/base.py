"""What an estimator is: a cell's sums in, its effect and the formula of its score out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.notices import Notice
from fdid_polars.design.sides import Contrast, Pool, Side, Wave
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.member import Member, Variables
from fdid_polars.estimate.moments import Moments
from fdid_polars.estimate.passes import Passes
from fdid_polars.spec.options import add_choice
from fdid_polars.steps.columns import Column
from fdid_polars.steps.members import Rows
from fdid_polars.steps.summing import Sum

MemberFormula = Callable[[Member], Mapping[Hashable, Sum]]
ESTIMATORS: dict[str, type[Estimator]] = {}


@dataclass(frozen=True, eq=False)
class Comparison:
    """The treated against one pool of controls, in every cell. Moments are listed by wave."""

    cells: Cells
    contrast: Contrast
    passes: Passes
    shared: dict[Hashable, Any]
    """Where an estimator can leave work for the other outcomes of the call."""

    @property
    def waves(self) -> tuple[Wave, ...]:
        return self.cells.design.waves

    @cached_property
    def treated(self) -> list[Moments]:
        return self._moments(Pool.TREATED)

    @cached_property
    def controls(self) -> list[Moments]:
        return self._moments(self.contrast.controls)

    @cached_property
    def all_treated(self) -> Moments:
        """Of all waves together, like ``all_controls``."""
        return sum(self.treated[1:], start=self.treated[0])

    @cached_property
    def all_controls(self) -> Moments:
        return sum(self.controls[1:], start=self.controls[0])

    def change(self, by_wave: Sequence[Floats]) -> Floats:
        """A panel's one value; in cross-sections, that of now less that of the reference period."""
        return sum(wave.sign * by_wave[wave] for wave in self.waves)  # type: ignore[return-value]

    def sum(
        self, formula: MemberFormula, label: str, among: Mask | None = None
    ) -> dict[Hashable, Floats]:
        """Step 2 again, over both sides of all cells or of some. Sums of one name are added up."""
        pools = Pool.TREATED, self.contrast.controls
        tables = self.cells.tables.on_sides([Side(p, w).number for p in pools for w in self.waves])
        on_rows = partial(_on_members, formula, self.cells.sums.variables, self.contrast)
        sums = self.passes.sums(tables if among is None else tables.in_cells(among), on_rows, label)
        found: dict[Hashable, Floats] = {}
        for (_, name), values in sorted(sums.arrays.items(), key=lambda item: item[0][0]):
            found[name] = found[name] + values if name in found else values
        return found

    def _moments(self, pool: Pool) -> list[Moments]:
        return [self.cells.sums.moments(self.contrast, Side(pool, wave)) for wave in self.waves]


def _on_members(
    formula: MemberFormula, variables: Variables, contrast: Contrast, rows: Rows
) -> Mapping[Hashable, Sum]:
    return formula(Member(rows, variables, contrast))


class Estimator(ABC):
    """``class Mine(Estimator, name="mine")`` makes it ``estimator="mine"``.

    The constructor is step 3: it sets ``effects`` and keeps the coefficients that the formulas
    need. It must not keep the comparison, because the estimator travels to other machines.
    """

    text: ClassVar[str | None] = None
    """How captions name it."""
    takes_dose: ClassVar[bool] = False
    adjusts_only: ClassVar[bool] = False
    """Whether without covariates it is the difference of two means, which is computed faster."""

    effects: Floats
    """beta_g(e), by cell."""
    notices: Sequence[Notice] = ()
    paths: Floats | None = None
    """By cell and regressor, the covariates' own coefficients; NaN where they mean nothing."""
    weighted_controls: Floats | None = None
    """By cell, the means of X among controls under propensity weights."""

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            ESTIMATORS[name] = cls
            add_choice("estimator", name)

    @abstractmethod
    def __init__(self, comparison: Comparison) -> None: ...

    @abstractmethod
    def score(self, unit: Member) -> Column:
        """psi_i(g, e): the derivative of the cell's effect in the log of the unit's weight."""

    @abstractmethod
    def residual(self, unit: Member) -> Column:
        """What the fit leaves of a control's outcome."""

    @abstractmethod
    def share(self, unit: Member) -> Column:
        """The unit's part in its side's mean."""

    def leverage(self, unit: Member) -> Column:
        """The part of its own noise that a regression on covariates takes out of its residual."""
        return 0.0

    def dose_share(self, unit: Member) -> Column:
        """Where the dose varies, the unit's part in the variation that identifies the effect."""
        return self.share(unit)

    def scores(self, unit: Member) -> list[Column]:
        """The score of the effect, and then that of each of the ``paths``."""
        return [self.score(unit)]

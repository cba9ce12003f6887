"""A member of a cell as the estimators see it: its weight, its outcome and its regressors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fdid_polars.base.arrays import Floats
from fdid_polars.base.caching import cached
from fdid_polars.design.cells import Design
from fdid_polars.design.sides import Contrast, Pool, Side
from fdid_polars.io.covariates import Regressor
from fdid_polars.steps.columns import Column, indicator, inverse
from fdid_polars.steps.members import ORIGIN, Rows

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Strata:
    """Sums by cell and stratum, in the form that the engine keeps them in."""

    treated: Any
    controls: Any


@dataclass(frozen=True, eq=False)
class Variables:
    """What turns an engine's rows into members."""

    design: Design
    regressors: tuple[Regressor, ...]
    centres: Floats
    """By cell, what the regressors and, last, the treatment are measured from."""
    multiplicative: bool
    strata: Strata | None = None

    def members(self, rows: Rows) -> Iterator[Member]:
        """These rows in each run of the estimator that they are in. The treated are in all."""
        pool = Side.numbered(rows.side).pool
        for contrast in self.design.contrasts:
            if pool in (Pool.TREATED, contrast.controls):
                yield Member(rows, self, contrast)


class Member:
    """Its columns have a value for each unit on one side and each of their cells."""

    def __init__(self, rows: Rows, variables: Variables, contrast: Contrast) -> None:
        self.rows, self.contrast, self._variables = rows, contrast, variables
        self.side = Side.numbered(rows.side)
        self.is_treated, self.wave = self.side.pool is Pool.TREATED, self.side.wave

    def cell(self, values: Floats) -> Column:
        """Its entry of an array by cell."""
        return self.rows.cell(values)

    def fitted(self, coefficients: Floats) -> Column:
        """X'b, for coefficients by cell. If they have one more entry, that is the treatment's."""
        has_treatment = coefficients.shape[1] > len(self.terms)
        return self.rows.fitted(coefficients, self.all_terms if has_treatment else self.terms)

    @cached
    def count_at_risk(self) -> Column:
        return self._if_at_risk(self.rows.count)

    @cached
    def count(self) -> Column:
        """1 for a unit that enters the cell, and else 0."""
        return self._if_matched(self.count_at_risk)

    @cached
    def weight(self) -> Column:
        """w, and 0 for a unit that does not enter the cell."""
        return self._if_matched(self._if_at_risk(self.rows.weight))

    @cached
    def level(self) -> Column:
        """Y(g + e)."""
        now = self.rows.now()
        return now + self.rows.at_base(ORIGIN) if self.rows.has(ORIGIN) else now

    @cached
    def outcome(self) -> Column:
        """Z = Y(g + e) - Y(reference), or in cross-sections the row's own Y.

        With strata, it is what is left of Y(g + e) after the trend of the stratum's controls.
        """
        now = self.rows.now()
        if self._variables.design.cross_sections:
            return now
        if self._variables.strata is None:
            return now - self.rows.at_base()
        trend = self.of_controls("change") * inverse(self.of_controls("base"))
        return (now - self.rows.at_base()) - trend * self.trend_base

    @cached
    def trend_base(self) -> Column:
        """What a unit's untreated change is proportional to."""
        return self.rows.at_base() if self._variables.multiplicative else 1.0

    @cached
    def regressors(self) -> list[Column]:
        regressors = self._variables.regressors
        return [regressor_column(one, self.rows.at_base(one.role)) for one in regressors]

    @cached
    def terms(self) -> list[Column]:
        """X: a constant and the centred regressors. With strata, each stratum is centred apart."""
        places = range(len(self.regressors))
        if self._variables.strata is None:
            centres = [self.cell(self._variables.centres[:, place]) for place in places]
        else:
            per_weight = inverse(self.of_controls("base")) if places else 0.0
            centres = [self.of_controls(f"regressor {place}") * per_weight for place in places]
        return [1.0, *(x - centre for x, centre in zip(self.regressors, centres, strict=True))]

    @cached
    def all_terms(self) -> list[Column]:
        """X, and then D: the centred treatment."""
        dose: Column = 0.0
        if self.is_treated:
            dose = self.rows.at_base("dose") if self.rows.has("dose") else 1.0
        return [*self.terms, dose - self.cell(self._variables.centres[:, -1])]

    @cached
    def stratum_odds(self) -> Column:
        """How much treated weight each unit of control weight stands in for in its stratum."""
        return self.of_treated("base") * inverse(self.of_controls("base")) * self._is_matched

    def of_treated(self, name: str) -> Column:
        """A sum over the treated units of its cell and stratum."""
        assert self._variables.strata is not None
        return self.rows.stratum(self._variables.strata.treated, stratum_sum(Pool.TREATED, name))

    def of_controls(self, name: str, pool: Pool | None = None) -> Column:
        assert self._variables.strata is not None
        name = stratum_sum(pool or self.contrast.controls, name)
        return self.rows.stratum(self._variables.strata.controls, name)

    @cached
    def _is_matched(self) -> Column:
        """Whether its stratum has treated units, and controls in every pool."""
        matched = None if self.is_treated else self.of_treated("count") > 0
        for contrast in self._variables.design.contrasts:
            base = self.of_controls("base", contrast.controls)
            if self._variables.multiplicative:  # A sum that is 0 but for rounding has no growth.
                has_trend = abs(base) > _ROUNDING * self.of_controls("size", contrast.controls)
            else:
                has_trend = base > 0
            matched = has_trend if matched is None else matched & has_trend
        return self.rows.narrowed(indicator(matched))

    def _if_at_risk(self, amount: Column) -> Column:
        if not self.rows.has("at_risk"):
            return amount
        return amount * indicator(self.rows.at_base("at_risk") == 1)

    def _if_matched(self, amount: Column) -> Column:
        # Every control informs the slopes of covariates, whether or not its stratum is treated.
        informs_slopes = self._variables.regressors and not self.is_treated
        if self._variables.strata is None or informs_slopes:
            return amount
        return amount * self._is_matched


def stratum_sum(pool: Pool, name: str) -> str:
    return f"{pool.name} {name}"


def regressor_column(regressor: Regressor, values: Column) -> Column:
    """A covariate itself, or the dummy for one of its codes."""
    return values if regressor.code is None else indicator(values == regressor.code)

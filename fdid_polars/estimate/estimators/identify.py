"""Which covariates each cell can use, and whether its treatment effect is identified."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fdid_polars.base.arrays import Ints, Mask
from fdid_polars.base.errors import DesignError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, joined, listed
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.estimators.base import Comparison
from fdid_polars.estimate.estimators.least_squares import Inverse, invert
from fdid_polars.estimate.moments import Moments
from fdid_polars.estimate.rare_levels import stored_names

FEW = 10


class UnusableCells(Exception):
    """These cells cannot be estimated. The fit goes on without them, if enough others are left."""

    def __init__(self, among: Mask, error: Callable[[int], DesignError]) -> None:
        super().__init__()
        self.among, self.error = among, error
        """``error`` gives the cause for one of the cells."""


def identify(comparison: Comparison) -> tuple[list[Inverse], list[Notice]]:
    """For each wave, the inverse over treated and controls together."""
    cells = comparison.cells
    waves = [comparison.treated[wave] + comparison.controls[wave] for wave in comparison.waves]
    if not all(np.isfinite(wave.gram).all() for wave in waves):
        raise overflow()
    inverses = [invert(wave.gram, wave.magnitude) for wave in waves]
    for inverse, wave in zip(inverses, waves, strict=True):
        _check_treatment_varies(cells, inverse, wave)
    constant = np.any([one.constant[:, 1:-1] for one in inverses], axis=0)
    dropped = np.any([one.dropped[:, 1:-1] for one in inverses], axis=0)
    return inverses, [
        *_gaps_in_ranges(comparison),
        *dropped_notices(cells, "constant", constant),
        *dropped_notices(cells, "collinear with others", dropped & ~constant),
    ]


def redundant_terms(inverses: list[Inverse]) -> Mask:
    """By cell, the terms of X that some wave drops."""
    return np.asarray(np.any([one.dropped[:, :-1] for one in inverses], axis=0))


def overflow() -> DesignError:
    return DesignError(
        "Squares of the outcome, the weights or the covariates overflow; rescale them."
    )


def covariate_name(cells: Cells, term: int) -> str:
    return cells.layout.options.roles[cells.layout.columns.regressors[term - 1].role]


def separates(name: str, where: str, others: str = "") -> DesignError:
    return DesignError(
        f"Covariate {name!r}{others} separates treated from control units in {where}, so its "
        "effect cannot be told from the treatment's. Leave it out, or keep only comparable units."
    )


def refuse_separated(cells: Cells, among: Mask, blame: Ints, others: str = "") -> None:
    """``blame`` is a term for each cell."""
    if among.any():
        raise UnusableCells(
            among,
            lambda cell: separates(covariate_name(cells, blame[cell]), cells.name(cell), others),
        )


def dropped_notices(cells: Cells, cause: str, lost: Mask) -> list[Notice]:
    """``lost`` is by cell and regressor."""
    places: dict[str, list[int]] = {}
    for regressor, where in enumerate(lost.T):
        if where.any():
            whole_cohorts = np.array_equal(where, np.isin(cells.arm, cells.arm[where]))
            some = f"cells of cohort {cells.cohorts_named(where)}"
            place = "" if where.all() else f" in {some if whole_cohorts else cells.named(where)}"
            places.setdefault(place, []).append(regressor)
    return [
        _naming(cells, own, "covariate_dropped", f"Dropped as {cause}{place}: covariate ", ".")
        for place, own in places.items()
    ]


def changing_mix_notices(cells: Cells, sides: list[list[Moments]]) -> list[Notice]:
    """In cross-sections, for estimators that suppose a side is alike in both waves."""
    if not cells.design.cross_sections:
        return []
    constant = [
        [invert(wave.xx, wave.magnitude).constant[:, 1:] for wave in side] for side in sides
    ]
    changes = np.any([now != then for now, then in constant], axis=0)
    return [
        _naming(
            cells,
            [place],
            "covariate_mix",
            "Covariate ",
            f" varies in only one of the two periods on a side of {cells.named(where)}. This "
            "estimator supposes the same mix in both, and is biased if it changes; "
            f"{argument('estimator', 'doubly_robust')} allows for that.",
        )
        for place, where in enumerate(changes.T)
        if where.any()
    ]


def _naming(cells: Cells, places: list[int], code: str, before: str, after: str) -> Notice:
    """A notice about these regressors. Only the live warning names a rare level."""
    regressors, stored = cells.layout.columns.regressors, stored_names(cells)
    rare = [regressors[place].name for place in places if regressors[place].name != stored[place]]
    names = listed(dict.fromkeys(stored[place] for place in places))
    is_told = rare and not cells.layout.options.min_cell
    return Notice(
        code, f"{before}{names}{after}", _detail=f"Rare: {listed(rare)}." if is_told else ""
    )


def _check_treatment_varies(cells: Cells, inverse: Inverse, both: Moments) -> None:
    options = cells.layout.options

    def error(cell: int) -> DesignError:
        where, blame, size = cells.name(cell), inverse.blame[cell], both.units[cell]
        if blame == 0:
            return DesignError(
                f"The treatment {options.treatment!r} does not vary among the units observed "
                f"for {where}. Add controls, or leave that event time out with "
                f"{argument('window')}."
            )
        if size < len(cells.layout.columns.regressors) + 2:
            return DesignError(
                f"Only {size:.0f} units are observed for {where}: too few for the covariates "
                f"{listed(options.covariates)}. Use fewer, or a narrower {argument('window')}."
            )
        others = ", with the covariates before it," if blame > 1 else ""
        return separates(covariate_name(cells, blame), where, others)

    if (lost := inverse.dropped[:, -1]).any():
        raise UnusableCells(lost, error)


def _gaps_in_ranges(comparison: Comparison) -> list[Notice]:
    """Least squares would extrapolate across a gap between treated and controls without a word."""
    cells, layout = comparison.cells, comparison.cells.layout
    unmatched: dict[int, list[str]] = {}
    for arm in cells.arms if layout.columns.regressors and layout.dose is not None else ():
        treated, controls = layout.groups[arm], layout.pooled(arm, comparison.contrast.controls)
        assert controls is not None
        apart = (treated.lowest > controls.highest) | (treated.highest < controls.lowest)
        for place, regressor in enumerate(layout.columns.regressors):
            if apart[place] and min(treated.units, controls.units) >= FEW:
                raise separates(covariate_name(cells, place + 1), f"cohort {layout.label(arm)}")
            is_new_level = treated.highest[place] > controls.highest[place]
            if apart[place] or (regressor.code is not None and is_new_level):
                unmatched.setdefault(place, []).append(layout.label(arm))
    return [
        _naming(
            cells,
            [place],
            "overlap",
            "Covariate ",
            f" takes values in cohort {joined(labels)} that no control has, so "
            "those treated units have no comparison and the estimate extrapolates.",
        )
        for place, labels in unmatched.items()
    ]

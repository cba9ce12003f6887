"""Which means are of so few units that they give a single unit's value away."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.record import FEWEST_ANONYMOUS, Record
from fdid_polars.estimate.fit import Fit
from fdid_polars.estimate.rare_levels import unnamed_levels


def with_personal_marked(record: Record, fit: Fit) -> Record:
    """Mark the means, balance rows and paths that must not be stored, in cohorts too."""
    cells, curve = fit.cells, fit.study.curve
    few_controls = _is_few(cells.controls)
    in_study = _is_few(curve.total(cells.treated)).any() or few_controls.any()
    hidden = _hidden_cells(fit, _is_few(cells.treated) | few_controls, curve.column)

    # Balance is that of each cohort's first cell after treatment, and their average.
    is_post = cells.offset >= 0
    firsts = [np.flatnonzero(is_post & (cells.arm == arm))[:1] for arm in cells.arms]
    is_first = np.isin(np.arange(len(cells)), np.concatenate(firsts))
    few = is_first & (_is_few(cells.treated) | few_controls)
    arms = np.unique(cells.arm[_hidden_cells(fit, few, is_first.astype(int))])
    labels = frozenset(cells.layout.label(arm) for arm in arms.tolist())
    is_small = cells.treated[is_first].sum() < FEWEST_ANONYMOUS or few_controls[is_first].any()
    regressors = zip(cells.layout.columns.regressors, unnamed_levels(cells), strict=True)
    levels = frozenset(regressor.name for regressor, is_rare in regressors if is_rare)

    def marked(own: Record, means: bool | np.bool_, average: bool | np.bool_) -> Record:
        return replace(
            own,
            means=own.means and replace(own.means, is_personal=bool(means)),
            personal_cohorts=labels | ({None} if average else set()),
            personal_levels=levels,
        )

    cohorts = []
    for cohort, sums in zip(record.cohorts, fit.cohorts, strict=True):
        own = marked(
            cohort.record, hidden[sums.curve.own].any(), np.isin(sums.curve.arms, arms).any()
        )
        cohorts.append(replace(cohort, record=own))
    return replace(marked(record, in_study, is_small), cohorts=tuple(cohorts))


def _is_few(units: Floats) -> Mask:
    return np.asarray((units > 0) & (units < FEWEST_ANONYMOUS))


def _hidden_cells(fit: Fit, few: Mask, average: np.ndarray) -> Mask:
    """All cells of the cohorts with few units, and of as many more as make them anonymous.

    An average less the cohorts that are shown is the mean of the others. ``average`` numbers the
    one that each cell enters.
    """
    arm, treated = fit.cells.arm, fit.cells.treated
    hidden = np.isin(arm, arm[few])
    for together in (average == number for number in np.unique(average[few])):
        while treated[together & hidden].sum() < FEWEST_ANONYMOUS and (together & ~hidden).any():
            hidden |= arm == arm[np.where(together & ~hidden, treated, np.inf).argmin()]
    return hidden

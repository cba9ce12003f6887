"""Standardised differences of the covariates, before and after weighting."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.record import CovariateBalance
from fdid_polars.design.sides import Pool, Side
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.estimators.base import Estimator
from fdid_polars.estimate.moments import Moments


class _Balance(NamedTuple):
    """Each has regressors along its last axis."""

    treated: Floats
    controls: Floats
    weighted_controls: Floats
    variance: Floats


def balance_rows(
    cells: Cells, estimator: Estimator, arms: list[int]
) -> tuple[CovariateBalance, ...]:
    """First the cohorts' average by treated weight, then each in its first cell after treatment.

    A difference of means is divided by the root of the two sides' mean variance, before weighting.
    With strata, covariates are measured from the controls of each unit's own stratum.
    """
    layout, compared = cells.layout, (cells.offset >= 0) & (cells.controls > 0)
    firsts = {arm: np.flatnonzero(compared & (cells.arm == arm))[:1] for arm in arms}
    arms = [arm for arm in arms if len(firsts[arm])]
    if not layout.columns.regressors or not arms:
        return ()
    first = np.concatenate([firsts[arm] for arm in arms])
    treated, controls = (_all_waves(cells, pool) for pool in (Pool.TREATED, Pool.CONTROLS))
    weighted = estimator.weighted_controls
    centres = cells.sums.variables.centres[first, :-1] * (not layout.options.is_stratified)
    by_arm = _Balance(
        treated=treated.mean_x[first, 1:] + centres,
        controls=controls.mean_x[first, 1:] + centres,
        weighted_controls=centres + (np.nan if weighted is None else weighted[first, 1:]),
        variance=(_variance(treated) + _variance(controls))[first, 1:] / 2,
    )
    shares = cells.treated_weight[first] / cells.treated_weight[first].sum()
    names = [one.name for one in layout.columns.regressors]
    rows = _rows(None, names, _Balance(*(shares @ values for values in by_arm)))
    for place, arm in enumerate(arms):
        rows += _rows(layout.label(arm), names, _Balance(*(values[place] for values in by_arm)))
    return tuple(rows)


def _all_waves(cells: Cells, pool: Pool) -> Moments:
    contrast = cells.design.contrasts[0]
    waves = [cells.sums.moments(contrast, Side(pool, wave)) for wave in cells.design.waves]
    return sum(waves[1:], start=waves[0])


def _variance(side: Moments) -> Floats:
    squares = np.diagonal(side.xx, axis1=1, axis2=2) / side.weight[:, None]
    variance = squares - side.mean_x**2
    return np.where(variance > 1e-12 * squares, variance, 0)


def _rows(cohort: str | None, names: list[str], found: _Balance) -> list[CovariateBalance]:
    spread = np.sqrt(np.where(found.variance > 0, found.variance, np.nan))
    before = (found.treated - found.controls) / spread
    after = (found.treated - found.weighted_controls) / spread
    return [
        CovariateBalance(
            cohort=cohort,
            covariate=name,
            treated_mean=float(found.treated[place]),
            control_mean=float(found.controls[place]),
            weighted_control_mean=_known(found.weighted_controls[place]),
            difference_before=_known(before[place]),
            difference_after=_known(after[place]),
        )
        for place, name in enumerate(names)
    ]


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)

"""Standardised differences of the covariates, before and after weighting."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.record import CovariateBalance
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.estimators.base import Estimator
from fdid_polars.kernels.cells import CONTROLS


def balance_rows(
    cells: Cells, estimator: Estimator, members: list[int]
) -> tuple[CovariateBalance, ...]:
    """First the cohorts' average by treated weight, then each in its first cell after treatment.

    A difference of means is divided by the root of the two sides' mean variance, before weighting.
    """
    layout = cells.layout
    compared = cells.used & (layout.offsets >= 0) & (cells.moments.units[CONTROLS, 0] > 0)
    members = [index for index in members if compared[index].any()]
    if not layout.columns.regressors or not members:
        return ()
    at = members, compared[members].argmax(axis=1)
    gram = cells.moments.gram[:, :, *at, :-1, :-1].sum(axis=1)
    means = gram[:, :, 0] / gram[:, :, :1, 0]
    squares = np.diagonal(gram, axis1=2, axis2=3) / gram[:, :, :1, 0]
    variance = np.where(squares - means**2 > 1e-12 * squares, squares - means**2, 0).mean(axis=0)
    weighted = np.full_like(variance, np.nan)
    if estimator.weighted_controls is not None:
        weighted = estimator.weighted_controls[at]
    centres = layout.grid.centres[members, :-1]
    table = np.array([*(one[:, 1:] + centres for one in (*means, weighted)), variance[:, 1:]])
    weights = cells.treated_weight[at]
    names = [one.name for one in layout.columns.regressors]
    rows = _rows(None, names, np.tensordot(table, weights / weights.sum(), (1, 0)))
    for place, index in enumerate(members):
        rows += _rows(layout.label(index), names, table[:, place])
    return tuple(rows)


def _rows(cohort: str | None, names: list[str], table: Floats) -> list[CovariateBalance]:
    treated, controls, weighted, variance = table
    spread = np.sqrt(np.where(variance > 0, variance, np.nan))
    optional = np.array([weighted, (treated - controls) / spread, (treated - weighted) / spread])
    return [
        CovariateBalance(
            cohort,
            name,
            float(treated[place]),
            float(controls[place]),
            *(None if np.isnan(one) else float(one) for one in optional[:, place]),
        )
        for place, name in enumerate(names)
    ]

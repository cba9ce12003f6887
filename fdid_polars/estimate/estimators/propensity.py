"""Controls under their propensity weights, and how well they overlap with the treated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import counted
from fdid_polars.estimate.cells import ByCell, Cells
from fdid_polars.estimate.estimators.base import Passes
from fdid_polars.estimate.estimators.logit import fit_logit, odds_of
from fdid_polars.estimate.refusals import draws_noun
from fdid_polars.kernels.cells import CONTROLS, TREATED, Grid, chunks
from fdid_polars.kernels.moments import gram, sums
from fdid_polars.kernels.units import Units

_EXTREME = 0.995
_FEW_EXTREMES = 1e-3
"""As a part of the treated units."""
_FEW_LEFT = 0.1
"""Of the effective number of controls before weighting."""


@dataclass(frozen=True, eq=False)
class _Sums(Additive):
    weights: Floats
    residuals: Floats
    hessian: Floats
    squares: Floats
    """Of the controls' weights: after, and before."""
    extremes: Floats


@dataclass(frozen=True, eq=False)
class Propensity:
    """Arrays run over the used cells; with b = w p / (1 - p), the first two by phase."""

    coefficients: ByCell
    weights: Floats
    """sum b X over the controls."""
    residuals: Floats
    """sum b r X."""
    hessian: Floats
    notices: list[Notice]

    @classmethod
    def fit(cls, cells: Cells, passes: Passes, skip: Mask, fits: list[ByCell]) -> Propensity:
        values, notices = fit_logit(cells, passes, skip)
        coefficients, used = ByCell(cells, values), cells.used
        task = partial(_sums, cells.layout.grid, cells.spans, coefficients, fits)
        found = passes(task, "Weighting the controls")
        notices += _overlap_notices(cells, found)
        weights, residuals = found.weights[:, used], found.residuals[:, used]
        return cls(coefficients, weights, residuals, found.hessian[used], notices)


def _sums(grid: Grid, spans: list[slice], logit: ByCell, fits: list[ByCell], units: Units) -> _Sums:
    size, shape = grid.centres.shape[1], grid.shape
    by_phase, by_cell = (grid.phases, *shape, size), (*shape, size, size)
    found = _Sums(*map(np.zeros, (by_phase, by_phase, by_cell, (2, *shape), shape)))
    for chunk in chunks(units, grid):
        for part in chunk.parts(spans):
            terms = part.terms[:size]
            odds = part.masked(odds_of(logit.at(part) @ terms))
            found.hessian[part.cells] += gram(part, odds / (1 + odds) ** 2, size)
            found.extremes[part.cells] += (odds > _EXTREME / (1 - _EXTREME)) @ part.count
            if part.side == CONTROLS:
                weighted, cells = terms * part.weight, (part.phase, *part.cells)
                residuals = part.residual(fits[part.phase].at(part))
                found.weights[cells] += sums(odds, weighted)
                found.residuals[cells] += sums(np.multiply(residuals, odds, residuals), weighted)
                for place, factor in enumerate((odds**2, part.observed)):
                    found.squares[place, *part.cells] += sums(factor, part.weight[None] ** 2)[:, 0]
    return found


def _overlap_notices(cells: Cells, found: _Sums) -> list[Notice]:
    treated, controls = cells.moments.units.sum(axis=1)[[TREATED, CONTROLS]]
    totals = np.array([found.weights[..., 0], cells.moments.gram[CONTROLS, ..., 0, 0]]).sum(axis=1)
    after, before = totals**2 / np.where(cells.used, found.squares, np.inf)
    poor = (found.extremes > _FEW_EXTREMES * treated) | (after < _FEW_LEFT * before)
    noun, cohorts = draws_noun(cells.layout.options), []
    for index, row in enumerate(poor & cells.used):
        if row.any():
            cell = index, np.where(row, after[index], np.inf).argmin()
            cohorts.append(
                f"In cohort {cells.layout.label(index)}, "
                f"{counted(int(found.extremes[cell]), noun)} had a propensity score above "
                f"{_EXTREME}, and the {controls[cell]:,.0f} controls count as an effective "
                f"{after[cell]:,.1f}."
            )
    if not cohorts:
        return []
    rest = f" So it is in {counted(len(cohorts) - 5, 'more cohort')}." if len(cohorts) > 5 else ""
    text = (
        f"Overlap is poor. {' '.join(cohorts[:5])}{rest} Nothing was trimmed, so a few controls "
        "carry the estimate. Use fewer covariates, or keep only comparable units."
    )
    return [Notice("overlap", text)]

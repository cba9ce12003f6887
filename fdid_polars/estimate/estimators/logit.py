"""Every cell's weighted logit of treatment on the covariates, all cells in each Newton pass."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.errors import DesignError
from fdid_polars.base.notices import Notice
from fdid_polars.estimate.cells import ByCell, Cells
from fdid_polars.estimate.estimators.base import SIGNS, Passes
from fdid_polars.estimate.estimators.identify import cohorts_named, covariate_name, separates
from fdid_polars.kernels.cells import CONTROLS, TREATED, Grid, chunks
from fdid_polars.kernels.moments import gram, sums
from fdid_polars.kernels.units import Units

MOST_PASSES = 60
_CONVERGED = 1e-11
"""Newton's decrement, per unit of the lighter side's weight. The step that follows squares it."""
_STILL_MOVING = 1e-3
"""The last step's squared change in log odds, summed over units. Each separated one adds 1."""


@dataclass(frozen=True, eq=False)
class _Derivatives(Additive):
    likelihood: Floats
    gradient: Floats
    hessian: Floats


def fit_logit(cells: Cells, passes: Passes, skip: Mask) -> tuple[Floats, list[Notice]]:
    """Coefficients for each used cell; 0 for the terms in ``skip``."""
    sides = cells.moments.gram.sum(axis=1)[:, cells.used, :-1, :-1]
    weight = sides[:, :, 0, 0]
    best = np.zeros(skip.shape)
    best[:, 0] = np.log(weight[TREATED] / weight[CONTROLS])
    likelihood = (weight * np.log(weight / weight.sum(axis=0))).sum(axis=0)
    step, active = _discriminant(sides, skip), np.ones(len(skip), dtype=bool)
    for count in range(1, MOST_PASSES + 1):
        moving = cells.filled(active).max(axis=1)
        spans = [span if on else slice(0, 0) for span, on in zip(cells.spans, moving, strict=True)]
        task = partial(_derivatives, cells.layout.grid, spans, ByCell(cells, best + step))
        found = passes(task, f"Propensity score, pass {count}")
        gradient, reached = found.gradient[cells.used], found.likelihood[cells.used]
        better = active & (reached >= likelihood * (1 + 1e-12))
        step[active & ~better] /= 2
        best[better] += step[better]
        likelihood[better] = reached[better]
        step[better] = solve(found.hessian[cells.used][better], gradient[better], skip[better])
        active &= ~better | ((step * gradient).sum(axis=1) > _CONVERGED * weight.min(axis=0))
        if not active.any():
            break
    return best + step, _check(cells, sides, step, active)


def odds_of(log_odds: Floats) -> Floats:
    """In place, and kept finite."""
    return np.exp(np.minimum(log_odds, 300, out=log_odds), out=log_odds)


def solve(matrices: Floats, vectors: Floats, skip: Mask) -> Floats:
    """For positive matrices of any scale, without the skipped terms."""
    diagonal = np.diagonal(matrices, axis1=1, axis2=2)
    scale = np.divide(
        1, np.sqrt(np.abs(diagonal)), np.zeros(skip.shape), where=~skip & (diagonal > 0)
    )
    inverse = np.linalg.pinv(matrices * scale[:, None] * scale[:, :, None], 1e-15, hermitian=True)
    return np.asarray(scale * np.einsum("cab,cb->ca", inverse, scale * vectors))


def _discriminant(sides: Floats, skip: Mask) -> Floats:
    """The step to Fisher's linear discriminant, which is the logit for normal covariates."""
    means = sides[:, :, 0] / sides[:, :, :1, 0]
    within = (sides - sides[:, :, 0, :, None] * means[:, :, None]).sum(axis=0)
    slopes_only = skip | (np.arange(skip.shape[1]) == 0)
    spread = within / sides[:, :, :1, :1].sum(axis=0)
    step = solve(spread, means[TREATED] - means[CONTROLS], slopes_only)
    # Sides that lie far apart would start at odds from which Newton's method cannot return.
    distance = (step * (means[TREATED] - means[CONTROLS])).sum(axis=1, keepdims=True)
    step[:, 0] = -(step * means.mean(axis=0)).sum(axis=1)
    return np.asarray(step * 4 / np.maximum(distance, 4))


def _derivatives(grid: Grid, spans: list[slice], at: ByCell, units: Units) -> _Derivatives:
    size = grid.centres.shape[1]
    found = _Derivatives(*(np.zeros((*grid.shape, *[size] * order)) for order in range(3)))
    for chunk in chunks(units, grid):
        for part in chunk.parts(spans):
            terms, sign = part.terms[:size], SIGNS[part.side]
            against = odds_of((at.at(part) * -sign) @ terms)  # Of the side that a unit is not on.
            found.likelihood[part.cells] -= part.masked(np.log1p(against)) @ part.weight
            hit = 1 / (1 + against)
            miss = part.masked(against * hit)
            found.gradient[part.cells] += sign * sums(miss, terms * part.weight)
            found.hessian[part.cells] += gram(part, miss * hit, size)
    return found


def _check(cells: Cells, sides: Floats, step: Floats, unfinished: Mask) -> list[Notice]:
    """Where the likelihood has no maximum, the last step still moves the separated units."""
    units = cells.moments.units.sum(axis=1)[:, cells.used]
    moved = np.einsum("ca,scab,cb->sc", step, sides, step) / sides[:, :, 0, 0] * units
    both = sides.sum(axis=0)
    variation = np.diagonal(both, axis1=1, axis2=2) - both[:, 0] ** 2 / both[:, :1, 0]
    blame = 1 + (step**2 * variation)[:, 1:].argmax(axis=1)
    for cell in np.flatnonzero(moved[TREATED] > _STILL_MOVING)[:1].tolist():
        others = ", alone or with others," * (step.shape[1] > 2)
        raise separates(covariate_name(cells, blame[cell]), cells.name(cell), others)
    for cell in np.flatnonzero(unfinished)[:1].tolist():
        raise DesignError(
            f"The propensity score does not converge in {cells.name(cell)}, mostly because of "
            f"covariate {covariate_name(cells, blame[cell])!r}. Check it for extreme values, or "
            "leave it out."
        )
    apart = moved[CONTROLS] > _STILL_MOVING
    names = np.array([covariate_name(cells, term) for term in blame])
    return [
        Notice(
            "controls_unmatched",
            f"Covariate {name!r} takes values among the controls that no unit of cohort "
            f"{cohorts_named(cells, apart & (names == name))} has; those controls get weight 0.",
        )
        for name in dict.fromkeys(names[apart].tolist())
    ]

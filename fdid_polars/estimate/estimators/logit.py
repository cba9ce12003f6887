"""The propensity score: each cell's weighted logit of treatment on X, all cells in each pass."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.errors import DesignError
from fdid_polars.base.notices import Notice
from fdid_polars.estimate.estimators.base import Comparison
from fdid_polars.estimate.estimators.identify import UnusableCells, covariate_name, refuse_separated
from fdid_polars.estimate.estimators.least_squares import dot, solve, times
from fdid_polars.estimate.member import Member
from fdid_polars.estimate.moments import Moments
from fdid_polars.steps.columns import Column, exp, least, log1p
from fdid_polars.steps.summing import Gram, Sum, Total, Vector

MOST_PASSES = 60
_CONVERGED = 1e-11
"""Newton's decrement, per unit of the lighter side's weight. The step that follows squares it."""
_STILL_MOVING = 1e-3
"""The last step's squared change in log odds, summed over units. Each separated one adds 1."""


def fit_logit(comparison: Comparison, skip: Mask) -> tuple[Floats, list[Notice]]:
    """Coefficients by cell; 0 for the terms in ``skip``. Outcomes with like holes share them."""
    key, cells = ("logit", comparison.contrast), comparison.cells
    earlier: _Fitted | None = comparison.shared.get(key)
    moments = np.stack([comparison.all_treated.xx, comparison.all_controls.xx])
    units = cells.table.select("arm", "period", treated=cells.treated, controls=cells.controls)
    if earlier is None or not earlier.is_of(units, moments):
        earlier = comparison.shared[key] = _Fitted(units, moments, *_maximised(comparison, skip))
    return earlier.coefficients, earlier.notices


@dataclass(frozen=True, eq=False)
class _Fitted:
    units: pl.DataFrame
    moments: Floats
    """The two together tell whether another outcome has the same units in each cell."""
    coefficients: Floats
    notices: list[Notice]

    def is_of(self, units: pl.DataFrame, moments: Floats) -> bool:
        if not self.units.equals(units):
            return False
        spread = np.sqrt(np.diagonal(moments, axis1=-2, axis2=-1))
        rounding = 1e-12 * spread[..., None] * spread[..., None, :]
        return bool((np.abs(moments - self.moments) <= rounding).all())


def _maximised(comparison: Comparison, skip: Mask) -> tuple[Floats, list[Notice]]:
    """By Newton's method, with step halving."""
    treated, controls = comparison.all_treated, comparison.all_controls
    weights = np.array([treated.weight, controls.weight])
    best = np.zeros(skip.shape)
    best[:, 0] = np.log(treated.weight / controls.weight)
    loss = -(weights * np.log(weights / weights.sum(axis=0))).sum(axis=0)
    step, active = _discriminant(treated, controls, skip), np.ones(len(skip), dtype=bool)
    for count in range(1, MOST_PASSES + 1):
        label = f"Propensity score, pass {count}"
        found = comparison.sum(partial(_derivatives, best + step), label, among=active)
        gradient = found["toward treated"] - found["toward controls"]
        better = active & (found["loss"] <= loss * (1 + 1e-12))
        step[active & ~better] /= 2
        best[better] += step[better]
        loss[better] = found["loss"][better]
        step[better] = solve(found["information"][better], gradient[better], skip[better])
        active &= ~better | (dot(step, gradient) > _CONVERGED * weights.min(axis=0))
        if not active.any():
            break
    return best + step, _check(comparison, step, active)


def odds_of(log_odds: Column) -> Column:
    """Kept finite, even when squared."""
    return exp(least(log_odds, 300.0))


def _derivatives(coefficients: Floats, unit: Member) -> dict[Hashable, Sum]:
    """The negative log likelihood, its gradient and its Hessian."""
    against = odds_of(unit.fitted(-coefficients if unit.is_treated else coefficients))
    hit = 1 / (1 + against)  # The chance of the side that the unit is on.
    miss = unit.weight * (against * hit)
    return {
        "loss": Total(unit.weight * log1p(against)),
        "toward treated" if unit.is_treated else "toward controls": Vector(miss, unit.terms),
        "information": Gram(miss * hit, unit.terms),
    }


def _discriminant(treated: Moments, controls: Moments, skip: Mask) -> Floats:
    """The step to Fisher's linear discriminant, which is the logit for normal covariates."""
    within = sum(
        side.xx - side.xx[:, 0, :, None] * side.mean_x[:, None] for side in (treated, controls)
    )
    spread = within / (treated.weight + controls.weight)[:, None, None]
    gap, slopes_only = treated.mean_x - controls.mean_x, skip | (np.arange(skip.shape[1]) == 0)
    step = solve(spread, gap, slopes_only)
    # Sides that lie far apart would start at odds from which Newton's method cannot return.
    distance = dot(step, gap)
    step[:, 0] = -dot(step, (treated.mean_x + controls.mean_x) / 2)
    return np.asarray(step * 4 / np.maximum(distance, 4)[:, None])


def _check(comparison: Comparison, step: Floats, unfinished: Mask) -> list[Notice]:
    """Where the likelihood has no maximum, the last step still moves the separated units."""
    cells, treated, controls = comparison.cells, comparison.all_treated, comparison.all_controls

    def still_moves(side: Moments) -> Mask:
        return dot(step, times(side.xx, step)) / side.weight * side.units > _STILL_MOVING

    def diverges(cell: int) -> DesignError:
        return DesignError(
            f"The propensity score does not converge in {cells.name(cell)}, mostly because of "
            f"covariate {covariate_name(cells, blame[cell])!r}. Check it for extreme values, or "
            "leave it out."
        )

    both = treated + controls
    variation = np.diagonal(both.xx, axis1=1, axis2=2) - both.xx[:, 0] * both.mean_x
    blame = 1 + (step**2 * variation)[:, 1:].argmax(axis=1)
    refuse_separated(
        cells, still_moves(treated), blame, ", alone or with others," * (step.shape[1] > 2)
    )
    if unfinished.any():
        raise UnusableCells(unfinished, diverges)
    apart, names = still_moves(controls), np.array([covariate_name(cells, term) for term in blame])
    return [
        Notice(
            "controls_unmatched",
            f"Covariate {name!r} takes values among the controls that no unit of cohort "
            f"{cells.cohorts_named(apart & (names == name))} has; those controls get weight 0.",
        )
        for name in dict.fromkeys(names[apart].tolist())
    ]

"""Controls weighted by their odds of treatment: b = w p / (1 - p) in Sant'Anna and Zhao (2020)."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial

import numpy as np

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, counted
from fdid_polars.estimate.estimators.base import Comparison
from fdid_polars.estimate.estimators.least_squares import solve
from fdid_polars.estimate.estimators.logit import fit_logit, odds_of
from fdid_polars.estimate.estimators.outcome_model import OutcomeModel
from fdid_polars.estimate.member import Member
from fdid_polars.estimate.refusals import draws_noun
from fdid_polars.steps.columns import Column, indicator
from fdid_polars.steps.summing import Gram, Sum, Total, Vector

_EXTREME = 0.995
_FEW_EXTREMES = 1e-3
"""As a part of the treated units."""
_FEW_LEFT = 0.1
"""Of the effective number of controls before weighting."""
_STEEP = 0.6
_MOST_SKEW = 0.05
"""The squared skewness of the weights' mean, from which intervals err too often in simulations."""


class WeightedControls:
    """The controls' mean of r under the weights b, and how the fitted logit moves it.

    r is the residual of each wave's outcome model, or without models the outcome itself.
    """

    def __init__(
        self, comparison: Comparison, redundant: Mask, models: list[OutcomeModel] | None
    ) -> None:
        self._logit, notices = fit_logit(comparison, redundant)
        sums = comparison.sum(partial(_formula, self._logit, models), "Weighting the controls")
        b_x = [sums["b X", wave] for wave in comparison.waves]
        b_r_x = [sums["b r X", wave] for wave in comparison.waves]
        self._totals = [one[:, 0] for one in b_x]
        self.mean_x = [one / one[:, :1] for one in b_x]
        self.means = [one[:, 0] / total for one, total in zip(b_r_x, self._totals, strict=True)]
        """r0, by wave like ``mean_x``."""
        self.change = comparison.change(self.means)
        self.overall_mean_x = np.sum(b_x, axis=0) / np.sum(self._totals, axis=0)[:, None]
        # The derivative of r0 in the logit's coefficients is the covariance of r and X under b.
        covariances = [
            b_r_x[wave] / self._totals[wave][:, None]
            - self.means[wave][:, None] * self.mean_x[wave]
            for wave in comparison.waves
        ]
        self._logit_levers = solve(sums["information"], comparison.change(covariances), redundant)
        overlap = _overlap_notices(comparison, sums, np.sum(self._totals, axis=0))
        if models is None and not overlap:
            overlap = _steep_notices(comparison, sums["treated b"])
        self.notices = notices + overlap

    def odds(self, unit: Member) -> Column:
        """p / (1 - p)."""
        return odds_of(unit.fitted(self._logit))

    def share(self, unit: Member, odds: Column) -> Column:
        """A control's b, scaled to sum to 1 in its wave."""
        return unit.weight * (odds / unit.cell(self._totals[unit.wave]))

    def score_through_logit(self, unit: Member, odds: Column) -> Column:
        """w (D - p) X' (sum w p (1 - p) X X')^-1 sum b (r - r0) X."""
        miss = (1.0 if unit.is_treated else -odds) / (1 + odds)
        return (unit.weight * miss) * unit.fitted(self._logit_levers)


def _formula(logit: Floats, models: list[OutcomeModel] | None, unit: Member) -> dict[Hashable, Sum]:
    odds = odds_of(unit.fitted(logit))
    b = unit.weight * odds
    sums: dict[Hashable, Sum] = {
        "information": Gram(b / (1 + odds) ** 2, unit.terms),
        "extremes": Total(unit.count * indicator(odds > _EXTREME / (1 - _EXTREME))),
    }
    if unit.is_treated:
        sums["treated b"] = Total(b)
    else:
        residual = unit.outcome if models is None else models[unit.wave].residual(unit)
        sums["b X", unit.wave] = Vector(b, unit.terms)
        sums["b r X", unit.wave] = Vector(b * residual, unit.terms)
        sums["b^2"], sums["w^2"] = Total(b * b), Total(unit.weight * unit.weight)
    return sums


def _steep_notices(comparison: Comparison, treated_b: Floats) -> list[Notice]:
    """Weighting alone errs most in the samples that lack the rare controls with large weights.

    Their own weights then look even. So the spread is read from the treated, whose mean odds are
    E b^2 / E b among controls. Log-normal weights that keep a part f of the effective controls have
    a squared skewness of about 1 / f^3.
    """
    cells, treated, controls = comparison.cells, comparison.all_treated, comparison.all_controls
    kept = treated.weight**2 / (controls.weight * treated_b)
    steep = (kept < _STEEP) & (1 / (kept**3 * controls.units) > _MOST_SKEW)
    if not steep.any():
        return []
    text = (
        f"Overlap is poor for weighting alone: the propensity score of cohort "
        f"{cells.cohorts_named(steep)} is so steep that the estimate depends on rare controls with "
        "large weights, and intervals and tests err too often. "
        f"{argument('estimator', 'doubly_robust')} depends on them less."
    )
    return [Notice("overlap", text)]


def _overlap_notices(
    comparison: Comparison, sums: dict[Hashable, Floats], b: Floats
) -> list[Notice]:
    cells, controls, extremes = comparison.cells, comparison.all_controls, sums["extremes"]
    after, before = b**2 / sums["b^2"], controls.weight**2 / sums["w^2"]
    poor = (extremes > _FEW_EXTREMES * comparison.all_treated.units) | (after < _FEW_LEFT * before)
    noun, cohorts = draws_noun(cells.layout.options), []
    for arm in dict.fromkeys(cells.arm[poor].tolist()):
        worst = np.where(poor & (cells.arm == arm), after, np.inf).argmin()
        cohorts.append(
            f"In cohort {cells.layout.label(arm)}, {counted(int(extremes[worst]), noun)} had a "
            f"propensity score above {_EXTREME}, and the {controls.units[worst]:,.0f} controls "
            f"count as an effective {after[worst]:,.1f}."
        )
    if not cohorts:
        return []
    if cells.layout.options.min_cell:
        cohorts = [f"That is in cohort {cells.cohorts_named(poor)}."]
    rest = f" So it is in {counted(len(cohorts) - 5, 'more cohort')}." if len(cohorts) > 5 else ""
    text = (
        f"Overlap is poor. {' '.join(cohorts[:5])}{rest} Nothing was trimmed, so a few controls "
        "carry the estimate. Use fewer covariates, or keep only comparable units."
    )
    return [Notice("overlap", text)]

"""Outcome regression (Heckman, Ichimura and Todd 1997; Sant'Anna and Zhao 2020, equation 2.2)."""

from __future__ import annotations

from fdid_polars.estimate.estimators.base import Comparison, Estimator
from fdid_polars.estimate.estimators.identify import changing_mix_notices, identify, redundant_terms
from fdid_polars.estimate.estimators.least_squares import dot
from fdid_polars.estimate.estimators.outcome_model import OutcomeModel
from fdid_polars.estimate.member import Member
from fdid_polars.steps.columns import Column, signed


class Regression(Estimator, name="regression"):
    """The treated units' mean change, less m'gamma: what the controls' regression predicts at m,
    the treated units' mean of X."""

    adjusts_only = True

    def __init__(self, comparison: Comparison) -> None:
        inverses, notices = identify(comparison)
        self.notices = notices + changing_mix_notices(comparison.cells, [comparison.treated])
        redundant, everyone = redundant_terms(inverses), comparison.all_treated
        self._models = [
            OutcomeModel.fit(comparison.cells, controls, redundant)
            for controls in comparison.controls
        ]
        self._levers = [model.levers(everyone.mean_x) for model in self._models]
        self._treated_means = [treated.mean_outcome for treated in comparison.treated]
        self._treated_weights = [treated.weight for treated in comparison.treated]
        self._all_treated_weight = everyone.weight
        self._trend = comparison.change([model.gamma for model in self._models])
        self._predicted = dot(everyone.mean_x, self._trend)
        self.effects = comparison.change(self._treated_means) - self._predicted

    def score(self, unit: Member) -> Column:
        if not unit.is_treated:
            return signed(-unit.wave.sign, self.share(unit)) * self.residual(unit)
        surprise = unit.outcome - unit.cell(self._treated_means[unit.wave])
        of_mean_outcome = signed(unit.wave.sign, self.share(unit)) * surprise
        prediction = unit.fitted(self._trend) - unit.cell(self._predicted)
        return of_mean_outcome - unit.weight / unit.cell(self._all_treated_weight) * prediction

    def residual(self, unit: Member) -> Column:
        return self._models[unit.wave].residual(unit)

    def leverage(self, unit: Member) -> Column:
        return self._models[unit.wave].leverage(unit)

    def share(self, unit: Member) -> Column:
        if unit.is_treated:
            return unit.weight / unit.cell(self._treated_weights[unit.wave])
        return unit.weight * unit.fitted(self._levers[unit.wave])

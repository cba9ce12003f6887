"""Inverse probability weighting (Abadie 2005; Sant'Anna and Zhao 2020, equations 4.1 and 4.2)."""

from __future__ import annotations

from fdid_polars.estimate.estimators.base import Comparison, Estimator
from fdid_polars.estimate.estimators.identify import changing_mix_notices, identify, redundant_terms
from fdid_polars.estimate.estimators.weighted_controls import WeightedControls
from fdid_polars.estimate.member import Member
from fdid_polars.steps.columns import Column, signed


class Ipw(Estimator, name="ipw"):
    """The treated units' mean change, less that of controls weighted by their odds of treatment."""

    adjusts_only = True

    def __init__(self, comparison: Comparison) -> None:
        inverses, notices = identify(comparison)
        self._controls = WeightedControls(comparison, redundant_terms(inverses), models=None)
        self._treated_means = [treated.mean_outcome for treated in comparison.treated]
        self._treated_weights = [treated.weight for treated in comparison.treated]
        self.effects = comparison.change(self._treated_means) - self._controls.change
        mix = changing_mix_notices(comparison.cells, [comparison.treated, comparison.controls])
        self.notices = notices + self._controls.notices + mix
        self.weighted_controls = self._controls.overall_mean_x

    def score(self, unit: Member) -> Column:
        odds = self._controls.odds(unit)
        if unit.is_treated:
            surprise = unit.outcome - unit.cell(self._treated_means[unit.wave])
            of_mean = signed(unit.wave.sign, self.share(unit)) * surprise
        else:
            of_mean = signed(-unit.wave.sign, self._controls.share(unit, odds)) * self.residual(
                unit
            )
        return of_mean - self._controls.score_through_logit(unit, odds)

    def residual(self, unit: Member) -> Column:
        return unit.outcome - unit.cell(self._controls.means[unit.wave])

    def share(self, unit: Member) -> Column:
        if unit.is_treated:
            return unit.weight / unit.cell(self._treated_weights[unit.wave])
        return self._controls.share(unit, self._controls.odds(unit))

"""The doubly robust estimator (Sant'Anna and Zhao 2020, equations 2.6 and 2.10)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.estimate.estimators.base import Comparison, Estimator
from fdid_polars.estimate.estimators.identify import dropped_notices, identify, redundant_terms
from fdid_polars.estimate.estimators.least_squares import dot, invert, times
from fdid_polars.estimate.estimators.outcome_model import OutcomeModel
from fdid_polars.estimate.estimators.weighted_controls import WeightedControls
from fdid_polars.estimate.member import Member
from fdid_polars.estimate.moments import Moments
from fdid_polars.steps.columns import Column, signed


class DoublyRobust(Estimator, name="doubly_robust"):
    """r1 - r0: the mean residual of the outcome model among the treated, less that among controls
    weighted by their odds of treatment.

    In cross-sections, each wave's r1 is taken at m, the mean of X among the treated of both waves.
    That is their locally efficient estimator.
    """

    adjusts_only = True

    def __init__(self, comparison: Comparison) -> None:
        cells, everyone = comparison.cells, comparison.all_treated
        inverses, notices = identify(comparison)
        redundant = redundant_terms(inverses)
        self._models = [OutcomeModel.fit(cells, one, redundant) for one in comparison.controls]
        self._controls = WeightedControls(comparison, redundant, self._models)
        # A panel's treated are the very units that give m, so their mean residual is enough.
        all_slopes = np.broadcast_to(np.arange(redundant.shape[1]) > 0, redundant.shape)
        unfitted = redundant if cells.design.cross_sections else all_slopes
        self._treated = [
            _TreatedResiduals.fit(treated, model, everyone.mean_x, unfitted)
            for treated, model in zip(comparison.treated, self._models, strict=True)
        ]
        self._control_levers = [
            model.levers(treated.mean_x - self._controls.mean_x[wave])
            for wave, (model, treated) in enumerate(zip(self._models, self._treated, strict=True))
        ]
        self._gap = comparison.change([treated.delta for treated in self._treated])
        self._r1, self._all_treated_weight = dot(everyone.mean_x, self._gap), everyone.weight
        self._has_waves = cells.design.cross_sections
        self.effects = self._r1 - self._controls.change
        self.weighted_controls = self._controls.overall_mean_x
        borrowed = np.any([one.dropped & ~unfitted for one in self._treated], axis=0)
        cause = "constant among one period's treated rows, which take the controls' slope instead,"
        self.notices = (
            notices + self._controls.notices + dropped_notices(cells, cause, borrowed[:, 1:])
        )

    def score(self, unit: Member) -> Column:
        odds, model = self._controls.odds(unit), self._models[unit.wave]
        if unit.is_treated:
            unexplained = unit.outcome - unit.fitted(model.gamma + self._treated[unit.wave].delta)
            score = signed(unit.wave.sign, self.share(unit)) * unexplained
            if self._has_waves:  # m is estimated too.
                gap = unit.fitted(self._gap) - unit.cell(self._r1)
                score = score + unit.weight / unit.cell(self._all_treated_weight) * gap
        else:
            residual, r0 = model.residual(unit), unit.cell(self._controls.means[unit.wave])
            in_mean = signed(-unit.wave.sign, self._controls.share(unit, odds))
            levers = signed(-unit.wave.sign, self._control_levers[unit.wave])
            in_gamma = unit.weight * unit.fitted(levers)
            score = (in_mean + in_gamma) * residual - in_mean * r0
        return score - self._controls.score_through_logit(unit, odds)

    def residual(self, unit: Member) -> Column:
        return self._models[unit.wave].residual(unit) - unit.cell(self._controls.means[unit.wave])

    def leverage(self, unit: Member) -> Column:
        return self._models[unit.wave].leverage(unit)

    def share(self, unit: Member) -> Column:
        if unit.is_treated:
            return unit.weight * unit.fitted(self._treated[unit.wave].levers)
        of_gamma = unit.weight * unit.fitted(self._control_levers[unit.wave])
        return of_gamma + self._controls.share(unit, self._controls.odds(unit))


@dataclass(frozen=True, eq=False)
class _TreatedResiduals:
    """The regression of one wave's treated residuals on X, so that r1 = m'delta."""

    delta: Floats
    levers: Floats
    """A treated unit has the part w X'levers in r1."""
    mean_x: Floats
    """The mean of X under those parts: m, but for terms that were dropped."""
    dropped: Mask

    @classmethod
    def fit(cls, treated: Moments, model: OutcomeModel, m: Floats, skip: Mask) -> _TreatedResiduals:
        inverse = invert(treated.xx, treated.magnitude, skip)
        levers = inverse.times(m)
        return cls(
            delta=inverse.times(treated.xz - times(treated.xx, model.gamma)),
            levers=levers,
            mean_x=times(treated.xx, levers),
            dropped=inverse.dropped,
        )

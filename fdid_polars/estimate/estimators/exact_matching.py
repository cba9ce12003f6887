"""Exact matching: outcome regression with a dummy for each stratum, and slopes common to all."""

from __future__ import annotations

import numpy as np

from fdid_polars.estimate.estimators.base import Comparison, Estimator
from fdid_polars.estimate.estimators.identify import dropped_notices, overflow
from fdid_polars.estimate.estimators.least_squares import dot, invert
from fdid_polars.estimate.estimators.outcome_model import OutcomeModel
from fdid_polars.estimate.member import Member
from fdid_polars.steps.columns import Column


def matching_score(is_treated: bool, share: Column, residual: Column, effect: Column) -> Column:
    """A unit's share of a side, times its distance from that side's mean. The controls' is 0."""
    return share * (residual - effect) if is_treated else -share * residual


class ExactMatching(Estimator):
    """beta_g(e) is the treated mean of r = Z~ - X~'gamma.

    Z~ and X~ are measured from the controls of the unit's own stratum (see ``Member``), which
    takes the place of the dummies. Without covariates, r is Z~.
    """

    def __init__(self, comparison: Comparison) -> None:
        treated, controls = comparison.all_treated, comparison.all_controls
        both = treated + controls
        if not np.isfinite(both.gram).all():
            raise overflow()
        redundant = invert(both.xx, both.magnitude).dropped
        self._model = OutcomeModel.fit(comparison.cells, controls, redundant)
        self._treated_weight = treated.weight
        # The strata, and not a constant, carry the controls' level over to the treated.
        self._levers = self._model.levers(treated.mean_x * (np.arange(redundant.shape[1]) > 0))
        self.effects = treated.mean_outcome
        self._has_slopes = redundant.shape[1] > 1
        if self._has_slopes:
            self.effects = self.effects - dot(treated.mean_x, self._model.gamma)
        cause = "constant within strata, or collinear with others"
        self.notices = dropped_notices(comparison.cells, cause, redundant[:, 1:])

    def score(self, unit: Member) -> Column:
        effect = unit.cell(self.effects)
        return matching_score(unit.is_treated, self.share(unit), self.residual(unit), effect)

    def residual(self, unit: Member) -> Column:
        return self._model.residual(unit) if self._has_slopes else unit.outcome

    def leverage(self, unit: Member) -> Column:
        """That of the slopes. The strata's own means are the matter of ``estimate.thin_strata``."""
        return self._model.leverage(unit)

    def share(self, unit: Member) -> Column:
        if unit.is_treated:
            return unit.weight / unit.cell(self._treated_weight)
        lever = unit.stratum_odds / unit.cell(self._treated_weight)
        return unit.weight * (lever + unit.fitted(self._levers) if self._has_slopes else lever)

"""The outcome regression of Sant'Anna and Zhao (2020, section 2): m_0(X) = X'gamma."""

from __future__ import annotations

from dataclasses import dataclass

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.estimators.identify import refuse_separated
from fdid_polars.estimate.estimators.least_squares import invert, leverage, times
from fdid_polars.estimate.member import Member
from fdid_polars.estimate.moments import Moments
from fdid_polars.steps.columns import Column


@dataclass(frozen=True, eq=False)
class OutcomeModel:
    """Weighted least squares of the outcome on X among the controls of one wave."""

    gamma: Floats
    bread: Floats
    """(sum w X X')^-1."""

    @classmethod
    def fit(cls, cells: Cells, controls: Moments, redundant: Mask) -> OutcomeModel:
        inverse = invert(controls.xx, controls.magnitude, redundant)
        # A covariate that varies in a cell, but not among its controls, cannot be adjusted for.
        unknown = inverse.dropped & ~redundant
        refuse_separated(cells, unknown.max(axis=1), unknown.argmax(axis=1))
        return cls(inverse.times(controls.xz), inverse.matrix)

    def residual(self, unit: Member) -> Column:
        """r = Z - X'gamma."""
        return unit.outcome - unit.fitted(self.gamma)

    def leverage(self, unit: Member) -> Column:
        """0 for the treated, who are not in this regression."""
        return 0.0 if unit.is_treated else leverage(unit, self.bread)

    def levers(self, point: Floats) -> Floats:
        """The coefficients b for which a control moves the prediction at ``point`` by w r X'b."""
        return times(self.bread, point)

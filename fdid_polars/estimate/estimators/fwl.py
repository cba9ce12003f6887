"""The paper's estimator (Fang and Liebl 2026, sections 2.2 and 2.4)."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Mask
from fdid_polars.estimate.estimators.base import Comparison, Estimator
from fdid_polars.estimate.estimators.identify import identify
from fdid_polars.estimate.estimators.least_squares import Inverse, leverage
from fdid_polars.estimate.member import Member
from fdid_polars.io.covariates import Regressor
from fdid_polars.steps.columns import Column, signed

_TREATMENT = -1
"""Its place among the terms."""


def fwl_score(weight: Column, lever: Column, residual: Column) -> Column:
    """psi = w D~ (Z~ - beta D~) / sum(w D~^2), where the ``lever`` is D~ / sum(w D~^2)."""
    return (weight * lever) * residual


class Fwl(Estimator, name="fwl"):
    """beta_g(e) = sum(w D~ Z~) / sum(w D~^2), the coefficient of D in each cell's least squares.

    A row of the inverse Gram matrix, times a unit's terms, is its lever on that coefficient. In
    cross-sections the effect is the coefficient now less that in the reference period.
    """

    takes_dose = adjusts_only = True

    def __init__(self, comparison: Comparison) -> None:
        inverses, self.notices = identify(comparison)
        both = [comparison.treated[wave] + comparison.controls[wave] for wave in comparison.waves]
        self._slopes = [one.times(sums.response) for one, sums in zip(inverses, both, strict=True)]
        self._breads = [one.matrix for one in inverses]
        self._weights = [sums.weight for sums in both]
        self._dose = comparison.cells.layout.dose
        change = comparison.change(self._slopes)
        self.effects = change[:, _TREATMENT]
        regressors = comparison.cells.layout.columns.regressors
        hidden = np.any([_hidden(regressors, one) for one in inverses], axis=0)
        self.paths = np.where(hidden, np.nan, change[:, 1:_TREATMENT])

    def score(self, unit: Member) -> Column:
        return fwl_score(unit.weight, self._lever(unit, _TREATMENT), self.residual(unit))

    def scores(self, unit: Member) -> list[Column]:
        residual, terms = self.residual(unit), (_TREATMENT, *range(1, len(unit.terms)))
        return [fwl_score(unit.weight, self._lever(unit, term), residual) for term in terms]

    def residual(self, unit: Member) -> Column:
        return unit.outcome - unit.fitted(self._slopes[unit.wave])

    def share(self, unit: Member) -> Column:
        bread = self._breads[unit.wave][:, _TREATMENT]
        if self._dose is not None:
            return unit.weight * unit.fitted(
                bread * (self._dose if unit.is_treated else -self._dose)
            )
        # There are no two means to have a part in. For a 0/1 treatment, that part is the leverage.
        return unit.weight * unit.cell(1 / self._weights[unit.wave]) + self.dose_share(unit)

    def dose_share(self, unit: Member) -> Column:
        """w D~^2 / sum(w D~^2)."""
        bread = self._breads[unit.wave][:, _TREATMENT]
        return unit.weight * unit.fitted(bread / np.sqrt(bread[:, _TREATMENT, None])) ** 2

    def leverage(self, unit: Member) -> Column:
        return leverage(unit, self._breads[unit.wave])

    def _lever(self, unit: Member, term: int) -> Column:
        return unit.fitted(signed(unit.wave.sign, self._breads[unit.wave][:, term]))


def _hidden(regressors: tuple[Regressor, ...], inverse: Inverse) -> Mask:
    """Where a dummy is redundant without being absent, its siblings change their base level."""
    roles = np.array([one.role for one in regressors], dtype=str)
    is_dummy = np.array([one.code is not None for one in regressors], dtype=bool)
    dropped, constant = inverse.dropped[:, 1:_TREATMENT], inverse.constant[:, 1:_TREATMENT]
    return np.asarray(dropped | (dropped & ~constant & is_dummy) @ (roles[:, None] == roles))

"""Errors that hold with few clusters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from fdid_polars.base.record import SmallSample
from fdid_polars.design.sides import Pool
from fdid_polars.estimate.curves import EFFECT
from fdid_polars.estimate.errors import dose
from fdid_polars.estimate.errors.base import Covariance, Errors, Setting, UnitInfluence
from fdid_polars.estimate.errors.shares import Shares, part_of, share_layer, share_products
from fdid_polars.estimate.tallies import CurveSums
from fdid_polars.estimate.thin_strata import effective_draws
from fdid_polars.steps.columns import Column, greatest, indicator, is_zero, where
from fdid_polars.steps.scoring import Draws, Inner, Outer, Product

_PLENTY = 400
_ROUNDING = 1e-12
_LEVERAGE, _MEMBERS = "leverage", "members"


class Jackknife(Errors, name="jackknife"):
    """V = sum_c psi~_c psi~_c', with psi~_c = psi_c / (1 - max(a_c, b_c, h_c)).

    a_c and b_c are a cluster's shares in the treated and the control mean at an event time. For
    one cohort without covariates, psi~_c is the change from leaving a one-sided cluster out.
    h_c is the mean leverage of its units in a regression on covariates. For a cluster of one unit,
    psi~_c is then again that change.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._sides = self.cells.design.sides
        self._is_own = self.cells.layout.options.errors == "jackknife"
        self.averaged_terms = [share_layer(side) for side in self._sides]
        self._has_dose, self._has_leverage = dose.may_matter(self.cells), _has_leverage(setting)
        if self._has_dose:
            self.averaged_terms += map(dose.dose_layer, self.cells.design.waves)
        if self._has_leverage:
            self.averaged_terms += [_LEVERAGE, _MEMBERS]

    def terms(self, unit: UnitInfluence) -> Mapping[str, Column]:
        member = unit.member
        terms = {share_layer(member.side): unit.share}
        if self._has_dose:
            terms[dose.dose_layer(member.wave)] = unit.estimator.dose_share(member)
        if self._has_leverage and not is_zero(leverage := unit.estimator.leverage(member)):
            terms |= {_LEVERAGE: leverage, _MEMBERS: member.count}
        return terms

    def inflation(self, draws: Draws) -> Column:
        parts = [*self._largest_shares(draws)]
        if not is_zero(draws[_LEVERAGE]):
            parts.append(draws[_LEVERAGE] / greatest(draws[_MEMBERS], 1.0))
        rest = 1 - greatest(*parts)
        # A whole side cannot be left out; its effective count says so.
        return 1 / where(rest < 1e3 * _ROUNDING, 1.0, rest)

    def products(self, draws: Draws) -> dict[str, Product]:
        if is_zero(draws[EFFECT]):
            return {}
        inflation = self.inflation(draws)
        score = draws[EFFECT] * inflation
        products = self.score_products(draws, inflation) if self._is_own else {}
        products[EFFECT] = Outer(score, score)
        treated, control = self._largest_shares(draws)
        if not is_zero(treated):
            products["treated part"] = Inner(
                score * indicator(treated > control + _ROUNDING), score
            )
        if self._has_dose:
            products |= dose.dose_products(self.cells.design.waves, draws, score * draws[EFFECT])
        return products | share_products(self._sides, draws)

    def covariance(self, sums: CurveSums, cohorts: Sequence[CurveSums]) -> Covariance:
        found, shares = Covariance.of(sums), Shares.of(self._sides, sums)
        df = shares.df
        if self._has_dose:
            df = np.clip(dose.effective_draws(sums) - 1, 1, df)
        return found.with_small_sample(
            SmallSample(
                kind="jackknife",
                covariance=found.effect,
                df=df,
                treated=shares.effective_treated,
                controls=shares.effective_controls,
                treated_part=part_of(sums.vector("treated part"), found.effect),
            )
        )

    def _largest_shares(self, draws: Draws) -> tuple[Column, Column]:
        """A draw's largest share in a treated mean, and in any other."""
        treated = [draws[share_layer(s)] for s in self._sides if s.pool is Pool.TREATED]
        others = [draws[share_layer(s)] for s in self._sides if s.pool is not Pool.TREATED]
        return greatest(*treated), greatest(*others)


def _has_leverage(setting: Setting) -> bool:
    """Unless some cell has hundreds of units for each covariate, which leaves it negligible."""
    cells = setting.cells
    regressors = len(cells.layout.columns.regressors)
    return bool((cells.treated + cells.controls).max() < _PLENTY * regressors)


def is_needed(setting: Setting) -> bool:
    """Unless each side of each cell has hundreds of independent draws that weigh about alike."""
    cells, layout = setting.cells, setting.cells.layout
    reweights = any(one.weighted_controls is not None for one in setting.estimators)
    if layout.dose is None or reweights or layout.options.cluster is not None:
        return True
    if layout.options.is_stratified:
        return not effective_draws(cells, setting.clustered_by_stratum) >= _PLENTY
    for side in cells.design.sides:
        units = cells.sums.units(side)
        for arm in cells.arms:
            pool = layout.pooled(arm, side.pool)
            if pool is None or not pool.evenness * units[cells.arm == arm].min() >= _PLENTY:
                return True
    return False

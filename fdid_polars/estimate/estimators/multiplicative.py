"""Parallel trends in growth rates: the treated would have grown as the controls did."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.errors import DesignError
from fdid_polars.base.phrases import argument
from fdid_polars.design.sides import Wave
from fdid_polars.estimate.estimators.base import Comparison, Estimator
from fdid_polars.estimate.estimators.identify import UnusableCells
from fdid_polars.estimate.member import Member
from fdid_polars.estimate.moments import Moments
from fdid_polars.steps.columns import Column, signed

_ROUNDING = 1e-9


class Multiplicative(Estimator):
    """beta_g(e) = T1 - T0 C1 / C0, from the treated and control means now and at the reference.

    For one cohort, T1 / (T0 C1 / C0) is exp(delta) of the saturated Poisson regression.
    """

    def __init__(self, comparison: Comparison) -> None:
        cells = comparison.cells
        self._treated, self._controls = (
            _Means.of(comparison.treated),
            _Means.of(comparison.controls),
        )
        treated, controls = self._treated, self._controls
        size = np.abs([treated.now, treated.before, controls.now]).max(axis=0)
        if (has_no_growth := np.abs(controls.before) <= _ROUNDING * size).any():
            raise UnusableCells(
                has_no_growth,
                lambda cell: DesignError(
                    f"The controls' mean is 0 in the reference period of {cells.name(cell)}, so it "
                    f"has no growth rate. Use {argument('trends', 'additive')}."
                ),
            )
        self._growth, self._scale = controls.now / controls.before, treated.before / controls.before
        self._is_panel = not cells.design.cross_sections
        self.effects = treated.now - self._growth * treated.before

    def score(self, unit: Member) -> Column:
        sign = unit.wave.sign if unit.is_treated else -unit.wave.sign
        return signed(sign, self.share(unit)) * self.residual(unit)

    def residual(self, unit: Member) -> Column:
        """Its distance from its side's mean, in the units of the treated outcome now."""
        means, growth = (
            self._treated if unit.is_treated else self._controls,
            unit.cell(self._growth),
        )
        if unit.wave is Wave.REFERENCE:
            residual = growth * (unit.rows.now() - unit.cell(means.before))
        else:
            residual = unit.rows.now() - unit.cell(means.now)
        if self._is_panel:
            residual = residual - growth * (unit.rows.at_base() - unit.cell(means.before))
        return residual if unit.is_treated else residual * unit.cell(self._scale)

    def share(self, unit: Member) -> Column:
        means = self._treated if unit.is_treated else self._controls
        return unit.weight / unit.cell(means.weights[unit.wave])


class _Means(NamedTuple):
    now: Floats
    before: Floats
    weights: list[Floats]
    """By wave."""

    @classmethod
    def of(cls, waves: list[Moments]) -> _Means:
        now = waves[Wave.NOW]
        is_panel = len(waves) == 1
        before = now.mean_level - now.mean_outcome if is_panel else waves[Wave.REFERENCE].mean_level
        return cls(now.mean_level, before, [wave.weight for wave in waves])

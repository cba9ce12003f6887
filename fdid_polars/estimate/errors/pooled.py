"""Errors for very few treated clusters, borrowed from the controls (Conley and Taber 2011)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from fdid_polars.base.errors import DesignError
from fdid_polars.base.phrases import argument
from fdid_polars.base.record import SmallSample
from fdid_polars.design.sides import Pool, Side
from fdid_polars.estimate.errors.base import Covariance, Errors, Setting, UnitInfluence
from fdid_polars.estimate.errors.shares import Shares, part_of, share_layer, share_products
from fdid_polars.estimate.tallies import CurveSums
from fdid_polars.steps.columns import Column, added_up, indicator, inverse, is_zero, least, signed
from fdid_polars.steps.scoring import Draws, Inner, Outer, Product

_POOLED, _INSTEAD = argument("errors", "pooled"), argument("errors", "jackknife")
_CONTROL_SCORE = "control score"


class _Layers(NamedTuple):
    weight: str
    residual: str


def _layers(side: Side) -> _Layers:
    """Their ratio is a cluster's mean residual on one side."""
    return _Layers(f"weight {side.number}", f"residual {side.number}")


class Pooled(Errors, name="pooled"):
    """V = the controls' part of the sandwich + sum_g omega_g omega_g' * S_g * sum_c a_c a_c'.

    S_g is the covariance of the control clusters' mean residuals, and a_c a treated cluster's
    share of its cohort; products are by element. df = control clusters - 1. The covariates' paths
    keep the sandwich. In a triple difference, a cluster's residual is that of its eligible units
    less that of its others.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        layout = self.cells.layout
        if layout.dose is None:
            raise DesignError(f"{_POOLED} needs treated and controls, not a dose; use {_INSTEAD}.")
        if layout.design.triple and layout.options.cluster is None:
            raise DesignError(
                f"With {argument('eligible')}, {_POOLED} compares clusters that hold both eligible "
                f"and other units; name them with {argument('cluster')}."
            )
        if layout.options.cross_sections and layout.options.cluster is None:
            raise DesignError(
                f"{_POOLED} compares clusters over time; in cross-sections name them with "
                f"{argument('cluster')}."
            )
        self._sides, self._waves, self._dose = (
            layout.design.sides,
            layout.design.waves,
            abs(layout.dose),
        )
        # In a triple difference the ineligible of a cohort lie in its treated clusters.
        contrasts = (one for one in layout.design.contrasts if one.controls is not Pool.INELIGIBLE)
        self._control_signs = {
            Side(contrast.controls, wave): contrast.sign * wave.sign
            for contrast in contrasts
            for wave in self._waves
        }
        of_controls = (_layers(side) for side in self._control_signs)
        self.averaged_terms = [*map(share_layer, self._sides), *chain(*of_controls)]
        self.scored_terms = [_CONTROL_SCORE]

    def terms(self, unit: UnitInfluence) -> Mapping[str, Column]:
        member, terms = unit.member, {share_layer(unit.member.side): unit.share}
        if member.side in self._control_signs:
            layers = _layers(member.side)
            terms[layers.weight] = member.weight
            terms[layers.residual] = member.weight * unit.residual
            terms[_CONTROL_SCORE] = unit.score
        return terms

    def products(self, draws: Draws) -> dict[str, Product]:
        products = self.score_products(draws, None) | share_products(self._sides, draws)
        shares = [draws[share_layer(Side(Pool.TREATED, wave))] for wave in self._waves]
        treated = added_up(shares) / len(shares)
        products["treated shares"] = Outer(treated, treated)
        products[_CONTROL_SCORE] = Outer(draws[_CONTROL_SCORE], draws[_CONTROL_SCORE])
        weights = {side: draws[_layers(side).weight] for side in self._control_signs}
        if not any(map(is_zero, weights.values())):
            is_control = indicator(least(*weights.values()) > 0)
            means = (
                signed(sign, draws[_layers(side).residual] * inverse(weights[side]))
                for side, sign in self._control_signs.items()
            )
            residual = added_up(means) * (is_control / self._dose)
            products["control residuals"] = Outer(residual, residual)
            products["controls"] = Inner(is_control)
            products["mixed"] = Inner(is_control, abs(treated))
        return products

    def covariance(self, sums: CurveSums, cohorts: Sequence[CurveSums]) -> Covariance:
        df = np.maximum(sums.vector("controls") - 1, 1)
        of_controls = sums.matrix(_CONTROL_SCORE) * np.sqrt(np.outer(1 + 1 / df, 1 + 1 / df))
        effect = of_controls.copy()
        for cohort in cohorts:
            self._check(cohort)
            columns, share = cohort.curve.part_in(sums.curve)
            scale = share * sums.curve.slope[columns] / np.sqrt(cohort.vector("controls") - 1)
            noise = cohort.matrix("control residuals") * cohort.matrix("treated shares")
            effect[np.ix_(columns, columns)] += np.outer(scale, scale) * noise
        shares, sandwich = Shares.of(self._sides, sums), Covariance.of(sums, sums.factor)
        small_sample = SmallSample(
            kind="pooled",
            covariance=effect,
            df=df,
            treated=shares.effective_treated,
            controls=shares.effective_controls,
            treated_part=part_of(np.diag(effect - of_controls), effect),
        )
        zeros = np.zeros_like(effect)
        return replace(
            sandwich,
            effect=effect,
            weight_cross=zeros,
            weight_square=zeros,
            small_sample=small_sample,
        )

    def _check(self, cohort: CurveSums) -> None:
        layout = self.cells.layout
        label = layout.label(cohort.curve.arms[0])
        if cohort.vector("mixed").any():
            raise DesignError(
                f"{_POOLED} needs clusters that are wholly treated or wholly control, but some of "
                f"{layout.options.cluster!r} hold both in cohort {label}. Use {_INSTEAD}."
            )
        if cohort.vector("controls").min() < 2:
            raise DesignError(
                f"{_POOLED} learns the noise from the controls, and cohort {label} has fewer than "
                f"two control clusters at some event time. Narrow {argument('window')}, or use "
                f"{_INSTEAD}."
            )

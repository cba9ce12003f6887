"""Cells averaged into curves: each cohort's, and the study's. A curve has no reference period."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdid_polars.base.arrays import Floats, Ints
from fdid_polars.design.averaging import share, share_score
from fdid_polars.estimate.cells import Cells
from fdid_polars.steps.scoring import Loading, View

EFFECT, LEVEL, COUNTERFACTUAL, WEIGHT = "effect", "level", "counterfactual", "weight"
"""Layers: the scores of beta, of a and of a - beta, and a treated unit's weight."""
Loadings = dict[tuple[str, str], Floats]
"""By a curve's layer and a cell's layer, a factor for each of the curve's cells."""


def path_layer(place: int) -> str:
    return f"path {place}"


class Part(NamedTuple):
    columns: Ints
    share: Floats


@dataclass(frozen=True, eq=False)
class Curve:
    """Its columns are the event times that it has. Arrays "by cell" run over its own cells."""

    cells: Cells
    own: slice
    """Its cells among all."""
    effects: Floats
    """By cell, beta_g(e), with the sign of a fall in treatment turned."""
    path_effects: Floats
    """By cell and regressor."""

    @cached_property
    def offsets(self) -> Ints:
        return np.unique(self.cells.offset[self.own])

    @cached_property
    def column(self) -> Ints:
        """By cell."""
        return self.offsets.searchsorted(self.cells.offset[self.own])

    @property
    def width(self) -> int:
        return len(self.offsets)

    @cached_property
    def arms(self) -> list[int]:
        return list(dict.fromkeys(self.cells.arm[self.own].tolist()))

    @cached_property
    def cohorts(self) -> list[int]:
        return list(dict.fromkeys(self.cells.table["cohort"][self.own]))

    @cached_property
    def treated_weight(self) -> Floats:
        """W(e)."""
        return self.total(self.cells.treated_weight[self.own])

    @cached_property
    def shares(self) -> Floats:
        """omega_g(e), by cell."""
        weights = self.cells.treated_weight[self.own]
        return np.asarray(share(weights, self.treated_weight[self.column]))

    @cached_property
    def signs(self) -> Floats:
        return self.cells.table["sign"][self.own].to_numpy()

    def total(self, by_cell: Floats) -> Floats:
        return np.asarray(np.bincount(self.column, by_cell, self.width))

    def average(self, by_cell: Floats) -> Floats:
        return self.total(self.shares * by_cell)

    def part_in(self, whole: Curve) -> Part:
        """Where a cohort's columns lie in a curve that it belongs to, and its share of each."""
        columns = whole.offsets.searchsorted(self.offsets)
        return Part(columns, share(self.treated_weight, whole.treated_weight[columns]))

    @cached_property
    def effect(self) -> Floats:
        """beta(e) = sum_g omega_g beta_g(e), in the outcome's units."""
        return self.average(self.effects)

    @cached_property
    def treated_mean(self) -> Floats:
        """a(e)."""
        return self.average(self.cells.treated_mean[self.own])

    @cached_property
    def counterfactual(self) -> Floats:
        """a(e) - beta(e). An effect per unit of a dose counts as often as the dose."""
        doses = self.cells.mean_dose[self.own]
        return self.treated_mean - self.average(self.effects * doses)

    @property
    def is_percent(self) -> bool:
        return self.cells.layout.options.scale == "percent"

    @cached_property
    def estimate(self) -> Floats:
        return 100 * self.effect / self.counterfactual if self.is_percent else self.effect

    @cached_property
    def slope(self) -> Floats:
        """The derivative of the estimate in beta(e)."""
        if not self.is_percent:
            return np.ones(self.width)
        return 100 * self.treated_mean / self.counterfactual**2

    def loadings(self) -> Loadings:
        """psi_i(e) = sum_g omega_g psi_i(g, e) + w_i (beta_g - beta) / W, and its like."""
        loadings = self._of_average(EFFECT, EFFECT, self.effects, self.signs)
        if self.is_percent:
            of_effect, ones = loadings, np.ones(self.width)
            of_mean = self._of_average(EFFECT, LEVEL, self.cells.treated_mean[self.own], 1.0)
            in_mean = -100 * self.effect / self.counterfactual**2
            loadings = self._chained(EFFECT, (self.slope, of_effect), (in_mean, of_mean))
            loadings |= self._chained(COUNTERFACTUAL, (-ones, of_effect), (ones, of_mean))
        for place, values in enumerate(self.path_effects.T):
            layer = path_layer(place)
            loadings |= self._of_average(layer, layer, np.nan_to_num(values), self.signs)
        return loadings

    def _of_average(
        self, target: str, source: str, values: Floats, signs: Floats | float
    ) -> Loadings:
        average, total = self.average(values)[self.column], self.treated_weight[self.column]
        return {
            (target, source): self.shares * signs,
            (target, WEIGHT): share_score(values, average, total),
        }

    def _chained(self, target: str, *terms: tuple[Floats, Loadings]) -> Loadings:
        """The chain rule: each term is a derivative by column, and the loadings of its argument."""
        chained: Loadings = {}
        for derivative, loadings in terms:
            finite = np.where(np.isfinite(derivative), derivative, 0)[self.column]
            for (_, source), factor in loadings.items():
                chained[target, source] = chained.get((target, source), 0) + finite * factor
        return chained


@dataclass(frozen=True, eq=False)
class Curves:
    study: Curve
    cohorts: list[Curve]

    @classmethod
    def of(cls, cells: Cells, effects: Floats, paths: Floats) -> Curves:
        """From each cell's effect and covariate paths."""
        signs, cohort = cells.table["sign"].to_numpy(), cells.table["cohort"].to_numpy()

        def curve(own: slice) -> Curve:
            return Curve(cells, own, (signs * effects)[own], paths[own] * signs[own, None])

        spans = (cohort.searchsorted([one, one + 1]).tolist() for one in np.unique(cohort))
        return cls(curve(slice(0, len(cells))), [curve(slice(*span)) for span in spans])


def view_of(curves: Sequence[Curve], loadings: Sequence[Loadings], counts_periods: bool) -> View:
    """For curves that together have every cell once, each with the loadings of the same layers."""
    factors = {key: np.concatenate([own[key] for own in loadings]) for key in loadings[0]}
    return View(
        curve=np.repeat(np.arange(len(curves)), [len(curve.column) for curve in curves]),
        column=np.concatenate([curve.column for curve in curves]),
        widths=[curve.width for curve in curves],
        loadings=[Loading(*key, factor) for key, factor in factors.items() if factor.any()],
        counts_periods=counts_periods,
    )

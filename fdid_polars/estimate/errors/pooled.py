"""Errors for very few treated clusters, borrowed from the controls (Conley and Taber 2011)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats
from fdid_polars.base.errors import DesignError
from fdid_polars.base.phrases import argument
from fdid_polars.base.record import SmallSample
from fdid_polars.estimate.cells import STUDY, Cells, within
from fdid_polars.estimate.errors.base import Covariance, Errors, Influence, Products
from fdid_polars.estimate.errors.shares import ShareSums, part_of, slot_of
from fdid_polars.estimate.estimators.base import SIGNS, Estimator
from fdid_polars.kernels.cells import CONTROLS, Part

_POOLED, _INSTEAD = argument("errors", "pooled"), argument("errors", "jackknife")


@dataclass(frozen=True, eq=False)
class _Sums(Additive):
    products: Products
    """For the covariates' paths, which keep the sandwich."""
    shares: ShareSums
    control_scores: Floats
    control_residuals: Floats
    treated_shares: Floats
    """These three are sums of products over event times."""
    controls: Floats
    mixed: Floats
    """Clusters with controls, and those that have treated units too."""


class Pooled(Errors[_Sums]):
    """V = the controls' part of the sandwich + sum_g omega_g omega_g' * S_g * sum_c a_c a_c'.

    S_g is the covariance of the control clusters' mean residuals, and a_c a treated cluster's
    share of its cohort; products are by element. df = control clusters - 1.
    """

    def __init__(self, cells: Cells, estimator: Estimator) -> None:
        super().__init__(cells, estimator)
        options, phases = cells.layout.options, cells.layout.grid.phases
        if cells.layout.dose_varies:
            raise DesignError(f"{_POOLED} needs treated and controls, not a dose; use {_INSTEAD}.")
        if options.cross_sections and options.cluster is None:
            raise DesignError(
                f"{_POOLED} compares clusters over time; in cross-sections name them with "
                f"{argument('cluster')}."
            )
        self._shares, self._weights = slice(0, 2 * phases), slice(2 * phases, 3 * phases)
        self._residuals, self.slots = slice(3 * phases, 4 * phases), 4 * phases + 1
        self._dose = abs(cells.layout.groups[cells.layout.grid.cohorts[0]].lowest[-1])

    def terms(self, part: Part, scores: Floats) -> Iterator[tuple[int, Floats]]:
        yield slot_of(part), self.estimator.shares(part)
        if part.side == CONTROLS:
            yield self._weights.start + part.phase, part.masked(part.weight[None])
            yield self._residuals.start + part.phase, self.estimator.residuals(part) * part.weight
            yield self.slots - 1, scores[0]

    def empty(self, size: int) -> _Sums:
        zeros = [*np.zeros((3, size, size)), *np.zeros((2, size))]
        return _Sums(self._products(size), ShareSums.empty(self._shares.stop, size), *zeros)

    def add(self, sums: _Sums, rows: slice, influence: Influence) -> None:
        terms = influence.terms
        weights, treated = terms[self._weights], terms[self._shares][::2].mean(axis=0)
        is_control = (weights > 0).all(axis=0)
        means = terms[self._residuals] / np.where(is_control, weights, np.inf)
        residuals = np.tensordot(SIGNS[: len(means)], means, 1) / self._dose
        sums.products.add(rows, influence.scores, None)
        sums.shares.add(rows, terms[self._shares])
        sums.control_scores[rows, rows] += terms[-1] @ terms[-1].T
        sums.control_residuals[rows, rows] += residuals @ residuals.T
        sums.treated_shares[rows, rows] += treated @ treated.T
        sums.controls[rows] += is_control.sum(axis=1)
        sums.mixed[rows] += (is_control & (treated != 0)).sum(axis=1)

    def covariance(self, sums: list[_Sums], factors: Floats, index: int) -> Covariance:
        cells, own = self.cells, sums[index]
        df = np.maximum(own.controls - 1, 1)
        of_controls = own.control_scores * np.sqrt(np.outer(1 + 1 / df, 1 + 1 / df))
        effect = of_controls.copy()
        for cohort in cells.members(index):
            span, theirs = cells.spans[cohort], sums[cohort]
            self._check(theirs, cohort)
            scale = 1 / np.sqrt(np.maximum(theirs.controls - 1, 1))
            scale *= cells.share[cohort, span] if index == STUDY else 1
            rows, noise = within(span, cells.span(index)), theirs.control_residuals
            effect[rows, rows] += np.outer(scale, scale) * noise * theirs.treated_shares
        products = replace(own.products * factors[index], effect=effect)
        treated, controls = own.shares.effective
        part = part_of(np.diag(effect - of_controls), effect)
        return Covariance(products, SmallSample("pooled", effect, df, treated, controls, part))

    def _check(self, sums: _Sums, cohort: int) -> None:
        layout, used = self.cells.layout, self.cells.used[cohort, self.cells.spans[cohort]]
        if sums.mixed[used].any():
            raise DesignError(
                f"{_POOLED} needs clusters that are wholly treated or wholly control, but some of "
                f"{layout.options.cluster!r} hold both in cohort {layout.label(cohort)}. Use "
                f"{_INSTEAD}."
            )
        if sums.controls[used].min() < 2:
            raise DesignError(
                f"{_POOLED} learns the noise from the controls, and cohort {layout.label(cohort)} "
                f"has fewer than two control clusters at some event time. Narrow "
                f"{argument('window')}, or use {_INSTEAD}."
            )

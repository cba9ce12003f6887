"""The second pass: each cell's weighted cross-products of constant, covariates and treatment."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdid_polars.base.arrays import Floats, Keys, Mask
from fdid_polars.engines.layout import Layout
from fdid_polars.engines.units import Units

TREATED, CONTROLS = 0, 1
_CHUNK_CELLS = 1 << 20  # Smaller chunks fit the cache better, but threads then queue for the GIL.


@dataclass(frozen=True, eq=False)
class Part:
    """One side of a cohort's cells, within a chunk. Units run along the last axis."""

    index: int
    side: int
    rows: slice
    span: slice
    outcome: Floats
    """Y(g + e), and 0 where ``observed`` is."""
    base: Floats
    """Y(g - 1)."""
    observed: Floats | None
    terms: Floats
    """A constant, the regressors and the treatment, centred on the cohort's means."""
    weight: Floats
    count: Floats
    """Like ``weight``, 0 for a unit without the reference period."""


class Chunk:
    """A few thousand units ordered by cohort, with periods along the first axis."""

    def __init__(self, units: Units, layout: Layout) -> None:
        self._layout = layout
        self.size, self.cohort = len(units), units.cohort
        self.key: Keys = np.empty(0, np.uint64) if units.key is None else units.key
        # Without its level, a unit's outcomes can be summed before they are differenced.
        outcome = np.subtract(units.outcome.T, _first_observed(units.outcome), order="C")
        missing = None if units.complete.all() else np.isnan(outcome)
        self._sides = [_masked(outcome, missing)] * 2
        if layout.control is None:
            treated = np.arange(len(outcome))[:, None] >= units.cohort
            hidden = treated if missing is None else treated | missing
            self._sides[CONTROLS] = _masked(outcome.copy(), hidden)
        ones = np.ones(self.size)
        treatment = ones if units.dose is None else units.dose
        regressors = [] if units.regressors is None else [units.regressors.T]
        self._terms = np.ascontiguousarray(np.vstack([ones, *regressors, treatment]))
        self._weight = ones if units.weight is None else units.weight
        self.count = ones if units.stands_for is None else units.stands_for
        self._edges = np.searchsorted(units.cohort, np.arange(layout.periods.never + 2)).tolist()

    def parts(self, spans: list[slice]) -> Iterator[Part]:
        layout, edges = self._layout, self._edges
        for index, (cohort, span) in enumerate(zip(layout.cohorts, spans, strict=True)):
            controls = slice(edges[cohort + 1], self.size)
            if layout.control is not None:
                controls = slice(edges[layout.control], edges[layout.control + 1])
            for side, rows in enumerate([slice(edges[cohort], edges[cohort + 1]), controls]):
                if rows.stop > rows.start and span.stop > span.start:
                    yield self._part(index, side, rows, span)

    def _part(self, index: int, side: int, rows: slice, span: slice) -> Part:
        cohort = self._layout.cohorts[index]
        shift = cohort + int(self._layout.offsets[0])
        periods = slice(span.start + shift, span.stop + shift)
        terms = self._terms[:, rows].copy()
        if side == CONTROLS:
            terms[-1] = 0
        terms[1:] -= self._layout.groups[cohort].mean[:, None]
        weight, count = self._weight[rows], self.count[rows]
        outcome, observed = self._sides[side]
        if observed is not None:
            weight, count = weight * observed[cohort - 1, rows], count * observed[cohort - 1, rows]
            observed = observed[periods, rows]
        own, base = outcome[periods, rows], outcome[cohort - 1, rows]
        return Part(index, side, rows, span, own, base, observed, terms, weight, count)


def _first_observed(outcome: Floats) -> Floats:
    first = outcome[:, 0].copy()
    late = np.flatnonzero(np.isnan(first))
    first[late] = outcome[late, np.isnan(outcome[late]).argmin(axis=1)]
    return first


def _masked(outcome: Floats, hidden: Mask | None) -> tuple[Floats, Floats | None]:
    """The outcome with zeros written where it is hidden, and ones that mark where it is not."""
    if hidden is None:
        return outcome, None
    # Clearing the bits is several times faster than a masked assignment.
    outcome.view(np.int64)[...] &= hidden.view(np.int8) - np.int8(1)
    return outcome, (~hidden).astype(float)


def chunks(units: Units, layout: Layout, by_key: bool = False) -> Iterator[Chunk]:
    """With ``by_key``, a chunk holds few clusters, and each cohort in it is ordered by cluster."""
    order = np.arange(len(units))
    if by_key and units.key is not None:
        order = np.argsort(units.key, kind="stable")
    terms = len(layout.columns.regressors) + 1
    step = max(_CHUNK_CELLS // len(layout.periods) // (1 + terms // 8), 256)
    for start in range(0, len(units), step):
        rows = order[start : start + step]
        rows = rows[np.argsort(units.cohort[rows].astype(np.int16), kind="stable")]
        yield Chunk(units.take(rows), layout)


@dataclass(frozen=True, eq=False)
class CellMoments:
    """Sums for each cohort and event time. With terms q: q q' in ``gram``, q Z in ``response``."""

    units: Floats
    """Treated, then controls, along the first axis."""
    treated_weight: Floats
    gram: Floats
    response: Floats

    @classmethod
    def empty(cls, layout: Layout) -> CellMoments:
        cells, terms = layout.shape, len(layout.columns.regressors) + 2
        return cls(
            np.zeros((2, *cells)),
            np.zeros(cells),
            np.zeros((*cells, terms, terms)),
            np.zeros((*cells, terms)),
        )

    @classmethod
    def of(cls, layout: Layout, units: Units) -> CellMoments:
        moments = cls.empty(layout)
        for chunk in chunks(units, layout):
            for part in chunk.parts(layout.spans):
                moments._add(part)
        return moments

    def __add__(self, other: CellMoments) -> CellMoments:
        return CellMoments(
            self.units + other.units,
            self.treated_weight + other.treated_weight,
            self.gram + other.gram,
            self.response + other.response,
        )

    def _add(self, part: Part) -> None:
        cells = (part.index, part.span)
        weighted = part.terms * part.weight
        if part.observed is None:
            units, base = part.count.sum(), weighted @ part.base
            gram = weighted @ part.terms.T
        else:
            sums = part.observed @ np.vstack([part.count, weighted * part.base]).T
            units, base = sums[:, 0], sums[:, 1:]
            gram = np.empty_like(self.gram[cells])
            for term, values in enumerate(part.terms):
                gram[:, term, term:] = part.observed @ (weighted[term:] * values).T
                gram[:, term:, term] = gram[:, term, term:]
        self.units[part.side][cells] += units
        self.gram[cells] += gram
        self.response[cells] += part.outcome @ weighted.T - base
        if part.side == TREATED:
            self.treated_weight[cells] += gram[..., 0, 0]

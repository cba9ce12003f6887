"""Units cut into the sides of cells, a chunk at a time. It stands in for ``lazy.members``."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdid_polars.base.arrays import Floats, Ints, Keys
from fdid_polars.base.caching import cached
from fdid_polars.kernels.units import Units, small_order

TREATED, CONTROLS = 0, 1
NOW, BASE = 0, 1
"""The phases of cross-sections. A panel has only the first, with differences as outcomes."""
_TILE_CELLS = 1 << 15
_CHUNK_CELLS = 1 << 18  # Smaller chunks fit the cache better, but threads then queue for the GIL.


@dataclass(frozen=True, eq=False)
class Grid:
    """The table of cells as arrays: cohorts by consecutive offsets from adoption."""

    cohorts: list[int]
    references: list[int]
    first_offset: int
    spans: list[slice]
    first_control: Ints
    last_control: list[int]
    last_period: int
    centres: Floats
    """What each cohort's regressors and treatment are measured from."""
    phases: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.cohorts), self.first_control.shape[1]


@dataclass(frozen=True, eq=False)
class Part:
    """One side and phase of a cohort's cells in a chunk. Arrays are event times by units, and
    have a single row where all event times agree."""

    chunk: Chunk
    index: int
    side: int
    phase: int
    rows: slice
    span: slice
    observed: Floats | None
    terms: Floats
    """A constant, the regressors and the treatment, each by unit."""
    weight: Floats
    count: Floats
    """Like ``weight``, 0 for a unit that lacks the reference period."""

    @property
    def cells(self) -> tuple[int, slice]:
        return self.index, self.span

    def masked(self, values: Floats) -> Floats:
        return values if self.observed is None else values * self.observed

    def residual(self, coefficients: Floats | None = None) -> Floats:
        """The outcome less a fit on the first terms, and 0 where it is not observed."""
        values = self.chunk.outcome(self)
        if coefficients is not None and coefficients.shape[1] == 1:
            values -= coefficients
        elif coefficients is not None:
            values -= coefficients @ self.terms[: coefficients.shape[1]]
        if self.observed is not None:
            values *= self.observed
        return values


class Chunk:
    """A few thousand units in the order of their groups; in cross-sections, of periods first."""

    def __init__(self, units: Units, rows: Ints, grid: Grid) -> None:
        self._units, self._rows, self._grid = units, rows, grid
        self.size, self.group = len(rows), units.group.take(rows)
        self.count = np.ones(self.size) if units.count is None else units.count.take(rows)
        self._complete = grid.phases == 2 or bool(units.complete.take(rows).all())
        self._terms: dict[int, tuple[Floats, Floats, Floats]] = {}

    @cached
    def key(self) -> Keys:
        assert self._units.key is not None
        return self._units.key.take(self._rows)

    @property
    def outcomes_per_unit(self) -> Floats:
        if self._complete:
            return np.full(self.size, float(self._units.outcome.shape[1]))
        return np.asarray(self._observed.sum(axis=0))

    def parts(
        self, spans: list[slice], sides: tuple[int, ...] = (TREATED, CONTROLS)
    ) -> Iterator[Part]:
        grid = self._grid
        for period, start, groups in self._runs:
            for index, span in enumerate(spans):
                cohort, visits = grid.cohorts[index], [(NOW, span)]
                if period is not None:
                    column = period - cohort - grid.first_offset
                    visits = [(NOW, slice(max(column, span.start), min(column + 1, span.stop)))]
                    visits += [(BASE, span)] * (period == grid.references[index])
                for phase, own in visits:
                    if own.stop <= own.start:
                        continue
                    lowest = max(int(grid.first_control[index, own].min()), cohort + 1)
                    bounds = [cohort, cohort + 1, lowest, grid.last_control[index] + 1]
                    edges = (start + groups.searchsorted(bounds)).tolist()
                    for side, rows in enumerate((slice(*edges[:2]), slice(*edges[2:]))):
                        if rows.stop > rows.start and side in sides:
                            yield self._part(index, side, phase, rows, own)

    def cohort_rows(self, index: int) -> Iterator[tuple[slice, Floats]]:
        """In cross-sections: a cohort's rows of every period, with their weights."""
        cohort = self._grid.cohorts[index]
        for period, start, groups in self._runs:
            first, last = (start + groups.searchsorted([cohort, cohort + 1])).tolist()
            if period is not None and period <= self._grid.last_period and last > first:
                yield slice(first, last), self._terms_at(0)[1][first:last]

    def outcome(self, part: Part) -> Floats:
        """A new array, which holds anything where the part is not observed."""
        values, grid = self._outcome, self._grid
        if grid.phases == 2:
            return np.repeat(values[:, part.rows], part.span.stop - part.span.start, axis=0)
        base = values[grid.references[part.index], part.rows]
        return np.asarray(values[self._periods(part.index, part.span), part.rows] - base)

    def _part(self, index: int, side: int, phase: int, rows: slice, span: slice) -> Part:
        grid, reference = self._grid, self._grid.references[index]
        terms, weight, count = (one[..., rows] for one in self._terms_at(reference))
        terms = terms - np.concatenate([[0.0], grid.centres[index]])[:, None]
        observed = None
        if not self._complete:
            has_base = self._observed[reference, rows]
            weight, count = weight * has_base, count * has_base
            observed = self._observed[self._periods(index, span), rows]
        if side == CONTROLS:
            terms[-1] = -grid.centres[index, -1]
            firsts = grid.first_control[index, span, None]
            if self.group[rows.start] < firsts.max():
                serves = self.group[rows] >= firsts
                observed = serves.astype(float) if observed is None else observed * serves
        return Part(self, index, side, phase, rows, span, observed, terms, weight, count)

    def _periods(self, index: int, span: slice) -> slice:
        shift = self._grid.cohorts[index] + self._grid.first_offset
        return slice(span.start + shift, span.stop + shift)

    def _terms_at(self, period: int) -> tuple[Floats, Floats, Floats]:
        """Terms, weights and counts as of a period. A unit that lacks one of them weighs 0."""
        units, rows = self._units, self._rows
        dated = [one for one in (units.regressors, units.weight) if one is not None]
        period = period if dated and dated[0].shape[1] > 1 else 0
        if period not in self._terms:
            k = 0 if units.regressors is None else units.regressors.shape[2]
            terms, weight, count = np.ones((k + 2, self.size)), np.ones(self.size), self.count
            if units.regressors is not None:
                terms[1:-1] = _of_period(units.regressors, period, rows).T
            if units.dose is not None:
                terms[-1] = units.dose.take(rows)
            if units.weight is not None:
                weight = _of_period(units.weight, period, rows)
            if (lacking := np.isnan(terms.sum(axis=0) + weight)).any():
                terms[:, lacking], weight[lacking], count = 0, 0, count * ~lacking
            self._terms[period] = terms, weight, count
        return self._terms[period]

    @cached
    def _runs(self) -> list[tuple[int | None, int, Ints]]:
        """Each period's first row and groups. A panel has one run, without a period."""
        if self._units.period is None:
            return [(None, 0, self.group)]
        periods, starts = np.unique(self._units.period.take(self._rows), return_index=True)
        runs = np.split(self.group, starts[1:])
        return list(zip(periods.tolist(), starts.tolist(), runs, strict=True))

    @cached
    def _raw(self) -> Floats:
        """Periods by units. A tile at a time stays in the cache while it is turned."""
        outcome = self._units.outcome
        turned, step = np.empty((outcome.shape[1], self.size)), _TILE_CELLS // outcome.shape[1]
        for at in range(0, self.size, step):
            turned[:, at : at + step] = outcome.take(self._rows[at : at + step], axis=0).T
        return turned

    @cached
    def _observed(self) -> Floats:
        return np.asarray(self._raw == self._raw, dtype=float)

    @cached
    def _outcome(self) -> Floats:
        if self._complete:
            return self._raw
        # Clearing the bits is several times faster than a masked assignment.
        keep = np.isnan(self._raw).view(np.int8) - np.int8(1)
        return np.asarray(self._raw.view(np.int64) & keep).view(np.float64)


def _of_period(values: Floats, period: int, rows: Ints) -> Floats:
    """``values[rows, period]``, several times faster."""
    flat = values.reshape(-1, *values.shape[2:])
    return np.asarray(flat.take(rows * values.shape[1] + period, axis=0))


def chunks(units: Units, grid: Grid, by_key: bool = False) -> Iterator[Chunk]:
    """With ``by_key``, each group's units are in the order of their keys."""
    order = (
        np.argsort(units.key, kind="stable")
        if by_key and units.key is not None
        else np.arange(len(units))
    )
    for labels in (units.group, units.period):
        if labels is not None:
            order = order[small_order(labels.take(order))]
    longest = max(span.stop - span.start for span in grid.spans)
    step = max(_CHUNK_CELLS // longest // (1 + grid.centres.shape[1] // 8), 256)
    for start in range(0, len(units), step):
        yield Chunk(units, order[start : start + step], grid)

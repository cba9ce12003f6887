"""Units cut into the sides of cells, a chunk at a time. It stands in for ``plans.members``."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdid_polars.base.arrays import Array, Floats, Ints, Mask, multiplied
from fdid_polars.base.caching import cached
from fdid_polars.kernels.grid import Arm, Grid
from fdid_polars.kernels.keyed_sums import KeyedSums
from fdid_polars.kernels.units import Units, as_slice, run_starts
from fdid_polars.steps.columns import Column
from fdid_polars.steps.members import STRATUM

_CHUNK_CELLS = 1 << 18  # Smaller chunks fit the cache better, but threads then queue for the GIL.


def chunks(units: Units, grid: Grid) -> Iterator[Chunk]:
    """The rows of each are those of ``units.arranged()``."""
    units = units.arranged()
    step = max(_CHUNK_CELLS // grid.longest_arm // (1 + len(units.values) // 8), 256)
    for start in range(0, len(units), step):
        yield Chunk(units, slice(start, min(start + step, len(units))), grid)


@dataclass
class _Run:
    """Adjacent groups that are on one side of an arm from the same period on."""

    start: int
    first_period: int
    stops: list[int]
    last_periods: list[int]


class Chunk:
    """A few thousand units. Its arrays have periods first, and units last."""

    def __init__(self, units: Units, rows: slice, grid: Grid) -> None:
        self.rows, self.size, self.group = rows, rows.stop - rows.start, units.group[rows]
        self.count = (np.ones(self.size) if units.count is None else units.count[rows])[None]
        self.units, self._grid = units, grid
        self._complete = bool(units.complete[rows].all())
        self._turned: dict[str, Array] = {}
        self._missing: dict[str, Mask | None] = {}

    def parts(self) -> Iterator[Part]:
        """In the order of the grid's arms."""
        for (place, side), runs in sorted(self._runs().items()):
            arm = self._grid.arms[place]
            for run in runs:
                ends = [run.first_period, max(run.last_periods) + 1]
                span = slice(*arm.periods.searchsorted(ends).tolist())
                if span.stop > span.start:
                    yield Part(self, arm, side, span, run)

    def by_period(self, name: str) -> Array:
        """With 0 for what is missing."""
        if name not in self._turned:
            values = self.units.outcome if name == "outcome" else self.units.values[name]
            turned, missing = values[self.rows].T, None
            may_lack = not self._complete if name == "outcome" else values.shape[1] > 1
            if may_lack and turned.dtype == np.float64:
                missing = np.isnan(turned)
                # Clearing the bits is several times faster than a masked assignment.
                kept_bits = missing.view(np.int8) - np.int8(1)
                turned = (turned.view(np.int64) & kept_bits).view(np.float64)
            self._turned[name], self._missing[name] = turned, missing
        return self._turned[name]

    @cached
    def observed(self) -> Mask | None:
        """Where the outcome is there; None if everywhere."""
        if self._complete:
            return None
        self.by_period("outcome")
        return np.logical_not(self._missing["outcome"])  # type: ignore[arg-type]

    @cached
    def fit_for_base(self) -> Mask | None:
        """Where the outcome and every value are there; None if everywhere."""
        fit = self.observed
        values = self.units.values.items()
        for name in (name for name, one in values if one.shape[1] > 1 and one.dtype == np.float64):
            self.by_period(name)
            if (missing := self._missing[name]) is not None and missing.any():
                fit = ~missing if fit is None else fit & ~missing
        return fit

    def _runs(self) -> dict[tuple[int, int], list[_Run]]:
        starts = run_starts(self.group).tolist()
        runs: dict[tuple[int, int], list[_Run]] = defaultdict(list)
        for start, stop in zip(starts, [*starts[1:], self.size], strict=True):
            for arm, side, first, last in self._grid.memberships.get(int(self.group[start]), ()):
                own = runs[arm, side]
                if not (own and own[-1].stops[-1] == start and own[-1].first_period == first):
                    own.append(_Run(start, first, [], []))
                own[-1].stops.append(stop)
                own[-1].last_periods.append(last)
        return runs


class Part:
    """``Rows`` as arrays of cells by units. An axis has length 1 where its entries agree."""

    def __init__(self, chunk: Chunk, arm: Arm, side: int, span: slice, run: _Run) -> None:
        self.chunk, self.arm, self.side, self._run = chunk, arm, side, run
        self.span = span
        """Of the arm's cells."""
        self.rows = slice(run.start, run.stops[-1])
        """Of the chunk's units."""
        self.cells, self._periods = as_slice(arm.cells[span]), arm.periods[span]
        self.shape = len(self._periods), self.rows.stop - self.rows.start
        self._stacks: dict[int, tuple[Any, Floats | None]] = {}
        self._totals: dict[int, tuple[Floats, Floats]] = {}
        self._places: dict[int, Ints] = {}

    @cached
    def count(self) -> Floats:
        count = self.chunk.count[:, self.rows]
        if self._is_member is None:
            return count
        return self._is_member if self.chunk.units.count is None else self._is_member * count

    @cached
    def weight(self) -> Floats:
        if not self.has("weight"):
            return self.count
        weight = self.at_base("weight")
        return weight if self._is_member is None else weight * self._is_member

    def now(self, name: str = "outcome") -> Array:
        values = self.chunk.by_period(name)
        return values[as_slice(self._periods) if len(values) > 1 else slice(1), self.rows]

    def at_base(self, name: str = "outcome") -> Array:
        values = self.chunk.by_period(name)
        return values[self.arm.base if len(values) > 1 else 0, None, self.rows]

    def has(self, name: str) -> bool:
        return name in self.chunk.units.values

    def cell(self, values: Floats) -> Floats:
        return self._own(values)[:, None]

    def fitted(self, coefficients: Floats, terms: Sequence[Column]) -> Floats:
        own = self._own(coefficients)
        if (stack := self.stacked(terms)) is not None:
            return own @ stack
        return np.asarray(sum(own[:, place, None] * term for place, term in enumerate(terms)))

    def narrowed(self, column: Floats) -> Floats:
        return column[:1] if (column == column[:1]).all() else column

    def stratum(self, sums: Any, name: str) -> Floats:
        if (own := sums.of_arm(self.arm.name)) is None:
            return np.zeros((1, 1))
        periods = sums.periods[self.arm.name].searchsorted(self._periods)
        return np.asarray(own.look_up(name, periods, self.places_in(own)))

    def places_in(self, sums: KeyedSums) -> Ints:
        """The place of each unit's stratum; a single one if they all have the same."""
        if id(sums) not in self._places:
            strata = self.at_base(STRATUM)[0]
            is_one = strata[0] == strata[-1] and (strata == strata[0]).all()
            self._places[id(sums)] = sums.places(strata[:1] if is_one else strata)
        return self._places[id(sums)]

    def total(self, column: Floats) -> Floats:
        """By cell. BLAS sums faster than numpy does."""
        if id(column) not in self._totals:
            self._totals[id(column)] = column, multiplied(column, np.ones(self.shape[1]))
        return self._totals[id(column)][1]

    def stacked(self, terms: Sequence[Column]) -> Floats | None:
        """The terms as one matrix, unless some differ between cells."""
        if id(terms) not in self._stacks:
            shapes, stack = [np.shape(term) or (1, 1) for term in terms], None
            if all(cells == 1 for cells, _ in shapes):
                stack = np.empty((len(terms), max(units for _, units in shapes)))
                for row, term in zip(stack, terms, strict=True):
                    row[None] = term
            self._stacks[id(terms)] = terms, stack  # Held, so that no other list gets its id.
        return self._stacks[id(terms)][1]

    def _own(self, values: Floats) -> Floats:
        own = values[self.cells]
        return own[:1] if (own == own[0]).all() else own

    @cached
    def _is_member(self) -> Floats | None:
        """None if every unit is a member of every cell."""
        chunk, run, tests = self.chunk, self._run, []
        if (fit := chunk.fit_for_base) is not None:
            tests.append(fit[self.arm.base, None, self.rows])
        if chunk.observed is not None:
            tests.append(chunk.observed[as_slice(self._periods), self.rows])
        if min(run.last_periods) < self._periods[-1]:
            serves = self._periods[:, None] <= np.array(run.last_periods)
            tests.append(serves.repeat(np.diff([run.start, *run.stops]), axis=1))
        while len(tests) > 1:
            tests.append(tests.pop() & tests.pop())
        return tests[0].astype(float) if tests else None

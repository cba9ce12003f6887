"""The streaming engine on one machine. It tries the fastest path that the row order may allow."""

from __future__ import annotations

from collections.abc import Callable, Generator, Hashable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.io import faults
from fdid_polars.io.columns import Columns, read_columns
from fdid_polars.io.periods import Periods, UnseenPeriod
from fdid_polars.io.reading import batches, collect
from fdid_polars.io.rows import Reading
from fdid_polars.io.source import Source
from fdid_polars.kernels.block import Block
from fdid_polars.kernels.cross_sections import merges_rows, row_block
from fdid_polars.kernels.id_index import ConsecutiveIds, NoRoom
from fdid_polars.kernels.long_to_wide import bytes_per_unit
from fdid_polars.kernels.units import Units
from fdid_polars.run.any_order import FEW_UNITS, Scatter, Stream
from fdid_polars.run.by_unit import NotAscending, NotGrouped, looks_grouped, map_grouped
from fdid_polars.run.extent import Extent, distinct_times, times_of_files
from fdid_polars.run.id_ranges import IdRange, id_ranges
from fdid_polars.run.memory import Memory, reuse_freed_memory
from fdid_polars.run.progress import Progress
from fdid_polars.run.runner import FirstTask, Loaded, Partial, Total, total
from fdid_polars.run.spill import SpillFile
from fdid_polars.run.store import MOST_BUCKETS, UnitStore, bucket_of, split_by_key
from fdid_polars.run.threads import SINGLE_THREADED_BLAS, in_parallel
from fdid_polars.spec.options import Options

_BATCH_ROWS = 3 << 17
_MOST_BATCH_ROWS = 1 << 22
_SCATTER_ROWS = 1 << 18
_FEW_BUCKETS = 64
_BATCH_UNITS = 4096
_GLANCE_ROWS = 1 << 16


@dataclass(frozen=True)
class Attempt:
    """What is assumed about the rows. A guess that fails is dropped, and the pass starts over."""

    grouped: bool = True
    ascending: bool = True
    extent: Extent | None = None


class LocalRunner:
    def __init__(self, source: Source, options: Options) -> None:
        self._source, self._options = source, options
        self._memory, self._progress = Memory.of(options), Progress(options.progress)

    def columns(self, inspect_labels: bool) -> Columns:
        source = self._source
        columns = read_columns(
            self._options,
            source.frame.collect_schema(),
            source.untyped,
            source.semicolons,
            self.reduce_rows,
            inspect_labels=inspect_labels,
            locate=source.locate,
        )
        return replace(columns, notices=source.notices + columns.notices)

    def reduce_rows(self, task: Callable[[pl.LazyFrame], Total | None]) -> Total | None:
        with self._progress.waiting("Looking at the columns"):
            return task(self._source.frame)

    @contextmanager
    def load(self, reading: Reading, task: FirstTask) -> Iterator[Loaded]:
        reuse_freed_memory(self._memory.limit)
        attempt = Attempt()
        while True:
            with SINGLE_THREADED_BLAS, SpillFile(self._options.spill_dir) as file:
                store = UnitStore(file, self._memory.kept, self._memory.piece)
                try:
                    with ExitStack() as stack:
                        periods, results = self._first_pass(reading, task, attempt, stack)
                        result = _kept(results, store)
                except (UnseenPeriod, NoRoom):
                    if attempt.extent is not None:
                        raise faults.unstable_source() from None
                    attempt = replace(attempt, extent=self._extent(reading))
                except NotAscending:
                    attempt = replace(attempt, ascending=False)
                except NotGrouped:
                    attempt = replace(attempt, grouped=False)
                else:
                    if result is None:
                        raise faults.no_rows()
                    yield _Stored(periods, result, store, self._options, self._progress)
                    return

    def _first_pass(
        self, reading: Reading, task: FirstTask, attempt: Attempt, stack: ExitStack
    ) -> tuple[Periods, Iterable[Any]]:
        rows, options, extent = reading.rows(self._source.frame), self._options, attempt.extent

        def stream(size: int) -> Generator[pl.DataFrame, None, None]:
            with closing(self._batches(reading, size)) as source:
                yield from self._progress.counting(source, "Reading", "rows", len)

        known = None if extent else times_of_files(self._source.columnar_files(), reading)
        size = self._batch_rows(1 if known is None else len(known))
        source = stack.enter_context(closing(stream(size)))
        if (first := next(source, None)) is None:
            raise faults.no_rows()
        # The first rows usually show every period, unless the rows are in the order of periods.
        glance = first.head(_GLANCE_ROWS)
        times = glance["time"].unique().drop_nulls().cast(pl.Float64).to_numpy()
        grouped = not options.cross_sections and attempt.grouped and looks_grouped(first)
        by_period = not grouped and first.height == size and glance["time"].is_sorted()
        if rescans := extent is None and known is None and (by_period or not len(times)):
            source.close()  # A database runs one query at a time.
            with self._progress.waiting("Finding the periods"):
                times = distinct_times(rows, reading)
        times = times if known is None else known
        periods = (extent or Extent(first.height, times)).periods(reading)

        everything: Iterable[pl.DataFrame] = chain(iter([first]), source)  # Lets go of it.
        if rescans or first.height == size < self._batch_rows(len(periods)):
            source.close()
            everything = stack.enter_context(closing(stream(self._batch_rows(len(periods)))))
        if options.cross_sections:
            results = in_parallel(lambda part: task(row_block(part, reading, periods)), everything)
        elif grouped:
            limit = self._memory.limit
            results = map_grouped(task, everything, reading, periods, limit, attempt.ascending)
        else:
            source.close()
            scatter = Scatter(reading, periods, self._memory)
            again = partial(stream, self._memory.batch_rows(_SCATTER_ROWS))
            if extent is None:
                blocks = self._scattered(scatter, again, first, file_each_period=known is not None)
            else:
                blocks = scatter.blocks(again, extent)
            results = in_parallel(task, blocks)
        stack.callback(results.close)
        return periods, results

    def _batches(self, reading: Reading, size: int) -> Generator[pl.DataFrame, None, None]:
        """polars reads far ahead of a slow consumer, unless its plan ends there."""
        for window in self._source.windows(max(self._memory.rows_ahead // size, 1) * size):
            yield from batches(reading.rows(window), size)

    def _by_id_range(self, scatter: Scatter, unit_bytes: int) -> Iterator[Block] | None:
        """None, unless the ids ascend in every file."""
        reading, source, times = scatter.reading, self._source, scatter.periods.keys
        size = self._memory.batch_rows(_SCATTER_ROWS)
        # One table is still in use while the next is filled, and kept units take room too.
        units = max(self._memory.bucket_table // unit_bytes // 3, FEW_UNITS)
        with self._progress.waiting("Finding the ids"):
            if (ranges := id_ranges(source.columnar_files(), reading, times, units)) is None:
                return None

        def rows(ids: IdRange) -> Generator[pl.DataFrame, None, None]:
            for window in ids.windows(self._memory.rows_ahead):
                yield from batches(reading.rows(window), size)

        counted = self._progress.counting(ranges, "Reading", "rows", lambda ids: ids.extent.rows)
        return (
            block
            for ids in counted
            for block in scatter.blocks(partial(rows, ids), ids.extent, depth=1)
        )

    def _scattered(
        self, scatter: Scatter, stream: Stream, first: pl.DataFrame, *, file_each_period: bool
    ) -> Iterator[Block]:
        """Where the first ids suggest a range that fits in memory, ids need no extra scan."""
        reading, ids = scatter.reading, first["unit"]
        with self._progress.waiting("Counting the rows"):
            count = collect(reading.rows(self._source.frame).select(pl.len())).item()
        unit_bytes = bytes_per_unit(reading, len(scatter.periods))
        room, units = self._memory.table // unit_bytes, count // len(scatter.periods)
        if file_each_period and units > room and (blocks := self._by_id_range(scatter, unit_bytes)):
            return blocks
        ends: Any = (ids.min(), ids.max()) if ids.dtype.is_integer() else (None, None)
        guess = Extent(count, scatter.periods.keys, *ends)
        if (span := guess.consecutive_ids) is None:
            return scatter.blocks(stream, Extent(count, guess.times))
        margin = len(span) // 256 + 16
        capacity = min(room, guess.most_consecutive + margin)
        if max(units, len(span)) + margin > capacity:
            return scatter.blocks(stream, self._extent(reading, guess))
        return scatter.gather(stream, guess, ConsecutiveIds(span[0] - margin, capacity), capacity)

    def _extent(self, reading: Reading, guess: Extent | None = None) -> Extent:
        with self._progress.waiting("Finding the periods and ids"):
            return Extent.of(reading, self._source.frame, None if guess is None else guess.times)

    def _batch_rows(self, periods: int) -> int:
        """Long panels, many levels and merged rows need larger batches to be worth their cost."""
        options = self._options
        wanted = max(_BATCH_ROWS, _BATCH_UNITS * periods) * (1 if options.by is None else 4)
        if options.cross_sections and merges_rows(options):
            wanted = _MOST_BATCH_ROWS
        return self._memory.batch_rows(min(wanted, _MOST_BATCH_ROWS))


def _kept(results: Iterable[Any], store: UnitStore) -> Any:
    """Store the units of each block, and add up the results."""
    merged = None

    def additions() -> Iterator[tuple[Hashable, Units]]:
        nonlocal merged
        for result, kept in results:
            merged = total([merged, result])
            yield from kept.items()

    store.fill(additions())
    return merged


@dataclass(frozen=True, eq=False)
class _Stored:
    periods: Periods
    result: Any
    store: UnitStore
    options: Options
    progress: Progress

    def reduce(self, name: Hashable, task: Callable[[Units], Total], label: str) -> Total | None:
        return total(in_parallel(task, self._pieces(name, label)))

    def reduce_by_key(
        self,
        name: Hashable,
        task: Callable[[Units], Partial],
        finish: Callable[[Partial], Total],
        buckets: int,
        label: str,
    ) -> Total | None:
        def finished(sums: Partial | None) -> Total | None:
            return None if sums is None else finish(sums)

        if buckets == 1:
            return finished(self.reduce(name, task, label))
        if buckets <= _FEW_BUCKETS and (held := self.store.in_memory(name)) is not None:
            # Gathering each bucket when its turn comes spares a second copy of all units.
            labelled = [(units, bucket_of(units, buckets).astype(np.uint8)) for units in held]

            def gathered(bucket: int) -> Total | None:
                units = Units.concat([one.where(labels == bucket) for one, labels in labelled])
                return finish(task(units)) if len(units) else None

            turns = self.progress.counting(range(buckets), label, "buckets", lambda _: 1)
            return total(in_parallel(gathered, turns))
        buckets, memory = min(buckets, MOST_BUCKETS), Memory.of(self.options)
        with SpillFile(self.options.spill_dir) as file:
            split = UnitStore(file, memory.kept, memory.piece)
            pieces = self._pieces(name, "Sorting by cluster")
            parts = in_parallel(lambda piece: list(split_by_key(piece, buckets)), pieces)
            split.fill(chain.from_iterable(parts))
            each = (split.places(bucket) for bucket in range(buckets))
            return total(
                in_parallel(
                    lambda places: finished(total(task(split.read(one)) for one in places)),
                    self.progress.counting(each, label, "buckets", lambda _: 1),
                )
            )

    def _pieces(self, name: Hashable, label: str) -> Iterator[Units]:
        pieces = map(self.store.read, self.store.places(name))
        return self.progress.counting(pieces, label, "units", len)

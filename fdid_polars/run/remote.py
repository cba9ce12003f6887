"""The engine for many machines. Dask or Spark moves the data; the same tasks run on each part."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import polars as pl

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.notices import Notice
from fdid_polars.io import faults
from fdid_polars.io.cells import Locate
from fdid_polars.io.columns import Columns, read_columns
from fdid_polars.io.periods import Periods, UnseenPeriod
from fdid_polars.io.reading import batches, collect
from fdid_polars.io.rows import Reading
from fdid_polars.kernels.block import Block
from fdid_polars.kernels.cross_sections import row_block
from fdid_polars.kernels.units import Units
from fdid_polars.run.any_order import Scatter, joined
from fdid_polars.run.buckets import Packed, Splitter
from fdid_polars.run.extent import Extent
from fdid_polars.run.memory import Memory, reuse_freed_memory
from fdid_polars.run.runner import FirstTask, Loaded, Partial, Total, total
from fdid_polars.run.store import MOST_BUCKETS, split_by_key
from fdid_polars.run.threads import SINGLE_THREADED_BLAS
from fdid_polars.spec.options import Options

PARTITION_ROWS = 4_000_000
_LEAST_BATCH_ROWS, _MOST_BATCH_ROWS = 1 << 18, 1 << 20
_PART_ROWS = 1 << 13
STANDS_FOR = "stands for"
_RESULT = "result"

Tagged = Iterable[tuple[str, Any]]
Bucketed = Iterable[tuple[int, Any]]


class Parts(Protocol):
    """Items that workers hold, each under a tag."""

    def reduce(self, tag: str, task: Callable[[Iterable[Any]], Any], label: str) -> Any:
        """Run the task on each part's items, and merge the results on the workers."""

    def reduce_buckets(
        self,
        tag: str,
        split: Callable[[Any], Bucketed],
        buckets: int,
        task: Callable[[Iterable[Any]], Any],
        label: str,
    ) -> Any:
        """Split every item into buckets, and then reduce with each bucket as a part."""


class Machines(Protocol):
    """A source on a cluster. Tasks get its rows under private column names."""

    schema: pl.Schema
    untyped: bool
    semicolons: bool
    notices: tuple[Notice, ...]
    locate: Locate | None
    workers: int

    def reduce_rows(self, task: Callable[[pl.LazyFrame], Any]) -> Any:
        """Run the task on each part's rows, and merge the results on the workers."""

    def reduce_ends(self, task: Callable[[pl.LazyFrame], Any]) -> Any:
        """The same, for a task that needs each period and level, but only the extreme ids.

        Rows that stand for several have that number in the column ``STANDS_FOR``.
        """

    def keep(self, task: Callable[[pl.LazyFrame], Tagged]) -> AbstractContextManager[Parts]:
        """Keep what the task makes of the rows as they happen to be split."""

    def keep_buckets(
        self,
        split: Callable[[pl.LazyFrame], Bucketed],
        buckets: int,
        task: Callable[[Iterable[Any]], Tagged],
    ) -> AbstractContextManager[Parts]:
        """Split the rows into buckets, and keep what the task makes of each."""


@dataclass(frozen=True, eq=False)
class RemoteRunner:
    machines: Machines
    options: Options

    def columns(self, inspect_labels: bool) -> Columns:
        machines = self.machines
        columns = read_columns(
            self.options,
            machines.schema,
            machines.untyped,
            machines.semicolons,
            self.reduce_rows,
            inspect_labels=inspect_labels,
            locate=machines.locate,
        )
        return replace(columns, notices=machines.notices + columns.notices)

    def reduce_rows(self, task: Callable[[pl.LazyFrame], Total | None]) -> Total | None:
        merged: Total | None = self.machines.reduce_rows(task)
        return merged

    @contextmanager
    def load(self, reading: Reading, task: FirstTask) -> Iterator[Loaded]:
        machines, options = self.machines, self.options
        if (extent := machines.reduce_ends(partial(_extent, reading))) is None:
            raise faults.no_rows()
        periods = extent.periods(reading)
        if options.cross_sections:
            keeping = machines.keep(partial(_on_rows, reading, periods, task))
        else:
            rounds = math.ceil(
                extent.rows / (options.block_rows or PARTITION_ROWS) / machines.workers
            )
            buckets = min(rounds * machines.workers, MOST_BUCKETS)
            split = partial(_split, reading, Splitter(extent, buckets, 0), _hash_of_text())
            keeping = machines.keep_buckets(
                split, buckets, partial(_on_units, reading, periods, task)
            )
        with keeping as parts:
            if (result := parts.reduce(_RESULT, total, "Reading")) is None:
                raise faults.no_rows()
            yield _Held(periods, result, parts)


@dataclass(frozen=True, eq=False)
class _Held:
    periods: Periods
    result: Any
    parts: Parts

    def reduce(self, name: Hashable, task: Callable[[Units], Total], label: str) -> Total | None:
        merged: Total | None = self.parts.reduce(repr(name), partial(_over, task, None), label)
        return merged

    def reduce_by_key(
        self,
        name: Hashable,
        task: Callable[[Units], Partial],
        finish: Callable[[Partial], Total],
        buckets: int,
        label: str,
    ) -> Total | None:
        if buckets == 1:
            sums = self.reduce(name, task, label)
            return None if sums is None else finish(sums)
        buckets = min(buckets, MOST_BUCKETS)
        split, each = partial(split_by_key, buckets=buckets), partial(_over, task, finish)
        merged: Total | None = self.parts.reduce_buckets(repr(name), split, buckets, each, label)
        return merged


def _extent(reading: Reading, rows: pl.LazyFrame) -> Extent:
    schema = rows.collect_schema()
    roles = [role for role in ("unit", "time", "by") if role in schema]
    casts = {role: reading.columns.casts[role] for role in roles}
    extent = Extent.of(replace(reading, columns=replace(reading.columns, casts=casts)), rows)
    if STANDS_FOR not in schema or not extent.rows:
        return extent
    count = collect(rows.select(pl.col(STANDS_FOR).sum())).item()
    # The extremes of text are not those of the numbers that it spells.
    in_order = schema.get("unit", pl.Null).is_integer()
    return replace(extent, rows=count) if in_order else Extent(count, extent.times)


def _hash_of_text() -> int:
    return int(pl.Series(["an id"]).hash(0).item())


def _split(reading: Reading, splitter: Splitter, driver_hash: int, rows: pl.LazyFrame) -> Bucketed:
    if _hash_of_text() != driver_hash:
        raise ArgumentError(
            "A worker hashes ids differently from this machine, which would split units in two. "
            "Install the same version of polars everywhere."
        )
    reuse_freed_memory(reading.columns.options.memory_limit)
    size = min(max(_LEAST_BATCH_ROWS, _PART_ROWS * splitter.buckets), _MOST_BATCH_ROWS)
    for batch in batches(reading.rows(rows), size):
        yield from splitter(batch)


def _on_units(reading: Reading, periods: Periods, task: FirstTask, items: Iterable[Any]) -> Tagged:
    packed: list[Packed] = list(items)
    memory = replace(Memory.of(reading.columns.options), block_rows=None)
    if (extent := total(part.extent for part in packed)) is None:
        return []

    def blocks() -> Iterator[Block]:
        scatter, size = Scatter(reading, periods, memory), memory.batch_rows(1 << 18)
        yield from scatter.blocks(lambda: joined(map(Packed.rows, packed), size), extent)

    return _first_pass(task, blocks(), memory)


def _on_rows(reading: Reading, periods: Periods, task: FirstTask, rows: pl.LazyFrame) -> Tagged:
    memory = replace(Memory.of(reading.columns.options), block_rows=None)
    parts = batches(reading.rows(rows), memory.batch_rows(PARTITION_ROWS))
    return _first_pass(task, (row_block(part, reading, periods) for part in parts), memory)


def _first_pass(task: FirstTask, blocks: Iterable[Block], memory: Memory) -> Tagged:
    results = []
    waiting: dict[str, list[Units]] = defaultdict(list)
    try:
        with SINGLE_THREADED_BLAS:
            for result, kept in map(task, blocks):
                results.append(result)
                for name, units in kept.items():
                    waiting[repr(name)] += [units.detached()] * bool(len(units))
    except UnseenPeriod:
        raise faults.unstable_source() from None
    tagged = [(_RESULT, total(results))]
    for tag, parts in waiting.items():
        step = max(memory.piece // max(one.nbytes for one in parts), 1) if parts else 1
        pieces = (Units.concat(parts[at : at + step]) for at in range(0, len(parts), step))
        tagged += [(tag, piece.arranged()) for piece in pieces]
    return tagged


def _over(task: Callable[[Units], Any], finish: Any, pieces: Iterable[Units]) -> Any:
    with SINGLE_THREADED_BLAS:
        merged = total(map(task, pieces))
        return merged if finish is None or merged is None else finish(merged)

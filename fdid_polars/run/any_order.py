"""The path for any row order: scatter rows into a wide table, split on disk if it is too big."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain

import polars as pl

from fdid_polars.base.arrays import Ints
from fdid_polars.io import faults
from fdid_polars.io.periods import Periods
from fdid_polars.io.rows import Reading
from fdid_polars.kernels.block import Block
from fdid_polars.kernels.columns import placed_rows, unbroken
from fdid_polars.kernels.id_index import HASHED_ID_BYTES, ConsecutiveIds, HashedIds, IdIndex, NoRoom
from fdid_polars.kernels.long_to_wide import UnitTable, bytes_per_unit
from fdid_polars.run.buckets import Splitter
from fdid_polars.run.extent import Extent, duplicates_error
from fdid_polars.run.memory import Memory
from fdid_polars.run.spill import Spilled, SpillFile
from fdid_polars.run.threads import in_parallel

Stream = Callable[[], Generator[pl.DataFrame, None, None]]
"""Gives the same rows each time that it is called."""
FEW_UNITS = 64
_BLOCK_CELLS = 3 << 17
_BUCKET_BYTES = 1 << 27  # Larger tables are slower to scatter into.
_MOST_BUCKETS = 256


@dataclass(frozen=True, eq=False)
class Scatter:
    reading: Reading
    periods: Periods
    memory: Memory

    def blocks(self, stream: Stream, extent: Extent, depth: int = 0) -> Iterator[Block]:
        span = extent.consecutive_ids
        index_bytes = HASHED_ID_BYTES if span is None else 0
        unit_bytes = bytes_per_unit(self.reading, len(self.periods)) + index_bytes
        later = max(self.memory.bucket_table // unit_bytes, FEW_UNITS)
        room = later if depth else max(self.memory.table // unit_bytes, FEW_UNITS)
        units = -(-extent.rows // len(self.periods)) if span is None else len(span)
        if units <= room:
            capacity = min(room, extent.rows) if span is None else units
            index: IdIndex = (
                HashedIds(capacity, units, depth)
                if span is None
                else ConsecutiveIds(span[0], units)
            )
            try:
                return self.gather(stream, extent, index, capacity)
            except NoRoom:
                if span is not None:
                    raise faults.unstable_source() from None
                units = 2 * room
        # Parts get under half the room, because one is still in use while the next is filled.
        each = max(min(later // 3, _BUCKET_BYTES // unit_bytes), 1)
        splitter = Splitter(extent, min(math.ceil(units / each), _MOST_BUCKETS), depth + 1)
        return self._through_disk(stream, splitter)

    def gather(
        self, stream: Stream, extent: Extent, index: IdIndex, capacity: int
    ) -> Iterator[Block]:
        """Read all rows at once, so that ``NoRoom`` comes before the first block."""
        tally: faults.Tally = Counter()
        table = UnitTable(self.reading, self.periods, capacity, tally)
        unplaced: faults.Tally = Counter()

        def placed(batch: pl.DataFrame) -> tuple[pl.DataFrame, Ints, int] | None:
            rows = placed_rows(batch, unplaced)
            return (rows, index.places(rows["unit"]), index.size) if rows.height else None

        with (
            closing(_counted(stream, extent)) as batches,
            closing(
                in_parallel(placed, chain.from_iterable(map(unbroken, batches)), in_turn=True)
            ) as found,
        ):
            for rows, places, size in filter(None, found):
                table.add(rows, places, size)
        tally.update(unplaced)
        if not index.size:
            faults.raise_row_faults(tally, self.reading.columns.options)
        if table.has_duplicates():
            raise duplicates_error(stream(), self.reading, self.periods)
        cells = _BLOCK_CELLS * (1 if self.reading.columns.options.by is None else 4)
        cells = min(cells, max(self.memory.piece // 8, 1 << 15))
        return table.blocks(index.ids, max(cells // len(self.periods), 4096))

    def _through_disk(self, stream: Stream, splitter: Splitter) -> Iterator[Block]:
        places: dict[int, list[Spilled]] = defaultdict(list)
        extents: dict[int, Extent] = {}
        with SpillFile(self.reading.columns.options.spill_dir) as file:

            def write(rows: pl.DataFrame) -> list[tuple[int, Extent, Spilled]]:
                return [(at, part.extent, file.write(part)) for at, part in splitter(rows)]

            def read(bucket: int) -> Generator[pl.DataFrame, None, None]:
                parts = (file.read(place).rows() for place in places[bucket])
                return joined(parts, self.memory.batch_rows(1 << 17))

            with closing(_counted(stream, splitter.extent)) as batches:
                for written in in_parallel(write, batches):
                    for bucket, extent, place in written:
                        places[bucket].append(place)
                        extents[bucket] = extents[bucket] + extent if bucket in extents else extent
            for bucket in sorted(places):
                yield from self.blocks(partial(read, bucket), extents[bucket], splitter.seed)


def joined(frames: Iterator[pl.DataFrame], rows: int) -> Generator[pl.DataFrame, None, None]:
    """Small frames joined into ones of at least about this many rows."""
    waiting, count = [], 0
    for frame in frames:
        waiting.append(frame)
        count += frame.height
        if 2 * count >= rows:
            yield pl.concat(waiting)
            waiting, count = [], 0
    if waiting:
        yield pl.concat(waiting)


def _counted(stream: Stream, extent: Extent) -> Generator[pl.DataFrame, None, None]:
    read = 0
    with closing(stream()) as batches:
        for batch in batches:
            read += batch.height
            yield batch
    if read != extent.rows:
        raise faults.unstable_source()

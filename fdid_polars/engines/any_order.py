"""The path for any row order: scatter rows into a wide table, split on disk if it is too big."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Array
from fdid_polars.engines.resources import Limits, SpillFolder, in_parallel, with_progress
from fdid_polars.engines.table import UnitTable, placed_rows
from fdid_polars.engines.units import Block, grouped
from fdid_polars.io import faults
from fdid_polars.io.columns import Columns
from fdid_polars.io.periods import MAX_PERIODS, Periods, check_period_count
from fdid_polars.io.reading import batches, collect

_BATCH_ROWS = 1 << 18
_SPILL_ROWS = 1 << 20
_SPILL_CHUNK_ROWS = 1 << 16  # polars reads many ahead.
_MAX_OPEN_FILES = 128
_FEW_UNITS = 64


@dataclass(frozen=True, eq=False)
class Extent:
    """How many rows there are, their periods, and the range of integer ids."""

    rows: int
    times: Array
    lowest: int | None
    highest: int | None

    @classmethod
    def of(cls, rows: pl.LazyFrame, time_column: str) -> Extent:
        # Two queries stream better than one with both.
        times = collect(rows.select("time").unique().drop_nulls().head(MAX_PERIODS + 1))["time"]
        check_period_count(len(times), time_column)
        unit = pl.col("unit") if rows.collect_schema()["unit"].is_integer() else pl.lit(None)
        count, lowest, highest = collect(
            rows.select(pl.len(), low=unit.min(), high=unit.max())
        ).row(0)
        return cls(count, times.cast(pl.Float64).to_numpy(), lowest, highest)

    def __add__(self, other: Extent) -> Extent:
        times = np.union1d(self.times, other.times)[: MAX_PERIODS + 1]
        ends = [
            end for one in (self, other) for end in (one.lowest, one.highest) if end is not None
        ]
        return Extent(
            self.rows + other.rows, times, min(ends, default=None), max(ends, default=None)
        )

    def dense_ids(self, periods: int) -> range | None:
        """Ids that are nearly consecutive are their own row numbers, with no join."""
        if self.lowest is None or self.highest is None or self.highest >= 2**62:
            return None
        span = self.highest - self.lowest + 1
        return range(self.lowest, self.highest + 1) if span * periods <= 3 * self.rows else None

    def periods(self, columns: Columns) -> Periods:
        if not self.rows:
            raise faults.no_rows()
        if not len(self.times):
            faults.raise_row_faults(Counter({(faults.NULL, "time"): self.rows}), columns.options)
        return Periods.of(columns.axis, self.times)


@dataclass(frozen=True, eq=False)
class Scatter:
    columns: Columns
    periods: Periods
    keyed: bool
    limits: Limits
    folder: SpillFolder

    def blocks(self, rows: pl.LazyFrame, extent: Extent, depth: int = 0) -> Iterator[Block]:
        if not extent.rows:
            return
        design = self.columns.options
        unit_bytes = 8 * (len(self.periods) * len(design.outcome) + 2 * len(design.roles))
        room = max(self.limits.memory // 2 // unit_bytes, _FEW_UNITS)
        # Parts get half the room, because one is still in use while the next is filled.
        dense = extent.dense_ids(len(self.periods))
        if dense is None:
            units = extent.rows
            if units > room:
                units = collect(rows.select(pl.col("unit").approx_n_unique())).item()
            if units <= room:
                ids = collect(rows.select(pl.col("unit").unique().drop_nulls().sort())).to_series()
                places = ids.to_frame().lazy().with_row_index("place")
                numbered = rows.join(places, on="unit", how="left", build_side="force_right")
                yield from self._gather(numbered, ids, extent)
                return
            # Adding 0 makes -0.0 and 0.0 one id; a new seed splits a file that is still too big.
            unit = (
                pl.col("unit") + 0.0 if rows.collect_schema()["unit"].is_float() else pl.col("unit")
            )
            bucket = unit.hash(depth) % min(math.ceil(2 * units / room), _MAX_OPEN_FILES)
        else:
            place = pl.col("unit").cast(pl.Int64) - dense.start
            if len(dense) <= room:
                ids = pl.int_range(dense.start, dense.stop, eager=True)
                yield from self._gather(rows.with_columns(place=place), ids, extent)
                return
            count = min(math.ceil(2 * len(dense) / room), _MAX_OPEN_FILES)
            bucket = (place // math.ceil(len(dense) / count)).fill_null(0)
        for path, part in self._split(rows.with_columns(bucket=bucket), extent).items():
            own = pl.scan_ipc(path, glob=False, hive_partitioning=False)
            yield from self.blocks(own, part, depth + 1)
            path.unlink()

    def _gather(self, rows: pl.LazyFrame, ids: pl.Series, extent: Extent) -> Iterator[Block]:
        tally: faults.Tally = Counter()
        table = UnitTable(self.columns, self.periods, ids, tally)
        for batch in self._batches(rows, extent, _BATCH_ROWS, "Reading"):
            placed = placed_rows(batch, tally)
            place = placed["place"].to_numpy()
            if len(place) and not 0 <= place.min() <= place.max() < len(ids):
                raise faults.unstable_source()
            table.add(placed, place.astype(np.int64, copy=False))
        if ids.is_empty():
            faults.raise_row_faults(tally, self.columns.options)
        if table.has_duplicates():
            raise faults.duplicate_rows(rows, self.periods, self.columns.options)
        yield from table.blocks(self.keyed)

    def _split(self, rows: pl.LazyFrame, extent: Extent) -> dict[Path, Extent]:
        """An Arrow file for each bucket, and what it holds."""
        import pyarrow as pa

        options = pa.ipc.IpcWriteOptions(compression="lz4")
        paths: dict[int, Path] = {}
        extents: dict[int, Extent] = {}
        with self.folder.writing(), ExitStack() as stack:
            writers = {}
            stream = self._batches(rows, extent, _SPILL_ROWS, "Splitting by unit")
            for parts in in_parallel(_by_bucket, stream):
                for bucket, part in parts.items():
                    table = part.to_arrow()
                    ids = part["unit"]
                    ends: Any = (ids.min(), ids.max()) if ids.dtype.is_integer() else (None, None)
                    found = Extent(part.height, extent.times, *ends)
                    extents[bucket] = extents[bucket] + found if bucket in extents else found
                    if bucket not in writers:
                        paths[bucket] = self.folder.new_file()
                        file = stack.enter_context(paths[bucket].open("wb"))
                        writer = pa.ipc.new_file(file, table.schema, options=options)
                        writers[bucket] = stack.enter_context(writer)
                    writers[bucket].write_table(table, max_chunksize=_SPILL_CHUNK_ROWS)
        return {paths[bucket]: extents[bucket] for bucket in sorted(paths)}

    def _batches(
        self, rows: pl.LazyFrame, extent: Extent, size: int, label: str
    ) -> Iterator[pl.DataFrame]:
        read = 0
        stream = batches(rows, self.limits.block_rows or size, ordered=False)
        for batch in with_progress(stream, self.limits, label, "rows", len):
            read += batch.height
            yield batch
        if read != extent.rows:
            raise faults.unstable_source()


def _by_bucket(rows: pl.DataFrame) -> dict[int, pl.DataFrame]:
    """Several times faster than ``partition_by``."""
    buckets, rest = rows["bucket"].to_numpy(), rows.drop("bucket").rechunk()
    return {bucket: rest[places] for bucket, places in grouped(buckets.astype(np.int64))}

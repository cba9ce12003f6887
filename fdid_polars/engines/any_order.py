"""The path for any row order: scatter rows into a wide table, split on disk if it is too big."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from fdid_polars.arrays import Array
from fdid_polars.engines.resources import Limits, SpillFolder, with_progress
from fdid_polars.engines.table import UnitTable, placed_rows
from fdid_polars.engines.units import Block
from fdid_polars.panel import faults
from fdid_polars.panel.columns import Columns
from fdid_polars.panel.periods import MAX_PERIODS, Periods, check_period_count
from fdid_polars.panel.reading import batches, collect

_BATCH_ROWS = 1 << 18
_SPILL_ROWS = 1 << 20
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
        return Extent(self.rows + other.rows, times, None, None)

    def periods(self, columns: Columns) -> Periods:
        if not self.rows:
            raise faults.no_rows()
        if not len(self.times):
            faults.raise_row_faults(Counter({(faults.NULL, "time"): self.rows}), columns.design)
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
        design = self.columns.design
        unit_bytes = 8 * (len(self.periods) * len(design.outcomes) + 2 * len(design.roles))
        room = max(self.limits.memory // 2 // unit_bytes, _FEW_UNITS)
        if extent.lowest is not None and extent.highest is not None:
            span = extent.highest - extent.lowest + 1
            # Ids that are nearly consecutive are their own row numbers, with no join.
            if (
                span <= room
                and span * len(self.periods) <= 3 * extent.rows
                and extent.highest < 2**62
            ):
                ids = pl.int_range(extent.lowest, extent.highest + 1, eager=True)
                place = pl.col("unit").cast(pl.Int64) - extent.lowest
                yield from self._gather(rows.with_columns(place=place), ids, extent)
                return
        units = extent.rows
        if units > room:
            units = collect(rows.select(pl.col("unit").approx_n_unique())).item()
        if units <= room:
            ids = collect(rows.select(pl.col("unit").unique().drop_nulls().sort())).to_series()
            places = ids.to_frame().lazy().with_row_index("place")
            numbered = rows.join(places, on="unit", how="left", build_side="force_right")
            yield from self._gather(numbered, ids, extent)
            return
        count = min(math.ceil(2 * units / room), _MAX_OPEN_FILES)
        for path in self._split(rows, extent, count, depth):
            part = pl.scan_ipc(path, glob=False, hive_partitioning=False)
            yield from self.blocks(part, Extent.of(part, design.time), depth + 1)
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
            faults.raise_row_faults(tally, self.columns.design)
        if table.has_duplicates():
            raise faults.duplicate_rows(rows, self.periods, self.columns.design)
        yield from table.blocks(self.keyed)

    def _split(self, rows: pl.LazyFrame, extent: Extent, count: int, depth: int) -> list[Path]:
        """Arrow files that each hold whole units."""
        import pyarrow as pa

        # Adding 0 makes -0.0 and 0.0 one id; a new seed splits a file that is still too big.
        unit = pl.col("unit") + 0.0 if rows.collect_schema()["unit"].is_float() else pl.col("unit")
        marked = rows.with_columns(bucket=(unit.hash(depth) % count).cast(pl.UInt8))
        options = pa.ipc.IpcWriteOptions(compression="lz4")
        paths: dict[object, Path] = {}
        with self.folder.writing(), ExitStack() as stack:
            writers = {}
            for batch in self._batches(marked, extent, _SPILL_ROWS, "Splitting by unit"):
                parts = batch.partition_by("bucket", as_dict=True, include_key=False)
                for bucket, part in parts.items():
                    table = part.to_arrow()
                    if bucket not in writers:
                        paths[bucket] = self.folder.new_file()
                        file = stack.enter_context(paths[bucket].open("wb"))
                        writer = pa.ipc.new_file(file, table.schema, options=options)
                        writers[bucket] = stack.enter_context(writer)
                    writers[bucket].write_table(table)
        return sorted(paths.values())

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

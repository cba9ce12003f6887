"""How many rows there are, their periods, and the range of integer ids."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Array
from fdid_polars.io import faults
from fdid_polars.io.periods import MAX_PERIODS, Periods, check_period_count
from fdid_polars.io.reading import collect
from fdid_polars.io.rows import Reading, SharedIds

_GLANCE_ROWS = 1 << 12


@dataclass(frozen=True, eq=False)
class Extent:
    rows: int
    times: Array
    lowest: int | None = None
    highest: int | None = None

    @classmethod
    def of(cls, reading: Reading, source: pl.LazyFrame, times: Array | None = None) -> Extent:
        rows = reading.rows(source)
        if times is None:  # Two queries stream better than one with both.
            times = distinct_times(rows, reading)
        has_range = rows.collect_schema().get("unit", pl.Null).is_integer()
        unit = pl.col("unit") if has_range else pl.lit(None)
        count, low, high = collect(rows.select(pl.len(), low=unit.min(), high=unit.max())).row(0)
        return cls(count, times, low, high)

    def __add__(self, other: Extent) -> Extent:
        times = np.union1d(self.times, other.times)[: MAX_PERIODS + 1]
        ends = [
            end for one in (self, other) for end in (one.lowest, one.highest) if end is not None
        ]
        return Extent(
            self.rows + other.rows, times, min(ends, default=None), max(ends, default=None)
        )

    @property
    def most_consecutive(self) -> int:
        """How long a range of ids may be before its table is mostly empty."""
        return 3 * self.rows // max(len(self.times), 1) + 64

    @property
    def consecutive_ids(self) -> range | None:
        if self.lowest is None or self.highest is None:
            return None
        if max(self.highest, -self.lowest) >= 2**62:  # A margin around them would overflow.
            return None
        fits = self.highest - self.lowest < self.most_consecutive
        return range(self.lowest, self.highest + 1) if fits else None

    def periods(self, reading: Reading) -> Periods:
        if not self.rows:
            raise faults.no_rows()
        if not len(self.times):
            nulls = Counter({(faults.NULL, "time"): self.rows})
            faults.raise_row_faults(nulls, reading.columns.options)
        return Periods.of(reading.columns.axis, self.times)


def distinct_times(rows: pl.LazyFrame, reading: Reading) -> Array:
    times = collect(rows.select("time").unique().drop_nulls().head(MAX_PERIODS + 1))["time"]
    check_period_count(len(times), reading.columns.options.time)
    return times.cast(pl.Float64).to_numpy()


def times_of_files(files: list[pl.LazyFrame], reading: Reading) -> Array | None:
    """The periods, if each file holds one. Their ends cost far less than their distinct values."""
    if not 1 < len(files) <= MAX_PERIODS:
        return None
    time = pl.col("time")
    for parts in ([files[0].head(_GLANCE_ROWS)], files):
        each = (reading.rows(part).select(time.min(), last=time.max()) for part in parts)
        ends = collect(pl.concat(each))
        if ends["time"].has_nulls() or not ends["time"].equals(ends["last"]):
            return None
    return distinct_times(ends.lazy(), reading)


def duplicates_error(
    batches: Iterable[pl.DataFrame], reading: Reading, periods: Periods
) -> Exception:
    if reading.may_share_ids:
        return SharedIds()
    observed = (
        rows.filter(pl.col("weight").ne_missing(0)) if "weight" in rows else rows
        for rows in batches
    )
    pairs = pl.concat(rows.select("unit", "time") for rows in observed)
    return faults.duplicate_rows(pairs.lazy(), periods, reading.columns.options)

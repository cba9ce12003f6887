"""Files of one period each, sorted by id, are read a range of ids at a time, and need no disk."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Array, Ints
from fdid_polars.io.reading import batches, collect
from fdid_polars.io.rows import Reading
from fdid_polars.run.extent import Extent

_BATCH_ROWS = 1 << 19


@dataclass(frozen=True, eq=False)
class IdRange:
    extent: Extent
    slices: list[tuple[pl.LazyFrame, int]]
    """Of each file, with the number of rows."""

    def windows(self, rows: int) -> list[pl.LazyFrame]:
        """The slices, joined up to about this many rows."""
        together = max(rows // max(count for _, count in self.slices), 1)
        frames = [frame for frame, _ in self.slices]
        return [pl.concat(frames[at : at + together]) for at in range(0, len(frames), together)]


def id_ranges(
    files: list[pl.LazyFrame], reading: Reading, times: Array, units: int
) -> list[IdRange] | None:
    """Ranges of about this many whole units, if the ids ascend in every file."""
    columns = [reading.rows(file).select("unit") for file in files]
    dtype = columns[0].collect_schema()["unit"]
    if reading.only is not None or not (dtype.is_integer() or dtype == pl.String):
        return None
    largest = max(columns, key=lambda column: collect(column.select(pl.len())).item())
    cuts = collect(largest.gather_every(units))["unit"][1:]
    if cuts.has_nulls() or not cuts.is_sorted():
        return None
    edges, ends = [], []
    for column in columns:
        if (found := _edges(column, cuts)) is None:
            return None
        edges.append(found[0])
        ends += found[1]
    bounds: list[Any] = [min(ends), *cuts, max(ends)]
    ranges = []
    for at, counts in enumerate(np.diff(edges).T.tolist()):
        slices = [
            (file.slice(int(edge[at]), count), count)
            for file, edge, count in zip(files, edges, counts, strict=True)
            if count
        ]
        span = bounds[at : at + 2] if dtype.is_integer() else ()
        ranges += [IdRange(Extent(sum(counts), times, *span), slices)] * bool(slices)
    return ranges


def _edges(column: pl.LazyFrame, cuts: pl.Series) -> tuple[Ints, list[Any]] | None:
    """The rows at which ranges start and end, and the first and last id; None if out of order."""
    edges = np.zeros(len(cuts) + 2, dtype=np.int64)
    ends: list[Any] = []
    with closing(batches(column, _BATCH_ROWS)) as parts:
        for ids in (part["unit"] for part in parts):
            if ids.has_nulls() or not ids.is_sorted() or (ends and ids[0] < ends[-1]):
                return None
            edges[1:-1] += ids.search_sorted(cuts, side="left").cast(pl.Int64).to_numpy()
            edges[-1] += len(ids)
            ends = [*(ends[:1] or [ids[0]]), ids[-1]]
    return edges, ends

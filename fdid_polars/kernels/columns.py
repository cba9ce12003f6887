"""polars columns as numpy sees them, with as little copying as can be."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Array, Floats, Ints, Mask
from fdid_polars.io import faults

_LONG_CHUNK = 1 << 14
_SLICE_ROWS = 1 << 17
UNSET = np.int64(0x7FF8_0000_F00D_CAFE)
"""A NaN that no arithmetic produces. It tells an absent row from a missing value."""


def fingerprints(column: pl.Series, seed: int = 0) -> Ints:
    """64 bits for each value: a number's own, or else a hash. Null has its own pattern."""
    if column.dtype in (pl.Int64, pl.UInt64, pl.Float64) and not column.has_nulls():
        return column.to_numpy().view(np.int64)
    if column.dtype.is_signed_integer() and column.dtype != pl.Int128:
        return column.cast(pl.Int64).fill_null(int(UNSET) + 1).to_numpy()
    return column.hash(seed).to_numpy().view(np.int64)


def finite(role: str, values: Floats, tally: faults.Tally, counts: Array | None = None) -> Floats:
    """Count impossible values, and blank them so that the scan can finish counting."""
    tests = {faults.INFINITE: np.isinf(values)}
    if role == "weight":
        tests[faults.NEGATIVE] = values < 0
    for kind, bad in tests.items():
        if bad.any():
            tally[kind, role] += int(bad.sum() if counts is None else counts[bad].sum())
            values = np.where(bad, np.nan, values)
    return values


def changes(column: pl.Series) -> Mask:
    """Whether each row after the first differs from the row before it."""
    if not (column.dtype.is_integer() or column.dtype == pl.Float64) or column.has_nulls():
        return column.slice(1).ne_missing(column.slice(0, len(column) - 1)).to_numpy(writable=True)
    differs, last = np.empty(len(column), dtype=bool), None
    for at, values in views(column):
        differs[at] = values[0] != last
        np.not_equal(values[1:], values[:-1], out=differs[at + 1 : at + len(values)])
        last = values[-1]
    return differs[1:]


def gathered(column: pl.Series, rows: Ints) -> pl.Series:
    """``column[rows]`` for ascending rows, without a query or a search for each row's chunk."""
    if column.dtype not in (pl.Int64, pl.Float64) or column.has_nulls() or not len(rows):
        return column[rows]
    parts = [
        values.take(rows[slice(*rows.searchsorted([at, at + len(values)]))] - at)
        for at, values in views(column)
    ]
    return pl.Series(column.name, np.concatenate(parts))


def run_starts(column: pl.Series) -> Ints:
    return np.concatenate([[0], np.flatnonzero(changes(column)) + 1])


def views(column: pl.Series) -> Iterator[tuple[int, Array]]:
    """Each chunk and its first row. Joining them would cost more than comparing them does."""
    at = 0
    for chunk in column.get_chunks() if _has_long_chunks(column) else [column]:
        if len(values := chunk.to_numpy()):
            yield at, values
            at += len(values)


def unbroken(rows: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Slices that fit the cache. They lie within chunks, so numpy reads them without a copy."""
    at, first = 0, rows.to_series()
    for length in first.chunk_lengths() if _has_long_chunks(first) else [rows.height]:
        yield from rows.slice(at, length).iter_slices(_SLICE_ROWS)
        at += length


def _has_long_chunks(column: pl.Series) -> bool:
    """Many short ones are faster to join than to visit."""
    return len(column) >= _LONG_CHUNK * column.n_chunks()


def placed_rows(rows: pl.DataFrame, tally: faults.Tally) -> pl.DataFrame:
    """Count and drop the rows without a unit or a time."""
    roles = [role for role in ("unit", "time") if role in rows and rows[role].has_nulls()]
    tally.update({(faults.NULL, role): rows[role].null_count() for role in roles})
    return rows.drop_nulls(roles) if roles else rows

"""Sums over the rows that share their keys, as ``group_by`` gives them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Floats
from fdid_polars.kernels.columns import unbroken, views

_EXACT = 2**52


def sums_by_key(rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """The other columns' sums, and the ``count`` of rows. Those columns must be Float64."""
    summed = [name for name in rows.columns if name not in keys]
    axes = [axis for key in keys if (axis := _Axis.of(rows[key])) is not None]
    if len(axes) == len(keys) and not any(rows[name].has_nulls() for name in summed):
        fits = math.prod(axis.size for axis in axes) <= rows.height
        if fits and (found := _counted_into_slots(rows, axes, summed)) is not None:
            return found
    count = pl.len().cast(pl.Float64)
    return rows.lazy().group_by(keys).agg(pl.col(summed).sum(), count=count).collect()


@dataclass(frozen=True)
class _Axis:
    """A key whose values may be the whole numbers of a range. Null takes the last place."""

    name: str
    lowest: int
    highest: int
    has_nulls: bool

    @classmethod
    def of(cls, column: pl.Series) -> _Axis | None:
        if not column.dtype.is_integer() and column.dtype != pl.Float64:
            return None
        parts = [part for _, part in views(column.drop_nulls())]
        ends: Any = [end for part in parts for end in (part.min(), part.max())]
        if not ends or not all(-_EXACT < end < _EXACT for end in ends):
            return None
        return cls(column.name, math.floor(min(ends)), math.floor(max(ends)), column.has_nulls())

    @property
    def size(self) -> int:
        return self.highest - self.lowest + 1 + self.has_nulls

    def whole_numbers(self, column: pl.Series) -> Any:
        """None if a value is not whole."""
        values = column.cast(pl.Int64) if column.dtype.is_integer() else column
        numbers = (values.fill_null(self.highest + 1) if self.has_nulls else values).to_numpy()
        whole = numbers.astype(np.int64, copy=False)
        return whole if whole is numbers or (whole == numbers).all() else None

    def values(self, places: Any, dtype: pl.DataType) -> pl.Series:
        column = pl.Series(self.name, places + self.lowest)
        return column.set(column > self.highest, None).cast(dtype)


def _counted_into_slots(
    rows: pl.DataFrame, axes: list[_Axis], summed: list[str]
) -> pl.DataFrame | None:
    """With a slot for each combination of keys, no row needs hashing."""
    shape = [axis.size for axis in axes]
    sums: dict[str, Floats] = {name: np.zeros(math.prod(shape)) for name in (*summed, "count")}
    for part in unbroken(rows):
        slot = np.zeros(part.height, dtype=np.int64)
        for axis in axes:
            if (numbers := axis.whole_numbers(part[axis.name])) is None:
                return None
            slot *= axis.size
            slot += numbers
            if axis.lowest:
                slot -= axis.lowest
        with np.errstate(all="ignore"):  # Impossible values are counted later.
            for name, total in sums.items():
                np.add.at(total, slot, 1.0 if name == "count" else part[name].to_numpy())
    used = np.flatnonzero(sums["count"])
    keys = [
        axis.values(places, rows[axis.name].dtype)
        for axis, places in zip(axes, np.unravel_index(used, shape), strict=True)
    ]
    return pl.DataFrame([*keys, *(pl.Series(name, total[used]) for name, total in sums.items())])

"""Rows split into buckets of whole units, packed for a disk or a network."""

from __future__ import annotations

import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Array
from fdid_polars.base.keys import mix
from fdid_polars.kernels.columns import fingerprints
from fdid_polars.kernels.units import small_order
from fdid_polars.run.extent import Extent

_NARROW = (np.uint8, np.uint16, np.uint32)
_GLANCE = 64


@dataclass(frozen=True, eq=False)
class Packed:
    """Rows as numpy arrays. Whole numbers are offsets from their least, in few bytes."""

    extent: Extent
    columns: dict[str, tuple[Array, int | None, Any]]

    @property
    def nbytes(self) -> int:
        return sum(values.nbytes for values, _, _ in self.columns.values())

    def rows(self) -> pl.DataFrame:
        columns = {}
        for name, (values, least, dtype) in self.columns.items():
            if dtype is None:
                columns[name] = pl.read_ipc(values.tobytes()).to_series()
            else:
                wide = values if least is None else np.add(values, least, dtype=np.int64)
                columns[name] = pl.Series(wide).cast(dtype)
        return pl.DataFrame(columns)


@dataclass(frozen=True, eq=False)
class Splitter:
    extent: Extent
    buckets: int
    seed: int

    def __call__(self, rows: pl.DataFrame) -> Iterator[tuple[int, Packed]]:
        bucket = self._bucket(rows["unit"])
        order = None if (bucket[1:] >= bucket[:-1]).all() else small_order(bucket)
        sizes = np.bincount(bucket)
        ends = np.cumsum(sizes)
        columns = {column.name: _narrowed(column, order) for column in rows}
        for label in np.flatnonzero(sizes).tolist():
            part = slice(int(ends[label] - sizes[label]), int(ends[label]))
            packed = {
                name: (_as_ipc(values[part]) if dtype is None else values[part], least, dtype)
                for name, (values, least, dtype) in columns.items()
            }
            yield label, Packed(self._extent(label, int(sizes[label])), packed)

    def _bucket(self, ids: pl.Series) -> Array:
        if (span := self.extent.consecutive_ids) is not None:
            offsets = ids.fill_null(span.start).to_numpy().view(np.int64) - span.start
            return np.asarray(np.clip(offsets // self._width(span), 0, self.buckets - 1), np.int16)
        # Adding 0 makes -0.0 and 0.0 one id.
        keys = fingerprints(ids + 0.0 if ids.dtype.is_float() else ids).view(np.uint64)
        high = mix(keys + np.uint64(self.seed)) >> np.uint64(32)
        return np.asarray(high * np.uint64(self.buckets) >> np.uint64(32)).astype(np.int16)

    def _width(self, span: range) -> int:
        return -(-len(span) // self.buckets)

    def _extent(self, bucket: int, rows: int) -> Extent:
        if (span := self.extent.consecutive_ids) is None:
            return Extent(rows, self.extent.times)
        lowest = span.start + bucket * self._width(span)
        return Extent(rows, self.extent.times, lowest, lowest + self._width(span) - 1)


def _narrowed(column: pl.Series, order: Array | None) -> tuple[Any, int | None, Any]:
    """The column in this order: as numbers if it has no nulls, else as it is, without a type."""
    plain = column.dtype in (pl.Float64, pl.Int64, pl.Int32, pl.UInt64) and not column.has_nulls()
    if not plain:
        return column if order is None else column.rechunk()[order], None, None
    values, least = column.to_numpy(), None
    if (whole := _as_integers(values)) is not None:
        low, high = int(whole.min()), int(whole.max())
        if kind := next((kind for kind in _NARROW if high - low <= np.iinfo(kind).max), None):
            values = np.subtract(
                whole, np.int64(low), out=np.empty(len(whole), kind), casting="unsafe"
            )
            least = low
    return values if order is None else values.take(order), least, column.dtype


def _as_integers(values: Array) -> Array | None:
    """Adoption dates and many covariates are whole numbers held as floats."""
    if values.dtype.kind != "f":
        return values if values.dtype.kind == "i" else None
    if (np.rint(values[:_GLANCE]) != values[:_GLANCE]).any():
        return None
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int32)
    return whole if (whole == values).all() else None


def _as_ipc(column: pl.Series) -> Array:
    buffer = io.BytesIO()
    column.to_frame().write_ipc(buffer, compat_level=pl.CompatLevel.oldest())
    return np.frombuffer(buffer.getbuffer(), dtype=np.uint8)

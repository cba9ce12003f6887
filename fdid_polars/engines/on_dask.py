"""Dask as the cluster. Every step is a task, so Dask redoes what a lost worker held."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.errors import ArgumentError, import_extra
from fdid_polars.base.keys import id_keys
from fdid_polars.engines.remote import PARTITION_ROWS
from fdid_polars.engines.resources import Limits, Total, total, with_progress
from fdid_polars.engines.units import Block, Units
from fdid_polars.io.reading import collect
from fdid_polars.io.source import (
    Piece,
    ReadOptions,
    is_path,
    open_source,
)

_FAN = 16
"""How many parts one task splits into, or merges; more parts take more stages."""

dask = import_extra("dask", "dask", "client=")
distributed = import_extra("distributed", "dask", "client=")


class DaskMachines:
    def __init__(
        self, client: Any, data: Any, roles: Mapping[str, str], options: ReadOptions, limits: Limits
    ) -> None:
        if not isinstance(client, distributed.Client):
            raise ArgumentError(f"client= takes a distributed.Client, not {type(client).__name__}.")
        if not is_path(data):
            raise ArgumentError(
                "With client=, pass a path or glob that the workers can read; write the table to "
                "Parquet first, or leave client= out."
            )
        source = open_source(data, roles, options)
        self.schema = source.frame.collect_schema()
        self.untyped, self.semicolons = source.untyped, source.semicolons
        self._client, self._limits = client, limits
        self._size = limits.block_rows or PARTITION_ROWS
        self._splits = source.pieces(self._size)

    def fold(self, task: Callable[[pl.LazyFrame], Total | None]) -> Total | None:
        leaves = [_call(partial(_on_split, task, split)) for split in self._splits]
        merged: Total | None = _gather(self._client, self._limits, leaves)
        return merged

    def by_unit(self, task: Callable[[pl.LazyFrame], Iterable[Block]], rows: int) -> _Parts:
        count = max(math.ceil(rows / self._size), len(self._client.nthreads()), 1)
        marked = [_call(partial(_marked_rows, split, count)) for split in self._splits]
        shuffled = _exchange(marked, 0, count, _cut_rows, pl.concat)
        blocks = [_call(partial(_widened, task), part) for part in shuffled]
        return _Parts(self._client, self._limits, self._client.persist(blocks))


@dataclass(frozen=True, eq=False)
class _Parts:
    client: Any
    limits: Limits
    parts: list[Any]

    @property
    def count(self) -> int:
        return len(self.parts)

    def fold(self, task: Callable[[Iterable[Any]], Total | None]) -> Total | None:
        merged: Total | None = _gather(
            self.client, self.limits, [_call(task, part) for part in self.parts]
        )
        return merged

    def regroup(self, split: Callable[[Any], Iterable[tuple[int, Any]]], buckets: int) -> _Parts:
        marked = [_call(partial(_marked_items, split, self.count), part) for part in self.parts]
        shuffled = _exchange(marked, 0, self.count, _cut_items, _chained)
        return _Parts(self.client, self.limits, [_call(_unmarked, part) for part in shuffled])

    def release(self) -> None:
        self.client.cancel(distributed.futures_of(self.parts))


def _gather(client: Any, limits: Limits, leaves: list[Any]) -> Any:
    """Merge results on the workers, so that only their total comes back."""
    level = leaves
    while len(level) > 1:
        level = _merged(level, total)
    # A mark for each result shows progress, and an error, without fetching the result.
    result, *marks = client.compute([level[0], *(_call(bool, leaf) for leaf in leaves)])
    try:
        done = distributed.as_completed(marks, loop=client.loop, raise_errors=False)
        for mark in with_progress(done, limits, "On Dask", "tasks", lambda _: 1):
            if mark.status == "error":
                mark.result()
        return result.result()
    finally:
        client.cancel([result, *marks])


def _on_split(task: Callable[[pl.LazyFrame], Any], split: Piece) -> Any:
    return task(split.scan())


def _call(function: Callable[..., Any], *arguments: Any, outputs: int | None = None) -> Any:
    return dask.delayed(function, pure=False, traverse=False, nout=outputs)(*arguments)


def _merged(parts: list[Any], merge: Callable[[list[Any]], Any]) -> list[Any]:
    return [_call(merge, parts[start : start + _FAN]) for start in range(0, len(parts), _FAN)]


def _exchange(
    parts: list[Any], low: int, high: int, cut: Callable[..., Any], merge: Callable[[Any], Any]
) -> list[Any]:
    """One part for each bucket from low to high. Stages keep the tasks near n log n, not n^2."""
    if high - low == 1:
        return [parts[0] if len(parts) == 1 else _call(merge, parts)]
    edges = np.linspace(low, high, min(_FAN, high - low) + 1).astype(int).tolist()
    pieces = [_call(partial(cut, edges), part, outputs=len(edges) - 1) for part in parts]
    return [
        part
        for place, (start, end) in enumerate(pairwise(edges))
        for part in _exchange(
            _merged([one[place] for one in pieces], merge), start, end, cut, merge
        )
    ]


def _marked_rows(split: Piece, count: int) -> pl.DataFrame:
    rows = collect(split.scan())
    ids = rows["unit"]
    if ids.dtype.is_float():
        ids = ids.cast(pl.Float64)
    elif ids.dtype not in (pl.Int32, pl.Int64, pl.UInt32, pl.UInt64):
        ids = ids.bin.encode("hex") if ids.dtype == pl.Binary else ids.cast(pl.String)
    keys = id_keys(ids.fill_null("" if ids.dtype == pl.String else 0))
    return rows.with_columns(bucket=pl.Series((keys % np.uint64(count)).astype(np.int32)))


def _cut_rows(edges: list[int], rows: pl.DataFrame) -> list[pl.DataFrame]:
    return [
        rows.filter(pl.col("bucket").is_between(*ends, closed="left")) for ends in pairwise(edges)
    ]


def _widened(task: Callable[[pl.LazyFrame], Iterable[Block]], rows: pl.DataFrame) -> list[Block]:
    return list(task(rows.lazy()))


def _marked_items(
    split: Callable[[Any], Iterable[tuple[int, Any]]], count: int, items: list[Any]
) -> list[tuple[int, Any]]:
    return [(bucket % count, piece) for item in items for bucket, piece in split(item)]


def _cut_items(edges: list[int], items: list[tuple[int, Any]]) -> list[list[tuple[int, Any]]]:
    return [[item for item in items if start <= item[0] < end] for start, end in pairwise(edges)]


def _chained(parts: list[list[Any]]) -> list[Any]:
    return [item for part in parts for item in part]


def _unmarked(items: list[tuple[int, Any]]) -> list[Any]:
    return [item for _, item in items]


# Dask spills and places data by size, and cannot see inside these.
_sizeof = import_extra("dask.sizeof", "dask", "client=").sizeof
_sizeof.register(pl.DataFrame, lambda frame: int(frame.estimated_size()))
_sizeof.register(Units, lambda units: units.nbytes)

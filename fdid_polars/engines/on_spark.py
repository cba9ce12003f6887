"""Spark as the cluster: its own shuffle, and ``mapInArrow`` around the same passes."""

from __future__ import annotations

import math
import os
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl
import pyarrow as pa

from fdid_polars.base.errors import FdidError, import_extra
from fdid_polars.engines.remote import PARTITION_ROWS
from fdid_polars.engines.resources import Limits, Total, total
from fdid_polars.engines.units import Block
from fdid_polars.io.source import column_positions

_ENVELOPE = "bucket long, item binary"
_FAN = 64

_Reader = Callable[[Iterator[Any]], Any]


class SparkMachines:
    untyped = semicolons = False

    def __init__(self, frame: Any, roles: Mapping[str, str], limits: Limits) -> None:
        types = import_extra("pyspark.sql.pandas.types", "spark", "A Spark DataFrame")
        positions = column_positions(frame.columns, roles, "the Spark DataFrame")
        # By position, because Spark reads dots and backticks in names as syntax.
        numbered = frame.toDF(*(f"c{place}" for place in range(len(frame.columns))))
        self._frame = numbered.selectExpr(
            *(f"c{place} as `{role}`" for role, place in positions.items())
        )
        self.schema = pl.DataFrame(types.to_arrow_schema(self._frame.schema).empty_table()).schema
        self._size = limits.block_rows or PARTITION_ROWS

    def fold(self, task: Callable[[pl.LazyFrame], Total | None]) -> Total | None:
        merged: Total | None = _fold(self._frame, partial(_over_rows, task))
        return merged

    def by_unit(self, task: Callable[[pl.LazyFrame], Iterable[Block]], rows: int) -> _Parts:
        count = max(math.ceil(rows / self._size), _cores(self._frame))
        shuffled = self._frame.repartition(count, "unit")
        return _Parts(_map(shuffled, partial(_widened, task)).persist(), count)


@dataclass(frozen=True, eq=False)
class _Parts:
    frame: Any
    count: int

    def fold(self, task: Callable[[Iterable[Any]], Total | None]) -> Total | None:
        merged: Total | None = _fold(self.frame, partial(_over_items, task))
        return merged

    def regroup(self, split: Callable[[Any], Iterable[tuple[int, Any]]], buckets: int) -> _Parts:
        marked = _map(self.frame, partial(_split_items, split))
        return _Parts(marked.repartition(self.count, "bucket"), self.count)

    def release(self) -> None:
        self.frame.unpersist()


def _fold(frame: Any, task: _Reader) -> Any:
    """Merge each part's result in at most ``_FAN`` buckets on the workers, and those here."""
    results = _map(frame, partial(_one_result, task))
    merged = _map(results.repartition("bucket"), _merge_results)
    rows = sorted(merged.collect(), key=lambda row: row.bucket)
    return total(_opened(row.item) for row in rows)


def _map(frame: Any, work: Callable[[Iterator[Any]], Iterable[tuple[int, Any]]]) -> Any:
    context = _context(frame)
    if context is None or "PYSPARK_PYTHON" in os.environ or not context.master.startswith("local"):
        return frame.mapInArrow(partial(_sealed, work), _ENVELOPE)
    # Local workers default to the python3 on PATH, which need not have this package.
    usual, context.pythonExec = context.pythonExec, sys.executable
    try:
        return frame.mapInArrow(partial(_sealed, work), _ENVELOPE)
    finally:
        context.pythonExec = usual


def _context(frame: Any) -> Any:
    """None under Spark Connect."""
    return (
        getattr(frame.sparkSession, "_sc", None)
        if "connect" not in type(frame).__module__
        else None
    )


def _cores(frame: Any) -> int:
    context = _context(frame)
    return _FAN if context is None else int(context.defaultParallelism)


def _sealed(
    work: Callable[[Iterator[Any]], Iterable[tuple[int, Any]]], batches: Iterator[Any]
) -> Iterator[Any]:
    def envelope(bucket: int, item: Any) -> Any:
        columns = {"bucket": [bucket], "item": [pickle.dumps(item, pickle.HIGHEST_PROTOCOL)]}
        return pa.record_batch(columns, pa.schema({"bucket": pa.int64(), "item": pa.binary()}))

    try:
        for bucket, item in work(batches):
            yield envelope(bucket, item)
    except FdidError as error:
        # Sent on as data: raised here, it would be retried and come back inside a Java trace.
        yield envelope(0, error)
    for _ in batches:  # Spark expects its input to be used up.
        pass


def _opened(payload: bytes) -> Any:
    item = pickle.loads(payload)
    if isinstance(item, FdidError):
        raise item
    return item


def _items(batches: Iterator[Any]) -> Iterator[Any]:
    for batch in batches:
        for payload in batch["item"]:
            yield _opened(payload.as_py())


def _frames(batches: Iterator[Any], rows: float) -> Iterator[pl.LazyFrame]:
    waiting, count = [], 0
    for batch in batches:
        waiting.append(pl.DataFrame(batch))
        count += batch.num_rows
        if count >= rows:
            yield pl.concat(waiting).lazy()
            waiting, count = [], 0
    if waiting:
        yield pl.concat(waiting).lazy()


def _over_rows(task: Callable[[pl.LazyFrame], Any], batches: Iterator[Any]) -> Any:
    return total(map(task, _frames(batches, PARTITION_ROWS)))


def _over_items(task: Callable[[Iterable[Any]], Any], batches: Iterator[Any]) -> Any:
    return task(_items(batches))


def _widened(
    task: Callable[[pl.LazyFrame], Iterable[Block]], batches: Iterator[Any]
) -> Iterator[tuple[int, Any]]:
    for frame in _frames(batches, math.inf):
        for block in task(frame):
            yield 0, block


def _split_items(
    split: Callable[[Any], Iterable[tuple[int, Any]]], batches: Iterator[Any]
) -> Iterator[tuple[int, Any]]:
    for item in _items(batches):
        yield from split(item)


def _one_result(task: _Reader, batches: Iterator[Any]) -> Iterator[tuple[int, Any]]:
    from pyspark import TaskContext

    context = TaskContext.get()
    yield (context.partitionId() if context else 0) % _FAN, task(batches)


def _merge_results(batches: Iterator[Any]) -> Iterator[tuple[int, Any]]:
    merged: dict[int, Any] = {}
    for batch in batches:
        for bucket, payload in zip(batch["bucket"].to_pylist(), batch["item"], strict=True):
            merged[bucket] = total([merged.get(bucket), _opened(payload.as_py())])
    yield from merged.items()

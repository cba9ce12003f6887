"""Spark as the cluster. It shuffles a few packed buckets, which is far cheaper than rows."""

from __future__ import annotations

import os
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import Any
from weakref import WeakKeyDictionary, proxy

import polars as pl
import pyarrow as pa

from fdid_polars.base.errors import FdidError, import_extra
from fdid_polars.base.notices import Notice
from fdid_polars.io.cells import Locate
from fdid_polars.io.headers import column_positions
from fdid_polars.io.rows import ReadAgain
from fdid_polars.run.any_order import joined
from fdid_polars.run.progress import Progress
from fdid_polars.run.remote import PARTITION_ROWS, STANDS_FOR, Bucketed, Parts, Tagged
from fdid_polars.run.runner import total
from fdid_polars.run.threads import SharedSetting
from fdid_polars.spec.options import Options

_ENVELOPE = "tag string, item binary"
_FAILED = "failed"
_BUCKET = "coalesce(try_cast(tag as int), 0)"
_FAN = 64
_PYTHON = "spark.sql.execution.pyspark.python"

_functions = import_extra("pyspark.sql.functions", "spark", "A Spark DataFrame")

_Work = Callable[[Iterator[Any]], Iterable[tuple[Any, Any]]]
_SETTINGS: WeakKeyDictionary[Any, SharedSetting] = WeakKeyDictionary()


class SparkMachines:
    untyped = semicolons = False
    notices: tuple[Notice, ...] = ()
    locate: Locate | None = None

    def __init__(self, frame: Any, options: Options) -> None:
        positions = column_positions(frame.columns, options.roles, "the Spark DataFrame")
        # By position, because Spark reads dots and backticks in names as syntax.
        numbered = frame.toDF(*(f"c{place}" for place in range(len(frame.columns))))
        self._frame = numbered.selectExpr(
            *(f"c{place} as `{role}`" for role, place in positions.items())
        )
        self.schema = pl.DataFrame(self._frame.limit(0).toArrow()).schema
        session = frame.sparkSession
        try:
            self.workers = int(session.sparkContext.defaultParallelism)
        except AttributeError:  # Spark Connect has no context.
            self.workers = _FAN
        settings = SharedSetting(partial(_settings, proxy(session)))
        self._jobs = _Jobs(_SETTINGS.setdefault(session, settings), Progress(options.progress))

    def reduce_rows(self, task: Callable[[pl.LazyFrame], Any]) -> Any:
        return self._jobs.total(self._frame, partial(_over_rows, task), "Looking at the columns")

    def reduce_ends(self, task: Callable[[pl.LazyFrame], Any]) -> Any:
        """Spark's own aggregate costs a fraction of handing the rows to Python."""
        keys = [f"`{role}`" for role in ("time", "by") if role in self.schema]
        ends = {"min": "min(unit)", "max": "max(unit)"} if "unit" in self.schema else {}
        sums = (_functions.expr(f"{one} as {name}") for name, one in ends.items())
        groups = self._frame.groupBy(*keys).agg(_functions.count("*").alias("rows"), *sums)
        rows = f"stack(2, min, rows, max, 0L) as (unit, `{STANDS_FOR}`)"
        frame = groups.selectExpr(*keys, rows if ends else f"rows as `{STANDS_FOR}`")
        return self._jobs.total(frame, partial(_over_rows, task), "Finding the periods and ids")

    def keep(self, task: Callable[[pl.LazyFrame], Tagged]) -> AbstractContextManager[Parts]:
        return self._jobs.keep(_map(self._frame, partial(_from_rows, task)))

    def keep_buckets(
        self,
        split: Callable[[pl.LazyFrame], Bucketed],
        buckets: int,
        task: Callable[[Iterable[Any]], Tagged],
    ) -> AbstractContextManager[Parts]:
        shuffled = _shuffled(_map(self._frame, partial(_from_rows, split)), buckets)
        return self._jobs.keep(_map(shuffled, partial(_from_buckets, task)), buckets <= _FAN)


@dataclass(frozen=True, eq=False)
class _Jobs:
    settings: SharedSetting
    progress: Progress

    @contextmanager
    def keep(self, frame: Any, few_parts: bool = False) -> Iterator[Parts]:
        with self.settings:
            kept = frame.persist()
            try:
                yield _Parts(self, kept, few_parts)
            finally:
                kept.unpersist()

    def total(
        self, frame: Any, task: Callable[[Iterator[Any]], Any], label: str, few_parts: bool = False
    ) -> Any:
        """Merge each part's result in at most ``_FAN`` buckets on the workers, and those here."""
        with self.settings, self.progress.waiting(label):
            results = _map(frame, partial(_one_result, task))
            if not few_parts:
                results = _map(results.repartition("tag"), _merged_results)
            rows = sorted(results.collect(), key=itemgetter("tag"))
        return total(_opened(row["item"]) for row in rows)


@dataclass(frozen=True, eq=False)
class _Parts:
    jobs: _Jobs
    frame: Any
    are_few: bool

    def reduce(self, tag: str, task: Callable[[Iterable[Any]], Any], label: str) -> Any:
        return self.jobs.total(self._under(tag), partial(_over_items, task), label, self.are_few)

    def reduce_buckets(
        self,
        tag: str,
        split: Callable[[Any], Bucketed],
        buckets: int,
        task: Callable[[Iterable[Any]], Any],
        label: str,
    ) -> Any:
        shuffled = _shuffled(_map(self._under(tag), partial(_from_items, split)), buckets)
        return self.jobs.total(shuffled, partial(_over_buckets, task), label, buckets <= _FAN)

    def _under(self, tag: str) -> Any:
        return self.frame.filter(self.frame["tag"].isin(tag, _FAILED))


@contextmanager
def _settings(session: Any) -> Iterator[None]:
    """Local workers default to the python3 on PATH, which need not have this package."""
    conf = session.conf
    is_local = conf.get("spark.master", "").startswith("local")
    if changes := is_local and "PYSPARK_PYTHON" not in os.environ and not conf.get(_PYTHON, None):
        conf.set(_PYTHON, sys.executable)
    try:
        yield
    finally:
        if changes:
            conf.unset(_PYTHON)


def _map(frame: Any, work: _Work) -> Any:
    return frame.mapInArrow(partial(_sealed, work), _ENVELOPE)


def _shuffled(frame: Any, buckets: int) -> Any:
    if hasattr(type(frame), "repartitionById"):  # From Spark 4.1. A bucket each needs no sort.
        return frame.repartitionById(buckets, _functions.expr(_BUCKET))
    return frame.repartition(buckets, "tag").sortWithinPartitions("tag")


def _sealed(work: _Work, batches: Iterator[Any]) -> Iterator[Any]:
    def envelope(tag: Any, item: Any) -> Any:
        columns = {"tag": [str(tag)], "item": [pickle.dumps(item, pickle.HIGHEST_PROTOCOL)]}
        return pa.record_batch(columns, pa.schema({"tag": pa.string(), "item": pa.binary()}))

    try:
        for tag, item in work(batches):
            yield envelope(tag, item)
    except (FdidError, ReadAgain) as error:
        # Sent on as data: raised here, it would be retried and come back inside a Java trace.
        yield envelope(_FAILED, error)
    for _ in batches:  # Spark expects its input to be used up.
        pass


def _opened(payload: Any) -> Any:
    item = pickle.loads(payload)
    if isinstance(item, Exception):
        raise item
    return item


def _pairs(batches: Iterator[Any]) -> Iterator[tuple[str, Any]]:
    for batch in batches:
        for tag, payload in zip(batch["tag"].to_pylist(), batch["item"], strict=True):
            yield tag, _opened(payload.as_buffer())


def _buckets(batches: Iterator[Any]) -> Iterator[Iterator[Any]]:
    return (map(itemgetter(1), pairs) for _, pairs in groupby(_pairs(batches), itemgetter(0)))


def _frames(batches: Iterator[Any]) -> Iterator[pl.LazyFrame]:
    return (rows.lazy() for rows in joined(map(pl.DataFrame, batches), PARTITION_ROWS // 2))


def _over_rows(task: Callable[[pl.LazyFrame], Any], batches: Iterator[Any]) -> Any:
    return total(map(task, _frames(batches)))


def _over_items(task: Callable[[Iterable[Any]], Any], batches: Iterator[Any]) -> Any:
    return task(item for _, item in _pairs(batches))


def _over_buckets(task: Callable[[Iterable[Any]], Any], batches: Iterator[Any]) -> Any:
    return total(map(task, _buckets(batches)))


def _from_rows(task: Callable[[pl.LazyFrame], Any], batches: Iterator[Any]) -> Iterator[Any]:
    return (pair for rows in _frames(batches) for pair in task(rows))


def _from_items(task: Callable[[Any], Any], batches: Iterator[Any]) -> Iterator[Any]:
    return (pair for _, item in _pairs(batches) for pair in task(item))


def _from_buckets(task: Callable[[Iterable[Any]], Any], batches: Iterator[Any]) -> Iterator[Any]:
    return (pair for items in _buckets(batches) for pair in task(items))


def _one_result(task: Callable[[Iterator[Any]], Any], batches: Iterator[Any]) -> Iterator[Any]:
    context = import_extra("pyspark", "spark", "A Spark DataFrame").TaskContext.get()
    yield context.partitionId() % _FAN, task(batches)


def _merged_results(batches: Iterator[Any]) -> Iterator[tuple[str, Any]]:
    merged: dict[str, Any] = {}
    for tag, item in _pairs(batches):
        merged[tag] = total([merged.get(tag), item])
    yield from merged.items()

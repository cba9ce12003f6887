"""Dask as the cluster. Every step is a task, so Dask redoes what a lost worker held."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.errors import ArgumentError, import_extra
from fdid_polars.io.cells import Locate
from fdid_polars.io.source import Source, is_path
from fdid_polars.run.memory import heap_for_a_task
from fdid_polars.run.progress import Progress
from fdid_polars.run.remote import PARTITION_ROWS, Bucketed, Parts, Tagged
from fdid_polars.run.runner import total
from fdid_polars.spec.options import Options

_FAN = 16
"""How many parts one task splits into, or merges; more parts take more stages."""

dask = import_extra("dask", "dask", "client=")
distributed = import_extra("distributed", "dask", "client=")


@dataclass(frozen=True, eq=False)
class _Items:
    """Pairs of a tag or bucket and an item. Dask spills and places data by ``nbytes``."""

    pairs: list[tuple[Any, Any]]

    def __sizeof__(self) -> int:
        return sum(getattr(item, "nbytes", 0) for _, item in self.pairs)

    def under(self, tag: Any) -> Iterator[Any]:
        return (item for own, item in self.pairs if own == tag)


def check_arguments(client: Any, data: Any) -> None:
    if not isinstance(client, distributed.Client):
        raise ArgumentError(f"client= takes a distributed.Client, not {type(client).__name__}.")
    if not is_path(data):
        raise ArgumentError(
            "With client=, pass a path or glob that the workers can read; write the table to "
            "Parquet first, or leave client= out."
        )


class DaskMachines:
    def __init__(self, client: Any, source: Source, options: Options) -> None:
        self.schema, self.notices = source.frame.collect_schema(), source.notices
        self.untyped, self.semicolons = source.untyped, source.semicolons
        self.locate: Locate | None = source.locate
        self.workers = max(sum(client.nthreads().values()), 1)
        self._pieces = source.pieces(options.block_rows or PARTITION_ROWS)
        self._scheduler = _Scheduler(client, Progress(options.progress))

    def reduce_rows(self, task: Callable[[pl.LazyFrame], Any]) -> Any:
        leaves = [_call(partial(_on_piece, task, piece)) for piece in self._pieces]
        return self._scheduler.total(leaves, "Looking at the columns")

    reduce_ends = reduce_rows

    def keep(self, task: Callable[[pl.LazyFrame], Tagged]) -> AbstractContextManager[Parts]:
        return self._scheduler.keep(self._items(task))

    def keep_buckets(
        self,
        split: Callable[[pl.LazyFrame], Bucketed],
        buckets: int,
        task: Callable[[Iterable[Any]], Tagged],
    ) -> AbstractContextManager[Parts]:
        parts = _exchange(self._items(split), 0, buckets)
        each = partial(_as_items, task)
        return self._scheduler.keep([_call(partial(_on_bucket, each), part) for part in parts])

    def _items(self, task: Callable[[pl.LazyFrame], Any]) -> list[Any]:
        each = partial(_as_items, task)
        return [_call(partial(_on_piece, each, piece)) for piece in self._pieces]


@dataclass(frozen=True, eq=False)
class _Scheduler:
    client: Any
    progress: Progress

    @contextmanager
    def keep(self, parts: list[Any]) -> Iterator[Parts]:
        kept = self.client.persist(parts)
        try:
            yield _Parts(self, kept)
        finally:
            self.client.cancel(distributed.futures_of(kept))

    def total(self, leaves: list[Any], label: str) -> Any:
        """Merge results on the workers, so that only their total comes back."""
        client, level = self.client, leaves
        while len(level) > 1:
            level = _merged(level, total)
        # A mark for each result shows progress, and an error, without fetching the result.
        result, *marks = client.compute([level[0], *(_call(bool, leaf) for leaf in leaves)])
        try:
            done = distributed.as_completed(marks, loop=client.loop, raise_errors=False)
            for mark in self.progress.counting(done, label, "tasks", lambda _: 1):
                if mark.status == "error":
                    mark.result()
            return result.result()
        finally:
            client.cancel([result, *marks])


@dataclass(frozen=True, eq=False)
class _Parts:
    scheduler: _Scheduler
    parts: list[Any]

    def reduce(self, tag: str, task: Callable[[Iterable[Any]], Any], label: str) -> Any:
        leaves = [_call(partial(_on_tag, task, tag), part) for part in self.parts]
        return self.scheduler.total(leaves, label)

    def reduce_buckets(
        self,
        tag: str,
        split: Callable[[Any], Bucketed],
        buckets: int,
        task: Callable[[Iterable[Any]], Any],
        label: str,
    ) -> Any:
        marked = [_call(partial(_split_tag, split, tag), part) for part in self.parts]
        leaves = [_call(partial(_on_bucket, task), one) for one in _exchange(marked, 0, buckets)]
        return self.scheduler.total(leaves, label)


def _call(function: Callable[..., Any], *arguments: Any, outputs: int | None = None) -> Any:
    return dask.delayed(function, pure=False, traverse=False, nout=outputs)(*arguments)


def _merged(parts: list[Any], merge: Callable[[list[Any]], Any]) -> list[Any]:
    return [_call(merge, parts[start : start + _FAN]) for start in range(0, len(parts), _FAN)]


def _exchange(parts: list[Any], low: int, high: int) -> list[Any]:
    """One part for each bucket from low to high. Stages keep the tasks near n log n, not n^2."""
    if high - low == 1:
        return [parts[0] if len(parts) == 1 else _call(_chained, parts)]
    edges = np.linspace(low, high, min(_FAN, high - low) + 1).astype(int).tolist()
    pieces = [_call(partial(_cut, edges), part, outputs=len(edges) - 1) for part in parts]
    return [
        part
        for place, (start, end) in enumerate(pairwise(edges))
        for part in _exchange(_merged([one[place] for one in pieces], _chained), start, end)
    ]


@heap_for_a_task()
def _on_piece(task: Callable[[pl.LazyFrame], Any], piece: Any) -> Any:
    with piece.scanned() as rows:
        return task(rows)


def _as_items(task: Callable[[Any], Iterable[tuple[Any, Any]]], argument: Any) -> _Items:
    return _Items(list(task(argument)))


@heap_for_a_task()
def _on_bucket(task: Callable[[Iterable[Any]], Any], items: _Items) -> Any:
    return task(item for _, item in items.pairs)


@heap_for_a_task()
def _on_tag(task: Callable[[Iterable[Any]], Any], tag: str, items: _Items) -> Any:
    return task(items.under(tag))


def _split_tag(split: Callable[[Any], Bucketed], tag: str, items: _Items) -> _Items:
    return _Items([pair for item in items.under(tag) for pair in split(item)])


def _cut(edges: list[int], items: _Items) -> list[_Items]:
    pairs = items.pairs
    return [_Items([one for one in pairs if low <= one[0] < high]) for low, high in pairwise(edges)]


def _chained(parts: list[_Items]) -> _Items:
    return _Items([pair for part in parts for pair in part.pairs])

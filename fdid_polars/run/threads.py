"""The cores that a run uses. It leaves the process as it found it."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack
from functools import cache
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np
import polars as pl
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_THREADS = 8

# polars loads numpy on first use, and fails if two threads are the first at once.
pl.Series(np.zeros(1))


def thread_count() -> int:
    return min(pl.thread_pool_size(), _MOST_THREADS)


def in_parallel(
    task: Callable[[Item], Result], items: Iterable[Item], in_turn: bool = False
) -> Generator[Result, None, None]:
    """Results in the order of the items, with few items in memory at a time.

    With ``in_turn``, one thread runs the tasks in order, ahead of the caller.
    """
    threads, rest = thread_count(), iter(items)
    first = list(islice(rest, 2))
    if len(first) < 2 or threads == 1:
        yield from map(task, chain(first, rest))
        return
    threads = 1 if in_turn else threads
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        while first:
            pending.append(pool.submit(task, first.pop(0)))
        for item in rest:
            pending.append(pool.submit(task, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


class SharedSetting:
    """A setting that the first of overlapping calls changes, and the last puts back."""

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change, self._lock = change, threading.Lock()
        self._users, self._undo = 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


@cache
def _thread_pools() -> Any:
    return ThreadpoolController().select(user_api="blas")


SINGLE_THREADED_BLAS = SharedSetting(lambda: _thread_pools().limit(limits=1))
"""Blocks run in parallel already, and idle BLAS threads spin against polars' own."""

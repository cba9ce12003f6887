"""The memory, disk and cores that a run may use."""

from __future__ import annotations

import re
import shutil
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

import numpy as np
import polars as pl
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from fdid_polars.base.errors import ArgumentError, FileError

_MAX_THREADS = 8
_SIZE = re.compile(r"(\d+(?:\.\d+)?)\s*([kmgt])(i?)b?")

# polars loads numpy on first use, and fails if two threads are the first at once.
pl.Series(np.zeros(1))


class Mergeable(Protocol):
    def __add__(self, other: Self) -> Self: ...


Item = TypeVar("Item")
Result = TypeVar("Result")
Total = TypeVar("Total", bound=Mergeable)


@dataclass(frozen=True)
class Limits:
    memory: int
    spill_dir: str | None
    block_rows: int | None
    progress: bool

    def __post_init__(self) -> None:
        rows = self.block_rows
        if rows is not None and (not isinstance(rows, int) or rows < 1):
            raise ArgumentError(f"block_rows={rows!r} must be a positive whole number.")


def parse_size(size: float | str) -> int:
    text = str(size).strip().lower()
    if match := _SIZE.fullmatch(text):
        size = float(match[1]) * (1024 if match[3] else 1000) ** ("kmgt".index(match[2]) + 1)
    elif text.isdigit():
        size = int(text)
    if isinstance(size, str) or not 1 <= size < float("inf"):
        raise ArgumentError(f"memory_limit={size!r} is not a size; give bytes, or text like '2GB'.")
    return int(size)


class SpillFolder:
    """A folder that only this user can read, made on first use and removed on any exit."""

    def __init__(self, parent: str | None) -> None:
        self._parent = parent
        self._path: Path | None = None
        self._files = 0

    def __enter__(self) -> Self:
        if self._parent is not None:
            self.new_file()  # Fail now, not an hour into the run.
        return self

    def __exit__(self, *_: object) -> None:
        if self._path is not None:
            shutil.rmtree(self._path, ignore_errors=True)

    def new_file(self) -> Path:
        if self._path is None:
            with self.writing():
                self._path = Path(tempfile.mkdtemp(prefix="fdid-", dir=self._parent))
        self._files += 1
        return self._path / f"{self._files}.arrow"

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise FileError(
                f"Cannot write to the spill folder {self._parent or tempfile.gettempdir()}: "
                f"{error.strerror or error}. Set spill_dir= to a writable folder with room for "
                "the columns used, or raise memory_limit=."
            ) from error


def total(parts: Iterable[Total | None]) -> Total | None:
    merged = None
    for part in parts:
        if part is not None:
            merged = part if merged is None else merged + part
    return merged


def in_parallel(task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Results in the order of the items, with few items in memory at a time."""
    threads = min(pl.thread_pool_size(), _MAX_THREADS)
    rest = iter(items)
    first = list(islice(rest, 2))
    if len(first) < 2 or threads == 1:
        yield from map(task, chain(first, rest))
        return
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


def single_threaded_blas() -> Any:
    """Blocks run in parallel already, and idle BLAS threads spin against polars' own."""
    return _thread_pools().limit(limits=1, user_api="blas")


def reuse_freed_memory() -> None:
    """glibc returns freed arrays to the system, and pays page faults for each new one, until it
    has seen a larger one freed (M_MMAP_THRESHOLD in mallopt(3)). This one is never touched."""
    np.empty(31_000_000, dtype=np.uint8)


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def with_progress(
    items: Iterable[Item], limits: Limits, label: str, unit: str, size: Callable[[Item], int]
) -> Iterator[Item]:
    """Count on standard error once a step has run for two seconds, if somebody is watching."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (limits.progress and watched):
        yield from items
        return
    with tqdm(desc=label, unit=f" {unit}", unit_scale=True, delay=2, leave=False) as bar:
        for item in items:
            yield item
            bar.update(size(item))

"""What an engine must offer."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import AbstractContextManager
from typing import Any, Protocol, Self, TypeVar

import polars as pl

from fdid_polars.io.columns import Columns
from fdid_polars.io.periods import Periods
from fdid_polars.io.rows import Reading
from fdid_polars.kernels.block import Block
from fdid_polars.kernels.units import Units


class Mergeable(Protocol):
    def __add__(self, other: Self) -> Self: ...


Total = TypeVar("Total", bound=Mergeable)
Partial = TypeVar("Partial", bound=Mergeable)
FirstTask = Callable[[Block], tuple[Any, Mapping[Hashable, Units]]]
"""From a block: a result that merges, and units to keep for later passes, each under a name."""


class Loaded(Protocol):
    """The result of a first pass, and the units that it kept."""

    @property
    def periods(self) -> Periods: ...

    @property
    def result(self) -> Any: ...

    def reduce(self, name: Hashable, task: Callable[[Units], Total], label: str) -> Total | None:
        """Run the task on pieces of these units, and add up the results."""

    def reduce_by_key(
        self,
        name: Hashable,
        task: Callable[[Units], Partial],
        finish: Callable[[Partial], Total],
        buckets: int,
        label: str,
    ) -> Total | None:
        """Like ``reduce``, but finish each of several buckets that hold whole keys."""


class Runner(Protocol):
    def columns(self, inspect_labels: bool) -> Columns: ...

    def reduce_rows(self, task: Callable[[pl.LazyFrame], Total | None]) -> Total | None:
        """Run the task on the source's rows as they happen to be split."""

    def load(self, reading: Reading, task: FirstTask) -> AbstractContextManager[Loaded]: ...


def total(parts: Iterable[Total | None]) -> Total | None:
    merged = None
    for part in parts:
        if part is not None:
            merged = part if merged is None else merged + part
    return merged

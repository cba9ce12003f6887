"""The backend for many machines. Dask or Spark moves the data; the same passes run on each part."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Protocol

import polars as pl

from fdid_polars.base.errors import ArgumentError
from fdid_polars.engines.any_order import Extent, Scatter
from fdid_polars.engines.census import Censuses, unsummarised
from fdid_polars.engines.clusters import (
    ClusterSums,
    clustered_spread,
    clusters_that_fit,
    split_by_cluster,
)
from fdid_polars.engines.resources import Limits, SpillFolder, Total, total
from fdid_polars.engines.scores import Model, Spread
from fdid_polars.engines.streaming import Loaded
from fdid_polars.engines.units import Block, Units
from fdid_polars.io import faults
from fdid_polars.io.columns import Columns, read_columns
from fdid_polars.io.periods import Periods, UnseenPeriod
from fdid_polars.io.source import ReadOptions
from fdid_polars.spec.options import Options

PARTITION_ROWS = 4_000_000
_MOST_CLUSTER_BUCKETS = 2**15 - 1


class Parts(Protocol):
    """Items spread over workers."""

    @property
    def count(self) -> int: ...

    def fold(self, task: Callable[[Iterable[Any]], Total | None]) -> Total | None:
        """Run the task on each part's items, and merge the results on the workers."""

    def regroup(self, split: Callable[[Any], Iterable[tuple[int, Any]]], buckets: int) -> Parts:
        """Split every item into buckets, and bring each bucket's items into one part."""

    def release(self) -> None: ...


class Machines(Protocol):
    """A source on a cluster. Tasks get its rows under private column names."""

    schema: pl.Schema
    untyped: bool
    semicolons: bool

    def fold(self, task: Callable[[pl.LazyFrame], Total | None]) -> Total | None:
        """Run the task on the rows as they happen to be split."""

    def by_unit(self, task: Callable[[pl.LazyFrame], Iterable[Block]], rows: int) -> Parts:
        """Shuffle so that each part holds whole units, and keep what the task makes of it."""


def cluster_for(
    data: Any, client: Any, design: Options, options: ReadOptions, limits: Limits
) -> Machines | None:
    spark = sys.modules.get("pyspark.sql")
    if spark is not None and isinstance(data, spark.DataFrame):
        if client is not None:
            raise ArgumentError("A Spark DataFrame runs on its own session; leave client= out.")
        from fdid_polars.engines.on_spark import SparkMachines

        return SparkMachines(data, design.roles, limits)
    if client is None:
        return None
    from fdid_polars.engines.on_dask import DaskMachines

    return DaskMachines(client, data, design.roles, options, limits)


@dataclass(frozen=True, eq=False)
class RemoteBackend:
    machines: Machines
    design: Options
    limits: Limits

    @cached_property
    def columns(self) -> Columns:
        machines = self.machines
        return read_columns(
            self.design,
            machines.schema,
            machines.untyped,
            machines.semicolons,
            machines.fold,
            inspect_labels=True,
        )

    @contextmanager
    def load(self) -> Iterator[Loaded]:
        with self._blocks(keyed=False) as (periods, parts):
            censuses = parts.fold(partial(_over_each, Censuses.of))
            if censuses is None:
                raise faults.no_rows()
            pieces = [
                _RemotePieces(parts, place, self._quiet) for place in range(len(censuses.each))
            ]
            yield Loaded(periods, list(zip(censuses.each, pieces, strict=True)))

    def total_keyed(self, task: Callable[[Block], Total]) -> tuple[Periods, Total]:
        with self._blocks(keyed=True) as (periods, parts):
            result = parts.fold(partial(_over_each, task))
        if result is None:
            raise faults.no_rows()
        return periods, result

    @property
    def _quiet(self) -> Limits:
        return replace(self.limits, progress=False, block_rows=None)

    @contextmanager
    def _blocks(self, keyed: bool) -> Iterator[tuple[Periods, Parts]]:
        extent = self.machines.fold(partial(_extent, self.columns))
        if extent is None:
            raise faults.no_rows()
        periods = extent.periods(self.columns)
        task = partial(_widen, self.columns, periods, keyed, self._quiet)
        parts = self.machines.by_unit(task, extent.rows)
        try:
            yield periods, parts
        finally:
            parts.release()


@dataclass(frozen=True, eq=False)
class _RemotePieces:
    parts: Parts
    outcome: int
    limits: Limits

    def total(self, task: Callable[[Units], Total]) -> Total | None:
        return self.parts.fold(partial(_over_units, task, self.outcome))

    def clustered_spread(self, model: Model, clusters: int) -> Spread | None:
        if clusters <= clusters_that_fit(model, self.limits):
            sums = self.total(partial(ClusterSums.of, model))
            return None if sums is None else sums.spread(model)
        buckets = min(4 * self.parts.count, _MOST_CLUSTER_BUCKETS)
        regrouped = self.parts.regroup(partial(_by_cluster, self.outcome, buckets), buckets)
        # Parts get unequal numbers of buckets.
        most = min(clusters, 2 * clusters // regrouped.count)
        return regrouped.fold(partial(clustered_spread, model, clusters=most, limits=self.limits))


def _extent(columns: Columns, frame: pl.LazyFrame) -> Extent:
    return Extent.of(columns.rows(frame), columns.options.time)


def _widen(
    columns: Columns, periods: Periods, keyed: bool, limits: Limits, frame: pl.LazyFrame
) -> Iterator[Block]:
    with SpillFolder(limits.spill_dir) as folder:
        scatter = Scatter(columns, periods, keyed, limits, folder)
        try:
            yield from scatter.blocks(columns.rows(frame), _extent(columns, frame))
        except UnseenPeriod:
            raise faults.unstable_source() from None


def _over_each(task: Callable[[Block], Total], blocks: Iterable[Block]) -> Total | None:
    return total(map(task, blocks))


def _over_units(
    task: Callable[[Units], Total], outcome: int, blocks: Iterable[Block]
) -> Total | None:
    pieces = (unsummarised(block[outcome][0]) for block in blocks)
    return total(task(units) for units in pieces if len(units))


def _by_cluster(outcome: int, buckets: int, block: Block) -> Iterator[tuple[int, Units]]:
    return split_by_cluster(block[outcome][0], buckets, depth=0)

"""The backend for one machine. It tries the fastest path that the row order may allow."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import polars as pl

from fdid_polars.engines.any_order import Extent, Scatter
from fdid_polars.engines.by_unit import NotAscending, NotGrouped, looks_grouped, map_grouped
from fdid_polars.engines.census import Censuses, unsummarised
from fdid_polars.engines.clusters import clustered_spread
from fdid_polars.engines.resources import (
    Item,
    Limits,
    Result,
    SpillFolder,
    Total,
    in_parallel,
    total,
    with_progress,
)
from fdid_polars.engines.scores import Model, Spread
from fdid_polars.engines.store import UnitStore
from fdid_polars.engines.streaming import Loaded
from fdid_polars.engines.units import Block, Units
from fdid_polars.io import faults
from fdid_polars.io.columns import Columns, read_columns
from fdid_polars.io.periods import Periods, UnseenPeriod
from fdid_polars.io.reading import batches
from fdid_polars.io.source import Source
from fdid_polars.spec.options import Options

_BATCH_ROWS = 3 << 17
_MOST_BATCH_ROWS = 1 << 21
_BATCH_UNITS = 4096


@dataclass(frozen=True, eq=False)
class _StoredPieces:
    store: UnitStore
    limits: Limits

    def total(self, task: Callable[[Units], Total]) -> Total | None:
        return total(in_parallel(task, self._pieces()))

    def clustered_spread(self, model: Model, clusters: int) -> Spread | None:
        return clustered_spread(model, self._pieces(), clusters, self.limits)

    def _pieces(self) -> Iterator[Units]:
        return with_progress(self.store, self.limits, "Estimating", "units", len)


@dataclass(frozen=True, eq=False)
class LocalBackend:
    source: Source
    design: Options
    limits: Limits

    @cached_property
    def columns(self) -> Columns:
        source = self.source
        columns = read_columns(
            self.design,
            source.frame.collect_schema(),
            source.untyped,
            source.semicolons,
            lambda task: task(source.frame),
            inspect_labels=True,
            locate=source.locate,
        )
        return replace(columns, notices=source.notices + columns.notices)

    @cached_property
    def rows(self) -> pl.LazyFrame:
        return self.columns.rows(self.source.frame)

    @contextmanager
    def load(self) -> Iterator[Loaded]:
        with SpillFolder(self.limits.spill_dir) as folder:
            budget = self.limits.memory // 4 // len(self.design.outcome)
            stores: list[UnitStore] = []

            def task(block: Block) -> tuple[Censuses, list[Units]]:
                return Censuses.of(block), [unsummarised(units) for units, _ in block]

            def keep(results: Iterable[tuple[Censuses, list[Units]]]) -> Iterator[Censuses]:
                for store in stores:
                    store.clear()
                stores[:] = [UnitStore(folder, budget) for _ in self.design.outcome]
                for censuses, rest in results:
                    for store, units in zip(stores, rest, strict=True):
                        store.add(units)
                    yield censuses

            periods, censuses = self._scan(
                task, lambda results: total(keep(results)), folder, False
            )
            pieces = [_StoredPieces(store, self.limits) for store in stores]
            yield Loaded(periods, list(zip(censuses.each, pieces, strict=True)))

    def total_keyed(self, task: Callable[[Block], Total]) -> tuple[Periods, Total]:
        with SpillFolder(self.limits.spill_dir) as folder:
            return self._scan(task, total, folder, True)

    def _scan(
        self,
        task: Callable[[Block], Item],
        merge: Callable[[Iterable[Item]], Result | None],
        folder: SpillFolder,
        keyed: bool,
    ) -> tuple[Periods, Result]:
        """Run the task on every block. A wrong guess starts over, calling ``merge`` anew."""
        attempt = _Attempt(self.limits.block_rows or _BATCH_ROWS)
        while True:
            try:
                periods, result = self._try(attempt, task, merge, folder, keyed)
                break
            except _Resize as resize:
                attempt = replace(attempt, batch_rows=resize.args[0], sized=True)
            except UnseenPeriod:
                if attempt.extent is not None:
                    raise faults.unstable_source() from None
                attempt = replace(attempt, extent=Extent.of(self.rows, self.design.time))
            except NotAscending:
                attempt = replace(attempt, ascending=False)
            except NotGrouped:
                extent = attempt.extent or Extent.of(self.rows, self.design.time)
                attempt = replace(attempt, grouped=False, extent=extent)
        if result is None:
            raise faults.no_rows()
        return periods, result

    def _try(
        self,
        attempt: _Attempt,
        task: Callable[[Block], Item],
        merge: Callable[[Iterable[Item]], Result | None],
        folder: SpillFolder,
        keyed: bool,
    ) -> tuple[Periods, Result | None]:
        columns, limits, extent = self.columns, self.limits, attempt.extent
        if extent is not None and not attempt.grouped:
            periods = extent.periods(columns)
            blocks = Scatter(columns, periods, keyed, limits, folder).blocks(self.rows, extent)
            return periods, merge(in_parallel(task, blocks))

        with closing(batches(self.rows, attempt.batch_rows)) as stream:
            first = next(stream, None)
            if first is None:
                raise faults.no_rows()
            times = first["time"].unique().drop_nulls().to_numpy()
            if extent is None and not len(times):
                raise UnseenPeriod
            # The first rows of a panel grouped by unit usually show every period.
            periods = Periods.of(columns.axis, times) if extent is None else extent.periods(columns)
            if not looks_grouped(first):
                raise NotGrouped
            wanted = min(_BATCH_UNITS * len(periods), _MOST_BATCH_ROWS)
            if not (attempt.sized or limits.block_rows) and wanted > first.height == _BATCH_ROWS:
                raise _Resize(wanted)
            results = map_grouped(
                task,
                with_progress(chain([first], stream), limits, "Reading", "rows", len),
                columns,
                periods,
                keyed=keyed,
                memory=limits.memory,
                expect_ascending=attempt.ascending,
            )
            return periods, merge(results)


class _Resize(Exception):
    """Long panels need larger batches, to hold enough units each."""


@dataclass(frozen=True)
class _Attempt:
    batch_rows: int
    sized: bool = False
    grouped: bool = True
    ascending: bool = True
    extent: Extent | None = None

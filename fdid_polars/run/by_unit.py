"""The fastest path: each unit's rows are adjacent. That is verified, never assumed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Ints
from fdid_polars.io import faults
from fdid_polars.io.periods import Periods
from fdid_polars.io.rows import Reading
from fdid_polars.kernels.block import Block
from fdid_polars.kernels.columns import changes, fingerprints, gathered, placed_rows, run_starts
from fdid_polars.kernels.long_to_wide import UnitTable
from fdid_polars.run.extent import duplicates_error
from fdid_polars.run.threads import Result, in_parallel

_REMEMBERED_UNITS = 1 << 21


class NotGrouped(Exception):
    """Some unit's rows are not adjacent."""


class NotAscending(Exception):
    """Ids stopped rising after the earlier ones were forgotten."""


class _SeenUnits:
    """Proves that no unit starts two runs: ids rise, or else their hashes are distinct."""

    def __init__(self, most: int, forget: bool) -> None:
        self._most, self._forget = most, forget
        self._hashes: list[Ints] | None = []
        self._count = self._checked = 0
        self._last: Any = None
        self._rising = True

    def add(self, ids: pl.Series) -> None:
        # In numpy, integers need not wait for polars' threads, which are busy reading.
        values: Any = ids.to_numpy() if ids.dtype in (pl.Int32, pl.Int64) else ids
        follows = self._last is None or (values[:1] > self._last).all()
        self._rising &= bool(follows and (values[1:] > values[:-1]).all())
        self._last = values[-1:]
        self._count += len(ids)
        if self._rising and self._forget and self._count > _REMEMBERED_UNITS:
            self._hashes = None
        if self._hashes is None:
            if not self._rising:
                raise NotAscending
            return
        if not self._rising and self._count > self._most:
            raise NotGrouped
        self._hashes.append(fingerprints(ids + 0.0 if ids.dtype.is_float() else ids))
        if self._count > 2 * self._checked:
            self.check()

    def check(self) -> None:
        if self._rising or not self._hashes:
            return
        hashes = np.concatenate(self._hashes)
        hashes.sort()
        if (hashes[1:] == hashes[:-1]).any():  # A collision only costs the slower path.
            raise NotGrouped
        self._hashes, self._checked = [hashes], self._count


def map_grouped(
    task: Callable[[Block], Result],
    batches: Iterable[pl.DataFrame],
    reading: Reading,
    periods: Periods,
    memory: int,
    expect_ascending: bool,
) -> Generator[Result, None, None]:
    def run(work: tuple[pl.DataFrame, faults.Tally]) -> tuple[pl.Series, Result]:
        rows, tally = work
        starts = run_starts(rows["unit"])
        ids = gathered(rows["unit"], starts)
        table = UnitTable(reading, periods, len(ids), tally)
        table.add_runs(rows, starts)
        if table.has_duplicates():
            raise duplicates_error([rows], reading, periods)
        return ids, task(next(table.blocks(ids, len(ids))))

    seen = _SeenUnits(max(memory // 32, _REMEMBERED_UNITS), forget=expect_ascending)
    for ids, result in in_parallel(run, _whole_runs(batches, reading, periods, memory)):
        seen.add(ids)
        yield result
    seen.check()


def looks_grouped(first: pl.DataFrame) -> bool:
    ids = first["unit"].head(1 << 15)
    return len(ids) < 4 or bool(changes(ids).sum() < 0.6 * len(ids))


def _whole_runs(
    batches: Iterable[pl.DataFrame], reading: Reading, periods: Periods, memory: int
) -> Iterator[tuple[pl.DataFrame, faults.Tally]]:
    """Batches cut between units. The last run of each waits for the next batch."""
    waiting: pl.DataFrame | None = None
    tally: faults.Tally = Counter()
    for batch in batches:
        rows = placed_rows(batch, tally)
        rows = rows if waiting is None else waiting.vstack(rows)
        if rows.is_empty():
            continue
        # A run longer than the periods holds a duplicate or an unseen period: let it fail.
        tail = rows["unit"].tail(len(periods) + 1)
        breaks = np.flatnonzero(changes(tail)).tolist()
        whole = rows.height if len(tail) > len(periods) else 0
        cut = rows.height - len(tail) + breaks[-1] + 1 if len(breaks) else whole
        waiting = rows.slice(cut)
        if cut:
            if cut * len(periods) * 8 > memory and not looks_grouped(rows):
                raise NotGrouped  # So many short runs would not fit in wide form.
            yield rows.head(cut), tally
            tally = Counter()
    if waiting is not None and waiting.height:
        yield waiting, tally
    else:
        faults.raise_row_faults(tally, reading.columns.options)

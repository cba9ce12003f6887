"""The lazy engine's first pass: polars brings each unit's rows together, all in memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.io import faults
from fdid_polars.io.periods import Periods
from fdid_polars.io.reading import collect
from fdid_polars.kernels.block import Reading
from fdid_polars.lazy.paths import one_row_per_unit
from fdid_polars.run.by_unit import map_grouped
from fdid_polars.run.extent import Extent, distinct_times
from fdid_polars.run.local import Attempt, LocalRunner
from fdid_polars.run.runner import FirstTask

_GLANCE_ROWS = 1 << 18


class LazyRunner(LocalRunner):
    def _first_pass(
        self, reading: Reading, task: FirstTask, attempt: Attempt, stack: ExitStack
    ) -> tuple[Periods, Iterable[Any]]:
        if self._options.cross_sections:
            return super()._first_pass(reading, task, attempt, stack)
        rows = reading.rows(self._source.frame)
        distinct_times(rows.head(_GLANCE_ROWS), reading)  # Refuses swapped columns at once.
        lists = [role for role in reading.columns.casts if role != "unit"]
        with self._progress.waiting("Reading"):
            paths = collect(one_row_per_unit(rows, pl.col(lists)))
            if not paths["unit"].is_sorted():
                paths = paths.sort("unit")
        count = int(paths["time"].list.len().cast(pl.Int64).sum())
        times = distinct_times(paths.lazy().select("time").explode("time"), reading)
        periods = Extent(count, times).periods(reading)
        if paths["unit"].has_nulls():
            nulls = Counter({(faults.NULL, "unit"): len(paths["time"][0])})
            faults.raise_row_faults(nulls, self._options)
        step = max(self._batch_rows(len(periods)) // len(periods), 1)
        pieces = (part.explode(lists) for part in paths.iter_slices(step))
        limit = int(np.iinfo(np.int64).max)
        results = map_grouped(task, pieces, reading, periods, limit, expect_ascending=True)
        stack.callback(results.close)
        return periods, results

"""Rows of repeated cross-sections as blocks, with like rows merged where that changes nothing."""

from __future__ import annotations

import sys
from collections import Counter
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.io import faults
from fdid_polars.io.periods import Periods
from fdid_polars.io.rows import Reading
from fdid_polars.kernels.block import Block
from fdid_polars.kernels.columns import finite, placed_rows, views
from fdid_polars.kernels.sums_by_key import sums_by_key
from fdid_polars.kernels.unit_values import read_values
from fdid_polars.spec.options import Options

_SAMPLE, _USUAL = 256, 10


def merges_rows(options: Options) -> bool:
    """Without covariates, a cluster's scores depend on its rows only through weighted means."""
    return options.cluster is not None and not options.covariates


def row_block(rows: pl.DataFrame, reading: Reading, periods: Periods) -> Block:
    options = reading.columns.options
    tally: faults.Tally = Counter()
    rows, count = placed_rows(rows, tally), None
    if merges_rows(options):
        rows = _merged(rows, options.outcome_roles)
        count = rows["count"].to_numpy()
    cells = {
        role: finite(role, rows[role].to_numpy(), tally, count)[:, None]
        for role in options.outcome_roles
    }
    levels: dict[int, Any] = {}
    values = {
        role: read_values(role, rows[role], reading, tally, levels, count)
        for role in rows.columns
        if role not in ("time", "count", *cells)
    }
    period = periods.index_of(rows["time"].to_numpy())
    return Block(periods, None, cells, values, tally, levels, period=period, count=count)


def _merged(rows: pl.DataFrame, outcomes: list[str]) -> pl.DataFrame:
    """One row for each cluster, group and period, with the ``count`` and weight of its rows."""
    weighted = "weight" in rows
    keys = [role for role in rows.columns if role not in (*outcomes, "weight")]
    # Missing, impossible and wild values stay apart, each on its own, so that they are counted.
    ranges = {role: _usual_range(rows[role]) for role in outcomes}
    if weighted:
        ranges["weight"] = sys.float_info.min, sys.float_info.max
    odd = {
        f"odd {role}": pl.when(pl.col(role).is_between(*ends)).then(1.0).otherwise(role)
        for role, ends in ranges.items()
        if not _is_within(rows[role], *ends)
    }
    # A null counts as 0 here, and is restored below.
    terms = {role: pl.col(role) * pl.col("weight") for role in outcomes} if weighted else {}
    sums = sums_by_key(rows.with_columns(**odd, **terms), [*keys, *odd])
    weight = pl.col("weight" if weighted else "count")
    restored = {name[4:]: pl.when(pl.col(name) == 1).then(name[4:]).otherwise(name) for name in odd}
    means = sums.with_columns(pl.col(outcomes) / weight, weight=weight)
    return means.with_columns(**restored).drop(*odd)


def _usual_range(values: pl.Series) -> tuple[float, float]:
    sample = values.gather_every(len(values) // _SAMPLE + 1).to_numpy()
    sample = sample[np.isfinite(sample)]
    low, high = np.quantile(sample, [0.05, 0.95]) if len(sample) else (0.0, 0.0)
    return low - _USUAL * (high - low), high + _USUAL * (high - low)


def _is_within(values: pl.Series, low: float, high: float) -> bool:
    return all(low <= part.min() and part.max() <= high for _, part in views(values))

"""Cross-sections with ``treated=``: each row's date of treatment is that of its cluster."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from fdid_polars.base.errors import PanelError
from fdid_polars.base.phrases import argument
from fdid_polars.io import faults
from fdid_polars.io.reading import collect
from fdid_polars.spec.options import Options

_TIME, _TREATED = pl.col("time"), pl.col("treated")


@dataclass(frozen=True, eq=False)
class _States:
    """The distinct rows of ``cluster``, ``time`` and ``treated``."""

    rows: pl.DataFrame

    @classmethod
    def of(cls, casts: dict[str, pl.Expr], source: pl.LazyFrame) -> _States:
        roles = {role: casts[role] for role in ("cluster", "time", "treated")}
        return cls(collect(source.select(**roles).unique()))

    def __add__(self, other: _States) -> _States:
        return _States(pl.concat([self.rows, other.rows]).unique())


def dates_by_cluster(
    options: Options, casts: dict[str, pl.Expr], reduce_rows: Callable[..., Any]
) -> pl.Expr:
    """The cast for ``adoption``: null for never, and minus infinity for treated throughout."""
    if (found := reduce_rows(partial(_States.of, casts))) is None:
        raise faults.no_rows()
    states = found.rows.with_columns(_TIME.cast(pl.Float64), _TREATED.fill_nan(None)).drop_nulls()
    for value in states.filter(~_TREATED.is_in([0.0, 1.0]))["treated"].head(1):
        raise faults.not_binary(options, "treated", value)
    period = _TIME.rank("dense").cast(pl.Int64)
    on, off = _TREATED == 1, _TREATED == 0
    clusters = (
        states.with_columns(period=period)
        .group_by("cluster")
        .agg(
            date=_TIME.filter(on).min(),
            first_on=pl.col("period").filter(on).min(),
            last_off=pl.col("period").filter(off).max(),
        )
        .sort("cluster")
    )
    gap = pl.col("first_on") - pl.col("last_off")
    for cluster, periods in clusters.select("cluster", gap).filter(pl.nth(1) != 1).head(1).rows():
        cause = (
            "has no rows in the period before its first 1"
            if periods > 1
            else "has rows with 0 in or after its first period with 1"
        )
        raise PanelError(
            f"In cross-sections each {options.cluster!r} must settle when its rows are treated, "
            "but "
            f"in column {options.treated!r}, {cluster!r} {cause}. Give each row its group's date "
            f"as {argument('first_treated')}."
        )
    always = pl.col("last_off").is_null()
    dates = clusters.select(pl.when(always).then(-math.inf).otherwise("date")).to_series()
    return casts["cluster"].replace_strict(
        clusters["cluster"], dates, default=None, return_dtype=pl.Float64
    )

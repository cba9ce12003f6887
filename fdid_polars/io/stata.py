"""Stata, SPSS and SAS files."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping

import polars as pl

from fdid_polars.base.errors import import_extra
from fdid_polars.base.files import PathLike
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import counted
from fdid_polars.io.reading import collect, reading

_DAYS_FROM_1960 = 3653
_MONTHS = {"m": 1, "q": 3, "h": 6}


def scan_statistical(path: PathLike) -> pl.LazyFrame:
    readstat = import_extra("polars_readstat", "readstat", "Reading Stata, SPSS or SAS files")
    with reading(path, ValueError):
        frame: pl.LazyFrame = readstat.scan_readstat(
            os.fspath(path), missing_string_as_null=True, preserve_order=True
        )
        schema = frame.collect_schema()
        if not str(path).lower().endswith(".dta"):
            return frame
        variables = readstat.ScanReadstat(os.fspath(path)).metadata["variables"]
    units = {one["name"]: re.match(r"%-?t([ymqhwgb])", one["format"] or "") for one in variables}
    return frame.with_columns(
        _stata_period(pl.col(name), unit[1]).alias(name)
        for name, unit in units.items()
        if unit and schema[name] == pl.Date
    )


def _stata_period(misread: pl.Expr, unit: str) -> pl.Expr:
    """polars-readstat takes a year, or a count of months or quarters, for a count of days."""
    count = misread.to_physical() + _DAYS_FROM_1960
    if unit in _MONTHS:
        months = count * _MONTHS[unit]
        return pl.date(1960 + months // 12, months % 12 + 1, 1)
    if unit == "w":
        return pl.date(1960 + count // 52, 1, 1) + pl.duration(weeks=count % 52)
    return count


def zero_as_never(
    frame: pl.LazyFrame, roles: Mapping[str, str]
) -> tuple[pl.LazyFrame, tuple[Notice, ...]]:
    """Stata and SAS show 0, the usual code for never treated, as 1 January 1960."""
    schema, zero = frame.collect_schema(), pl.date(1960, 1, 1)
    if schema.get("adoption") not in (pl.Date, pl.Datetime) or "time" not in schema:
        return frame, ()
    is_zero = pl.col("adoption") == zero
    first = zero if schema["time"] in (pl.Date, pl.Datetime) else pl.lit(0)
    later = (pl.col("time") > first).all() if schema["time"] != pl.String else pl.lit(True)
    units = pl.col("unit").filter(is_zero).n_unique() if "unit" in schema else is_zero.sum()
    count, is_before = collect(frame.select(count=units, later=later)).row(0)
    if not (count and is_before):
        return frame, ()
    text = (
        f"Column {roles['adoption']!r} is 0, shown as 1 January 1960, for "
        f"{counted(count, 'unit' if 'unit' in schema else 'row')}, which count as never treated. "
        "If they were treated then, leave them out."
    )
    never = pl.when(~is_zero).then("adoption")
    return frame.with_columns(adoption=never), (Notice("never_treated_code", text),)

"""Arrow's extension types, such as the periods that pandas writes to Parquet, as plain types."""

from __future__ import annotations

import json

import polars as pl

_MONTHS_IN = {"M": 1, "Q": 3, "Y": 12, "A": 12}
_LAST_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_LAST_DAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_FIRST_WEEK = -10
"""Where week 0 starts, in days since 1970, when weeks end on Sunday."""


def with_plain_types(frame: pl.LazyFrame) -> pl.LazyFrame:
    """For columns under their private names. Types that are not known stay, to be refused."""
    plain = {
        role: column
        for role, dtype in frame.collect_schema().items()
        if isinstance(dtype, pl.BaseExtension) and (column := _plain(role, dtype)) is not None
    }
    return frame.with_columns(**plain) if plain else frame


def _plain(role: str, dtype: pl.BaseExtension) -> pl.Expr | None:
    stored = pl.col(role).ext.storage()
    if dtype.ext_name() in ("arrow.uuid", "arrow.bool8"):
        return stored
    if dtype.ext_name() != "pandas.period":
        return None
    unit, _, last = json.loads(dtype.ext_metadata() or "{}").get("freq", "").partition("-")
    if unit in _MONTHS_IN:
        months = stored * _MONTHS_IN[unit] + _LAST_MONTHS.index(last or "DEC") - 11
        return pl.date(1970 + months // 12, months % 12 + 1, 1)
    if unit == "W":
        return (7 * stored + _FIRST_WEEK + (_LAST_DAYS.index(last) + 1) % 7).cast(pl.Date)
    return stored.cast(pl.Date) if unit == "D" else None

"""The time column, adoption dates and the start date, cast to one number line."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

import polars as pl

from fdid_polars.base.errors import ArgumentError, PanelError
from fdid_polars.io.dates import Moment, day_month_order, to_moment
from fdid_polars.io.numbers import MISSING_CODES
from fdid_polars.io.periods import TimeAxis, check_period_count
from fdid_polars.io.profile import MAX_ADOPTION_DATES, ColumnProfile, is_date
from fdid_polars.spec.options import Options

_EXAMPLES = "2011, 2011-03-01, 2011-03, 2011m3, Mar 2011 or 2011Q3"
_GROUPED_DIGITS = re.compile(r"[1-9]\d{0,2}([,.'\s]\d{3})+")


@dataclass(frozen=True, eq=False)
class Timing:
    axis: TimeAxis
    casts: dict[str, pl.Expr]
    start: float | None
    baseline: float | None


def resolve_timing(options: Options, schema: pl.Schema, profile: ColumnProfile) -> Timing:
    spelled = [*profile.values.get("time", ()), *profile.values.get("adoption", ()), options.start]
    texts = [value for value in spelled if isinstance(value, str)]
    column = options.time if "time" in profile.values else options.first_treated or "start"
    order = options.date_order or day_month_order(texts, column)

    if "time" in profile.values:
        axis, time = _text_time(options.time, profile.values["time"], order)
    elif is_date(schema["time"]) or schema["time"].is_numeric() or schema["time"] == pl.Boolean:
        axis = TimeAxis(options.time, "date" if is_date(schema["time"]) else "number")
        time = time_key(pl.col("time"), schema["time"])
    else:
        raise PanelError(
            f"Column {options.time!r} has type {schema['time']}; time must be numbers, dates, or "
            f"text such as {_EXAMPLES}."
        )
    casts = {"time": time}
    if "adoption" in schema:
        casts["adoption"] = _adoption(options, schema["adoption"], profile, axis, order)
    start = _named(options, "start", axis, order) if options.one_date else None
    baseline = _named(options, "baseline", axis, order) if options.named_baseline else None
    return Timing(axis, casts, start, baseline)


def time_key(column: pl.Expr, dtype: pl.DataType, like: pl.DataType | None = None) -> pl.Expr:
    """Numbers as they are; dates as days since 1970.

    For adoption dates, give the time column's type as ``like``: if only one of the two has a time
    zone, both are read on one clock.
    """
    if dtype == pl.Date:
        return column.to_physical()
    if dtype == pl.Datetime:
        microseconds = column.dt.replace_time_zone(None).dt.epoch("us")
        # Whole days apart from the fraction, as Python's own dates give them.
        return microseconds // 86_400_000_000 + (microseconds % 86_400_000_000) / 86_400_000_000
    if dtype in (pl.Int16, pl.Int32, pl.Int64):
        return column
    return column.cast(pl.Float64).fill_nan(None)


def _is_missing(value: Any) -> bool:
    if isinstance(value, str):
        return value.strip() in MISSING_CODES
    return isinstance(value, float) and math.isnan(value)


def _mapped(role: str, keys: dict[Any, float]) -> pl.Expr:
    column = pl.col(role)
    if not keys:
        return pl.when(column.is_null() & column.is_not_null()).then(pl.lit(None, pl.Float64))
    if isinstance(next(iter(keys)), str):
        column = column.cast(pl.String)
    return column.replace_strict(keys, default=None, return_dtype=pl.Float64)


def _text_time(column: str, values: frozenset[str], order: str) -> tuple[TimeAxis, pl.Expr]:
    check_period_count(len(values), column)
    moments: dict[str, Moment] = {}
    for text in sorted(value for value in values if not _is_missing(value)):
        moment = to_moment(text, order)
        if moment is None:
            raise PanelError(
                f"Column {column!r} holds {text!r}, which is not a period. Write periods as "
                f"{_EXAMPLES}, and check that time and unit are not swapped."
            )
        moments[text] = moment
    examples = {moment.scale: text for text, moment in moments.items()}
    if len(examples) > 1:
        first, second, *_ = examples.values()
        raise PanelError(
            f"Column {column!r} mixes {first!r} and {second!r}; write all periods one way."
        )
    for text in moments:
        if re.fullmatch(r"\d{4}\.1", text) and f"{text}0" in moments:
            raise PanelError(
                f"Column {column!r} holds {text!r} and '{text}0', which are one number. "
                "Write months as 2011-10."
            )
    scale = next(iter(examples), "number")
    axis = TimeAxis(
        column,
        scale,
        {} if scale == "number" else {moment.key: text for text, moment in moments.items()},
        {moment.key: moment.end for moment in moments.values() if moment.end is not None},
    )
    return axis, _mapped("time", {text: moment.key for text, moment in moments.items()})


def _adoption(
    options: Options, dtype: pl.DataType, profile: ColumnProfile, axis: TimeAxis, order: str
) -> pl.Expr:
    """Adoption keys, null for the never treated."""
    codes = [to_moment(code, order) for code in options.never_treated]
    if "adoption" not in profile.values:
        key = time_key(pl.col("adoption"), dtype)
        if any(code is None or code.scale != axis.scale for code in codes):
            raise ArgumentError(
                f"never_treated={list(options.never_treated)!r} cannot occur in column "
                f"{options.first_treated!r}, which has type {dtype}; give a value of that column."
            )
        never = [code.key for code in codes if code is not None]
        return pl.when(~key.cast(pl.Float64).is_in(never)).then(key) if never else key

    values = profile.values["adoption"]
    if len(values) > MAX_ADOPTION_DATES:
        raise PanelError(
            f"Column {options.first_treated!r} has over {MAX_ADOPTION_DATES:,} distinct values; "
            f"give it the type of {options.time!r}, or round it to the period."
        )
    words = {str(code).strip().lower() for code in options.never_treated}
    # Among periods such as 2004, a spreadsheet's "2,004" is no fraction.
    years = all(re.fullmatch(r"\d{4,}", text) for text in profile.values.get("time", [""]))
    keys = {}
    for value in sorted(values):
        grouped = years and _GROUPED_DIGITS.fullmatch(str(value))
        moment = to_moment(re.sub(r"\D", "", str(value)) if grouped else value, order)
        if _is_missing(value) or str(value).strip().lower() in words:
            continue
        if moment is not None and (moment in codes or moment.key == math.inf):
            continue
        if moment == Moment(0.0, "number") and axis.scale != "number":
            continue
        if moment is None or moment.scale != axis.scale:
            raise PanelError(
                f"Column {options.first_treated!r} holds {value!r}, which is not a period like "
                f"those of {options.time!r}. Spell both alike, or pass never_treated={value!r} if "
                "it marks units that are never treated."
            )
        keys[value] = moment.key
    return _mapped("adoption", keys)


def _named(options: Options, name: str, axis: TimeAxis, order: str) -> float:
    moment = to_moment(getattr(options, name), order)
    if moment is None or moment.scale != axis.scale:
        raise ArgumentError(
            f"{name}={getattr(options, name)!r} is not a period like those of column "
            f"{options.time!r}; spell it as that column does."
        )
    return moment.key

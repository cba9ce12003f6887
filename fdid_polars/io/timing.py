"""Adoption dates, the start and the baseline, placed on the line of the time column."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from fdid_polars.base.errors import ArgumentError, PanelError
from fdid_polars.base.phrases import argument
from fdid_polars.io import codings
from fdid_polars.io.cells import NOT_AVAILABLE, Cells, Locate, is_error
from fdid_polars.io.codings import Coding
from fdid_polars.io.dates import Moment, day_month_order, to_moment
from fdid_polars.io.periods import TimeAxis
from fdid_polars.io.profile import MAX_ADOPTION_DATES, ColumnProfile
from fdid_polars.io.time_column import TimeColumn, is_missing, mapped, time_key, zone_of
from fdid_polars.spec.options import Options

_ZERO = Moment(0.0, "number")


@dataclass(frozen=True, eq=False)
class Timing:
    axis: TimeAxis
    casts: dict[str, pl.Expr]
    start: float | None
    baseline: float | None


def resolve_timing(
    options: Options,
    schema: pl.Schema,
    profile: ColumnProfile,
    untyped: bool,
    locate: Locate | None,
) -> Timing:
    times, dates = (profile.values.get(role, frozenset()) for role in ("time", "adoption"))
    named = [options.start, *[options.baseline] * options.named_baseline]
    spelled_time = any(isinstance(value, str) for value in times)
    column = options.time if spelled_time else options.first_treated or "start"
    # Typed periods that were not looked at are dates too, and on their own days of the year.
    typed = [] if times else [1]
    order = options.date_order or day_month_order([*times, *dates, *named, *typed], column)
    time = TimeColumn.of(Cells("time", options.time, locate), schema["time"], times, order, untyped)

    axis, casts, start, baseline = time.axis, {"time": time.key}, None, None
    if "adoption" in profile.values:
        cells = Cells("adoption", options.roles["adoption"], locate)
        axis, casts["adoption"] = _adoption_by_value(options, time, dates, cells)
    elif "adoption" in schema:
        axis, casts["adoption"] = _adoption_by_type(options, time, schema)
    if options.one_date:
        axis, start = _named(options, "start", time)
    if options.named_baseline:
        baseline = _named(options, "baseline", time)[1]
    return Timing(axis, casts, start, baseline)


def _adoption_by_type(
    options: Options, time: TimeColumn, schema: pl.Schema
) -> tuple[TimeAxis, pl.Expr]:
    """Numbers beside numbers, or dates beside dates. Keys are null for the never treated."""
    column, dtype, axis = pl.col("adoption"), schema["adoption"], time.axis
    key = time_key(column, dtype, schema["time"])
    codes = [time.read(code) for code in options.never_treated if not _is_always_never(code)]
    if any(code is None or code.scale != axis.scale for code in codes if code != _ZERO):
        raise ArgumentError(
            f"{argument('never_treated', list(options.never_treated))} cannot occur in column "
            f"{options.first_treated!r}, which has type {dtype}; give a value of that column."
        )
    if never := [code for code in codes if code is not None and code.scale == axis.scale]:
        local = time_key(column, dtype, pl.Date()).cast(pl.Float64)
        instant = time_key(column, dtype).cast(pl.Float64)
        matches = (
            (own - (code.key if code.instant is None else code.instant)).abs()
            <= (2e-7 * abs(code.key) if dtype == pl.Float32 else 1e-9)
            for code in never
            for own in ([instant] if zone_of(dtype) is None else [local, instant])
        )
        key = pl.when(~pl.any_horizontal(matches)).then(key)
    if dtype == pl.Datetime and (zone_of(dtype) is not None) != time.is_zoned:
        axis = _on_one_clock(axis, options.roles["adoption"], schema["time"] != pl.Date)
    return axis, key


def _adoption_by_value(
    options: Options, time: TimeColumn, values: Collection[Any], cells: Cells
) -> tuple[TimeAxis, pl.Expr]:
    if len(values) > MAX_ADOPTION_DATES:
        raise PanelError(
            f"Column {cells.name!r} has over {MAX_ADOPTION_DATES:,} distinct values; give it the "
            f"type of {options.time!r}, or round it to the period."
        )
    words = {str(code).strip().lower() for code in options.never_treated}
    codes = [time.read(code) for code in options.never_treated]
    moments = {}
    for value in sorted(values):
        if isinstance(value, str) and is_error(value):
            raise cells.error_cell(value)
        if is_missing(value) or str(value).strip().lower() in words:
            continue
        if (moment := time.read(value)) is None:
            raise _unreadable(options, cells, value)
        is_never = moment.key == math.inf or (moment == _ZERO and time.axis.scale != "number")
        if not is_never and not any(_is_same(moment, code) for code in codes):
            moments[value] = moment
    axis, keys = _place(list(moments.values()), time, cells.name, True)
    unplaced = [value for value, key in zip(moments, keys, strict=True) if key is None]
    if unplaced:
        raise _unreadable(options, cells, unplaced[0], len(unplaced))
    placed = {value: key for value, key in zip(moments, keys, strict=True) if key is not None}
    return axis, mapped("adoption", placed)


def _named(options: Options, name: str, time: TimeColumn) -> tuple[TimeAxis, float]:
    value = getattr(options, name)
    moment = time.read(value)
    axis, [key] = (time.axis, [None]) if moment is None else _place([moment], time, name, False)
    if key is None:
        raise ArgumentError(
            f"{argument(name, value)} is not a period like those of column {options.time!r}; "
            "spell it as that column does."
        )
    return axis, key


def _place(
    moments: Sequence[Moment], time: TimeColumn, name: str, is_column: bool
) -> tuple[TimeAxis, list[float | None]]:
    """The key of each moment, or None; and the axis, which learns what was assumed."""
    if time.axis.scale == "date":
        axis, keys = _among_dates(moments, time, name)
        if _clocks_differ(moments, time, is_column):
            hours = time.is_zoned or not time.moments or any(one.key % 1 for one in time.moments)
            axis = _on_one_clock(axis, name, hours)
    else:
        axis, keys = _among_numbers(moments, time)
    lengths = [moment.end - moment.key for moment in moments if moment.end is not None]
    axis = replace(axis, adoption_days=max([axis.adoption_days, *lengths]))
    return axis, [keys.get(moment) for moment in moments]


def _among_dates(
    moments: Sequence[Moment], time: TimeColumn, name: str
) -> tuple[TimeAxis, dict[Moment, float]]:
    axis, dates = time.axis, {moment: moment for moment in moments if moment.scale == "date"}
    numbers = [moment for moment in moments if moment.scale == "number"]
    never = {number: math.inf for number in numbers if codings.is_filler(number.key)}
    coded = [one for one in numbers if one.key > 0 and not codings.is_all_nines(one.key)]
    telling = [number for number in coded if number not in never] or coded
    if coding := _coding([one.key for one in telling], [one.key for one in time.moments]):
        days = {number: coding.day(number.key) for number in coded}
        dates |= {number: Moment(day, "date") for number, day in days.items() if day is not None}
        is_whole = not any(number.key % 1 for number in coded)
        axis = replace(_assuming(axis, coding, name), adoption_days=coding.days * is_whole)
    return axis, never | dict(zip(dates, time.keys_of(list(dates.values())), strict=True))


def _clocks_differ(moments: Sequence[Moment], time: TimeColumn, is_column: bool) -> bool:
    if time.is_zoned:
        # A plain date, or an option spelled as the periods print, is on their clock beyond doubt.
        return is_column and any(one.instant is None and one.key % 1 for one in moments)
    return any(one.instant is not None for one in moments)


def _among_numbers(
    moments: Sequence[Moment], time: TimeColumn
) -> tuple[TimeAxis, dict[Moment, float]]:
    axis, periods = time.axis, [moment.key for moment in time.moments]
    keys = {moment: moment.key for moment in moments if moment.scale == axis.scale}
    dates = [moment for moment in moments if moment.scale == "date" and axis.scale == "number"]
    coding = _coding(periods, [moment.key for moment in dates])
    if coding is None:
        return axis, keys
    keys |= {moment: coding.code(moment.key) for moment in dates}
    return _assuming(replace(axis, coding=coding), coding, axis.column), keys


def _coding(numbers: Sequence[float], days: Sequence[float]) -> Coding | None:
    """What numbers beside these dates stand for: they hold a year, or one count meets the dates."""
    if not numbers or not days or not all(map(math.isfinite, numbers)):
        return None

    def meets(coding: Coding) -> bool:
        own = [day for number in numbers if (day := coding.day(number)) is not None]
        return len(own) == len(numbers) and min(own) <= max(days) and min(days) <= max(own)

    with_year = codings.coding_with_year(numbers)
    if with_year is not None and meets(with_year):
        return with_year
    counts = [coding for coding in codings.COUNTS if meets(coding)]
    # Small numbers are more likely to count the panel's own periods.
    return counts[0] if len(counts) == 1 and min(numbers) > 60 else with_year


def _assuming(axis: TimeAxis, coding: Coding, name: str) -> TimeAxis:
    if coding not in (*codings.SHORT_COUNTS, *codings.AFTER_THE_POINT):
        return axis
    text = f"The numbers of {name!r} are read as {coding.name}; if they are not, write dates."
    return replace(axis, assumption=text)


def _on_one_clock(axis: TimeAxis, name: str, periods_have_hours: bool) -> TimeAxis:
    text = (
        f"Only one of {name!r} and {axis.column!r} has a time zone, and both are read on its "
        "clock; if that is wrong, give each its zone."
    )
    return replace(axis, assumption=text, assumes_midnights=periods_have_hours)


def _unreadable(options: Options, cells: Cells, value: Any, count: int = 1) -> PanelError:
    text = str(value).strip()
    if text in NOT_AVAILABLE:
        cause, fix = "a spreadsheet's failed look-up", "Repair the cell"
    else:
        cause, fix = f"which is not a period like those of {options.time!r}", "Spell both alike"
    # Only what cannot be a date may be a code; else the advice would make controls of the treated.
    is_code = not re.search(r"\d", text) or (count == 1 and re.fullmatch(r"-\d+(\.0)?", text))
    if is_code and not re.search("always|before|pre|unknown|yes|true", text.lower()):
        codes = [*options.never_treated, value] if options.never_treated else value
        fix += f", or pass {argument('never_treated', codes)} if it marks only never treated units"
    return PanelError(f"{cells.holds(value)}, {cause}. {fix}.")


def _is_always_never(code: Any) -> bool:
    moment = to_moment(code, None)
    return code is None or is_missing(code) or (moment is not None and moment.key == math.inf)


def _is_same(moment: Moment, code: Moment | None) -> bool:
    return code is not None and (moment.key, moment.scale) == (code.key, code.scale)

"""Readings of adoption dates that are guesses, counted by block and then put into words."""

from __future__ import annotations

from collections import Counter
from datetime import date

import numpy as np

from fdid_polars.base.arrays import Ints
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, counted
from fdid_polars.base.record import FEWEST_ANONYMOUS
from fdid_polars.io.dates import days_of
from fdid_polars.io.periods import Periods
from fdid_polars.io.placing import Placed
from fdid_polars.spec.options import Options

Counts = Counter[tuple[str, str]]

_ZERO = ("zero", "adoption")
_PART_WAY = ("part-way", "adoption")
_IN_LAST_PERIOD = ("part-way in the last period", "adoption")
_BEFORE_END = ("before a period's end", "adoption")
_HOURS_LATE = ("hours late", "adoption")
_VAGUE = ("vague", "adoption")
_SERIAL = ("serial", "adoption")
_ASSUMED = ("assumed", "adoption")
_FAR = ("far beyond the data", "adoption")
_CODE = "code for never"
_ZERO_DATES = {
    days_of(day): day.isoformat()
    for day in (
        *(date(year, 1, 1) for year in (1, 1753, 1900, 1904, 1960, 1970)),
        *(date(1899, 12, day) for day in (30, 31)),
    )
}
"""What databases, spreadsheets and statistics programs make of 0."""


def adoption_tally(placed: Placed, units: Ints, period: Ints, options: Options) -> Counts:
    """For each distinct adoption date, its ``units`` and its ``period``, which is -1 for never."""
    keys, periods, part_way = placed.keys, placed.periods, placed.after_period_start
    numbers = options.first_treated is not None and periods.axis.scale == "number"
    doubts = {
        _PART_WAY: part_way,
        _IN_LAST_PERIOD: part_way & (period >= len(periods)),
        _BEFORE_END: placed.before_period_end,
        _HOURS_LATE: placed.hours_late,
        _VAGUE: placed.vague,
        _SERIAL: placed.from_count,
        _ASSUMED: placed.assumed,
        _ZERO: (keys == 0) & (period >= 0) & (period < len(periods)) & numbers,
        _FAR: (period >= len(periods) + max(2 * len(periods), 25)) & (options.controls == "later"),
    }
    early = keys[(keys < periods.keys[0]) & (options.first_treated is not None)]
    if periods.axis.scale == "date":
        codes = {key: _ZERO_DATES[key] for key in early.tolist() if key in _ZERO_DATES}
    else:
        negative = early[(early < 0) & np.isfinite(early) & (periods.keys[0] >= 0)]
        codes = {key: f"{key:.15g}" for key in negative.tolist()}
    doubts |= {(_CODE, text): keys == key for key, text in codes.items()}
    return Counter({doubt: int(units[found].sum()) for doubt, found in doubts.items()})


def adoption_notices(tally: Counts, periods: Periods, options: Options) -> list[Notice]:
    noun = "row" if options.cross_sections else "unit"
    amount = {doubt: counted(count, noun) for doubt, count in (+tally).items()}
    column, notices = repr(options.first_treated), []
    if _PART_WAY in amount:
        notices.append(_part_way(amount[_PART_WAY], amount.get(_IN_LAST_PERIOD), options))
    if _BEFORE_END in amount:
        text = (
            f"Treatment starts part-way through a period for {amount[_BEFORE_END]}, before the "
            "date that names it. That period counts as their first treated one, though it is only "
            "partly treated; to count the next, give their adoption dates as that one's."
        )
        notices.append(Notice("partial_period", text))
    if _HOURS_LATE in amount:
        text = (
            f"For {amount[_HOURS_LATE]}, treatment starts at a midnight a few hours after a "
            f"period, such as {periods.label(0)}. If the periods are midnights in another time "
            f"zone, convert column {options.time!r} to that zone."
        )
        notices.append(Notice("time_zone", text))
    if _VAGUE in amount:
        text = (
            f"For {amount[_VAGUE]}, the date of treatment names a stretch of several periods, and "
            "is read as its first day. If treatment starts later, give the exact date."
        )
        notices.append(Notice("assumed_time", text))
    if _SERIAL in amount:
        text = (
            f"For {amount[_SERIAL]}, column {column} is read as a date that a spreadsheet or a "
            f"program wrote as a number. If it is a code, name it with {argument('never_treated')}."
        )
        notices.append(Notice("assumed_time", text))
    if _ASSUMED in amount:
        text = f"{periods.axis.assumption} This dates the treatment of {amount[_ASSUMED]}."
        notices.append(Notice("assumed_time", text))
    if _ZERO in amount:
        text = (
            f"Column {column} is 0 for {amount[_ZERO]}, and 0 is not before the first "
            "period, so it is read as a date. If it means never treated, pass "
            f"{argument('never_treated', _with(options, 0))}."
        )
        notices.append(Notice("never_treated_code", text))
    if _FAR in amount:
        text = (
            f"For {amount[_FAR]}, column {column} holds a date far beyond the data. With "
            f"{argument('controls', 'later')} they count as treated later, and are controls. If it "
            f"is a code for never, such as 9999, name it with {argument('never_treated')}."
        )
        notices.append(Notice("never_treated_code", text))
    codes = sorted(subject for kind, subject in amount if kind == _CODE)
    if len(codes) == 1:  # Several are more likely to be real dates.
        notices.append(_early_code(codes[0], tally[_CODE, codes[0]], noun, periods, options))
    return notices


def _early_code(written: str, count: int, noun: str, periods: Periods, options: Options) -> Notice:
    code = written if periods.axis.scale == "date" else _number(written)
    column = f"Column {options.first_treated!r}"
    reading = f"for {counted(count, noun)}, which is read as treated before the first period."
    advice = f"If it means never treated, pass {argument('never_treated', _with(options, code))}."
    if count >= max(options.min_cell or 0, FEWEST_ANONYMOUS):
        return Notice("never_treated_code", f"{column} is {written} {reading} {advice}")
    text = f"{column} holds what may be a code {reading}"
    return Notice("never_treated_code", text, _detail=f"It is {written}. {advice}")


def _part_way(amount: str, in_last: str | None, options: Options) -> Notice:
    text = f"Treatment starts part-way through a period for {amount}. "
    if options.partial_period == "treated":
        return Notice("partial_period", f"{text}That period counts as their first treated one.")
    last = "" if in_last is None else f", and {in_last} from the last period as never treated"
    return Notice(
        "partial_period",
        f"{text}They count as first treated in the next period{last}, so a period that counts as "
        f"untreated is partly treated. {argument('partial_period', 'treated')} counts that period "
        "as their first.",
    )


def _with(options: Options, code: object) -> object:
    return [*options.never_treated, code] if options.never_treated else code


def _number(text: str) -> float:
    return int(text) if text.lstrip("-").isdigit() else float(text)

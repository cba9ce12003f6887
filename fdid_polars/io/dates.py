"""Periods as people spell them, placed on one number line."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from fdid_polars.base.errors import PanelError

EPOCH = datetime(1970, 1, 1)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_YEAR = r"(?P<year>\d{4})"
_GAP = r"[-/. ]*"
_CLOCK = r"(?:[ t](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d))?)?"
_DAY_AND_MONTH = re.compile(
    rf"(?P<a>\d\d?)(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<year>\d{{4}}|\d\d){_CLOCK}"
)
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_CLOCK}",
        rf"{_YEAR}(?:[-/]|-?m)(?P<month>\d\d?)",
        r"(?P<month>0?[1-9]|1[0-2])[-/.](?P<year>(?:19|20)\d\d)",
        rf"{_YEAR}{_GAP}q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4]){_GAP}{_YEAR}",
        rf"{_YEAR}{_GAP}[hs](?P<half>[12])",
        rf"{_YEAR}{_GAP}w(?P<week>\d\d?)",
        rf"(?P<name>[a-z]{{3,9}}){_GAP}(?P<year>\d{{4}}|(?<=-)\d\d)",
        rf"{_YEAR}{_GAP}(?P<name>[a-z]{{3,9}})",
        rf"(?P<day>\d\d?){_GAP}(?P<name>[a-z]{{3,9}}){_GAP}(?P<year>\d{{4}}|\d\d)",
        rf"(?P<name>[a-z]{{3,9}})\.? (?P<day>\d\d?),? {_YEAR}",
    )
]
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?(e[+-]?\d+)?|inf|infinity)")
_NUMBERED = re.compile(r"(?P<prefix>[a-z]+)[ _]?(?P<number>\d+)")


@dataclass(frozen=True)
class Moment:
    key: float
    """The number itself, or days since 1970."""
    scale: str
    """'date', 'number', or the word before the number in labels such as 'wave 3'."""
    end: float | None = None
    """Where a month, quarter or half-year ends."""


def to_moment(value: Any, order: str | None) -> Moment | None:
    """The moment that a number, date or text stands for; None if it is none."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, date):
        return Moment(_days(value), "date")
    if isinstance(value, Real | Decimal):
        return None if math.isnan(value) else Moment(float(value), "number")
    try:
        return _parse(str(value).strip().lower(), order)
    except (ValueError, OverflowError):  # A 13th month, a 31 April.
        return None


def to_datetime(key: float) -> datetime:
    return EPOCH + timedelta(milliseconds=round(key * 86_400_000))


def day_month_order(texts: Iterable[str], column: str) -> str:
    """Whether dates such as 01/03/2011 put the day first, as far as they show it."""
    found = [match for text in texts if (match := _DAY_AND_MONTH.fullmatch(text.strip().lower()))]
    if any(int(match["a"]) > 12 for match in found):
        return "dmy"
    if any(int(match["b"]) > 12 for match in found):
        return "mdy"
    unclear = sorted(match[0] for match in found if int(match["a"]) != int(match["b"]))
    parts = [(match["year"], int(match["a"]), int(match["b"])) for match in found]
    same_sequence = sorted(parts) == sorted(parts, key=lambda part: (part[0], part[2], part[1]))
    # Dotted dates put the day first by custom; rely on that only where the sequence does not.
    if not unclear or (same_sequence and all(match["mark"] == "." for match in found)):
        return "dmy"
    raise PanelError(
        f"In column {column!r}, {unclear[0]!r} could put the day or the month first. "
        "Settle it with date_order='dmy' or date_order='mdy'."
    )


def _days(value: date) -> float:
    if not isinstance(value, datetime):
        value = datetime(value.year, value.month, value.day)
    return (value.replace(tzinfo=None) - EPOCH) / timedelta(days=1)


def _parse(text: str, order: str | None) -> Moment | None:
    if match := _DAY_AND_MONTH.fullmatch(text):
        day, month = ("b", "a") if order == "mdy" else ("a", "b")
        return _from_parts({**match.groupdict(), "day": match[day], "month": match[month]})
    for spelling in _SPELLINGS:
        if (match := spelling.fullmatch(text)) and (moment := _from_parts(match.groupdict())):
            return moment
    if _NUMBER.fullmatch(text):
        return Moment(float(text.replace(",", ".")), "number")
    if match := _NUMBERED.fullmatch(text):
        return Moment(float(match["number"]), match["prefix"])
    return Moment(_days(datetime.fromisoformat(text.upper())), "date")


def _from_parts(parts: dict[str, Any]) -> Moment | None:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900  # The POSIX rule.
    if "week" in parts:
        return Moment(_days(date.fromisocalendar(year, int(parts["week"]), 1)), "date")
    months = 3 if "quarter" in parts else 6 if "half" in parts else 1
    if "name" in parts:
        named = [index for index, name in enumerate(_MONTHS, 1) if name.startswith(parts["name"])]
        if not named:
            return None
        month = named[0]
    else:
        number = int(parts.get("month") or parts.get("quarter") or parts["half"])
        month = (number - 1) * months + 1
    if "day" in parts:
        hour, minute, second = (int(parts.get(unit) or 0) for unit in ("hour", "minute", "second"))
        return Moment(_days(datetime(year, month, int(parts["day"]), hour, minute, second)), "date")
    years_on, last = divmod(month - 1 + months, 12)
    return Moment(_days(date(year, month, 1)), "date", _days(date(year + years_on, last + 1, 1)))

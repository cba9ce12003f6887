"""Periods as people spell them, placed on one number line."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from fdid_polars.base.errors import PanelError
from fdid_polars.base.phrases import argument

EPOCH = datetime(1970, 1, 1)
_MONTHS = [
    names.split()
    for names in (
        "january januar janvier enero gennaio janeiro janner",
        "february februar fevrier febrero febbraio fevereiro",
        "march marz mrz maerz mars marzo marco maart mrt",
        "april avril abril aprile",
        "may mai mayo maggio maio mei",
        "june juni juin junio giugno junho",
        "july juli juillet julio luglio julho",
        "august aout agosto augustus",
        "september septembre septiembre settembre setembro",
        "october oktober octobre octubre ottobre outubro",
        "november novembre noviembre novembro",
        "december dezember decembre diciembre dicembre dezembro",
    )
]
_YEAR = r"(?P<year>\d{4})"
_NAME = r"(?P<name>[a-z]{3,10})"
_GAP = r"[-/._, ]*"
_CLOCK = (
    r"(?:,?[ t:](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.0+)?)?"
    r" ?(?P<noon>[ap]m)?)?"
)
_DAY_AND_MONTH = re.compile(
    rf"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<year>\d{{4}}|\d\d){_CLOCK}"
)
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[-/.] ?(?P<month>\d\d?)[-/.] ?(?P<day>\d\d?)\.?{_CLOCK}",
        rf"{_YEAR}年(?P<month>\d\d?)月(?:(?P<day>\d\d?)日)?",
        rf"{_YEAR}(?:[-/_:]|[- ]?m)(?P<month>\d\d?)",
        r"(?P<month>0?[1-9]|1[0-2])[-/.](?P<year>(?:19|20)\d\d)",
        rf"{_YEAR}[-/._: ]*(?:q|qtr ?|t)(?P<quarter>[1-4])",
        rf"[qt](?P<quarter>[1-4]){_GAP}{_YEAR}",
        r"q(?P<quarter>[1-4])[-/ ']+(?P<year>\d\d)",
        rf"(?P<quarter>[1-4])q{_GAP}(?P<year>\d{{4}}|\d\d)",
        rf"{_YEAR}{_GAP}[hs](?P<half>[12])",
        rf"[hs](?P<half>[12]){_GAP}{_YEAR}",
        rf"{_YEAR}{_GAP}w(?P<week>\d\d?)",
        rf"{_NAME}{_GAP}(?P<year>\d{{4}}|(?<=-)\d\d)",
        rf"{_YEAR}{_GAP}{_NAME}(?:[-/ ](?P<day>\d\d?))?",
        rf"(?P<day>\d\d?){_GAP}{_NAME}{_GAP}(?P<year>\d{{4}}|\d\d){_CLOCK}",
        rf"{_NAME}\.?[- ](?P<day>\d\d?),?[- ]{_YEAR}{_CLOCK}",
    )
]
_FRILLS = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |(?<=\d)(st|nd|rd|th)\b|(?<=\d)年$|[\u0300-\u036f]"
)
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?(e[+-]?\d+)?|inf|infinity)")
_NUMBERED = re.compile(r"(?P<prefix>[a-z]+)[ _]?(?P<number>\d+)")
_TWO_YEARS = re.compile(r"(?:[a-z]{2} ?)?(?P<first>\d{4})[-/\u2013](?P<second>\d{4}|\d\d)")
TWO_YEARS = "two years"


@dataclass(frozen=True)
class Moment:
    key: float
    """The number itself, or days since 1970 on the local clock."""
    scale: str
    """'date', 'number', or the word before the number in labels such as 'wave 3'."""
    end: float | None = None
    """Where a week, month, quarter or half-year ends."""
    instant: float | None = None
    """Days since 1970 in UTC, if the zone is known."""


def to_moment(value: Any, order: str | None, two_years: bool = False) -> Moment | None:
    """The moment that a number, date or text stands for; None if it is none.

    With ``two_years``, 2010-11 is a school or fiscal year, and not November.
    """
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if type(value).__name__ == "Period":
        return Moment(days_of(value.start_time), "date", days_of((value + 1).start_time))
    if isinstance(value, date):
        return None if value != value else _from_date(value)
    if isinstance(value, Real | Decimal):
        return None if math.isnan(value) else Moment(float(value), "number")
    text = _plain(str(value))
    if two_years and spans_two_years(text):
        return Moment(float(re.findall(r"\d{4}", text)[0]), TWO_YEARS)
    try:
        return _parse(text, order)
    except (ValueError, OverflowError):  # A 13th month, a 31 April.
        return None


def spans_two_years(text: str) -> bool:
    match = _TWO_YEARS.fullmatch(_plain(text))
    return match is not None and str(int(match["first"]) + 1).endswith(match["second"])


def to_datetime(key: float) -> datetime:
    return EPOCH + timedelta(milliseconds=round(key * 86_400_000))


def days_of(value: date) -> float:
    if not isinstance(value, datetime):
        value = datetime(value.year, value.month, value.day)
    return (datetime.combine(value.date(), value.time()) - EPOCH) / timedelta(days=1)


def month_start(months: int) -> float:
    """The first day of a month that is counted from the year 0."""
    first = np.datetime64(months - 12 * EPOCH.year, "M").astype("datetime64[D]")
    return float(first.astype(np.int64))


def day_month_order(values: Iterable[Any], column: str) -> str:
    """Whether dates such as 01/03/2011 put the day first, as far as they show it."""
    values = list(values)
    texts = (_plain(value) for value in values if isinstance(value, str))
    found = [match for text in texts if (match := _DAY_AND_MONTH.fullmatch(text))]
    day_first, month_first = ([one[0] for one in found if int(one[at]) > 12] for at in "ab")
    if day_first and month_first:
        raise PanelError(
            f"Beside column {column!r}, {min(day_first)!r} puts the day first and "
            f"{min(month_first)!r} the month. Write all dates one way, such as 2011-03-01."
        )
    if day_first or month_first:
        return "dmy" if day_first else "mdy"
    unclear = sorted(match[0] for match in found if int(match["a"]) != int(match["b"]))
    parts = [(match["year"], int(match["a"]), int(match["b"])) for match in found]
    same_sequence = sorted(parts) == sorted(parts, key=lambda part: (part[0], part[2], part[1]))
    # Dotted dates put the day first by custom; rely on that only where the sequence does not.
    if not unclear or (same_sequence and all(match["mark"] == "." for match in found)):
        return "dmy"
    dated = sum(bool((one := to_moment(value, "dmy")) and one.key) for value in values)
    if len({part[1:] for part in parts}) == 1 and dated == len(found):
        return "dmy"  # All dates fall on one day of the year, so only their years matter.
    raise PanelError(
        f"In column {column!r}, {unclear[0]!r} could put the day or the month first. Settle it "
        f"with {argument('date_order', 'dmy')} or {argument('date_order', 'mdy')}."
    )


def _plain(text: str) -> str:
    return _FRILLS.sub("", " ".join(unicodedata.normalize("NFKD", text).lower().split()))


def _from_date(value: date) -> Moment:
    if not isinstance(value, datetime) or (offset := value.utcoffset()) is None:
        return Moment(days_of(value), "date")
    local = datetime.combine(value.date(), value.time()) - EPOCH
    return Moment(days_of(value), "date", instant=(local - offset) / timedelta(days=1))


def _parse(text: str, order: str | None) -> Moment | None:
    if text.startswith("0000-00-00"):  # MySQL's date for none.
        return Moment(0.0, "number")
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
    return _from_date(datetime.fromisoformat(re.sub(" ?(UTC|GMT)$", "Z", text.upper())))


def _from_parts(parts: dict[str, Any]) -> Moment | None:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900  # The POSIX rule.
    if "week" in parts:
        monday = days_of(date.fromisocalendar(year, int(parts["week"]), 1))
        return Moment(monday, "date", monday + 7)
    months = 3 if "quarter" in parts else 6 if "half" in parts else 1
    if "name" in parts:
        named = [
            index
            for index, names in enumerate(_MONTHS, 1)
            if any(name.startswith(parts["name"]) for name in names)
        ]
        if len(named) != 1:
            return None
        month = named[0]
    else:
        number = int(parts.get("month") or parts.get("quarter") or parts["half"])
        month = (number - 1) * months + 1
    if parts.get("day"):
        hour, minute, second = (int(parts.get(unit) or 0) for unit in ("hour", "minute", "second"))
        if parts.get("noon"):
            hour = hour % 12 + 12 * (parts["noon"] == "pm")
        return _from_date(datetime(year, month, int(parts["day"]), hour, minute, second))
    return Moment(
        days_of(date(year, month, 1)), "date", month_start(12 * year + month - 1 + months)
    )

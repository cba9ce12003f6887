"""Numbers that stand for dates: 2011, 20113, 201103, 20110301, or a spreadsheet's 40603."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Protocol

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.io.dates import days_of, month_start, to_datetime, to_moment

_FIRST_YEAR, _LAST_YEAR = 1600, 2400
MONTH_DAYS = 365.25 / 12


class Coding(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def days(self) -> float:
        """About how long the period is that one code names; 0 for a point in time."""

    def day(self, code: float) -> float | None:
        """Days since 1970, or None if the number is no such code."""

    def code(self, day: float) -> float:
        """A day inside a period falls between its code and the next."""


@dataclass(frozen=True)
class Years:
    name = "years"
    days = 365.25

    def day(self, code: float) -> float | None:
        if not _FIRST_YEAR <= code <= _LAST_YEAR:
            return None
        return _day_of_month(12 * float(exact_months(np.array(code))))

    def code(self, day: float) -> float:
        return _month_of_day(day) / 12


@dataclass(frozen=True)
class PartsOfYears:
    """The year, and then the number of the quarter or month: 20113, 201103 or 2011.03."""

    name: str
    months: int
    base: int
    divisor: int = 1

    @property
    def days(self) -> float:
        return self.months * MONTH_DAYS

    def day(self, code: float) -> float | None:
        digits = code * self.divisor
        year, part = divmod(round(digits), self.base)
        is_whole = abs(digits - round(digits)) < 0.03  # Float32 holds 2011.03 no better.
        if is_whole and _FIRST_YEAR <= year <= _LAST_YEAR and 1 <= part <= 12 // self.months:
            return month_start(12 * year + (part - 1) * self.months)
        return None

    def code(self, day: float) -> float:
        year, month = divmod(_month_of_day(day), 12)
        return (year * self.base + month / self.months + 1) / self.divisor


@dataclass(frozen=True)
class Weeks:
    name = "years and weeks"
    days = 7.0

    def day(self, code: float) -> float | None:
        year, week = divmod(code, 100)
        if code % 1 or not (_FIRST_YEAR <= year <= _LAST_YEAR and 1 <= week <= 53):
            return None
        return days_of(date.fromisocalendar(int(year), 1, 1)) + 7 * (week - 1)

    def code(self, day: float) -> float:
        year, week, weekday = to_datetime(day).isocalendar()
        return 100 * year + week + (weekday - 1 + day % 1) / 7


@dataclass(frozen=True)
class Days:
    name = "years, months and days"
    days = 0.0

    def day(self, code: float) -> float | None:
        year, month, day = int(code // 10_000), int(code // 100 % 100), int(code % 100)
        if not _FIRST_YEAR <= year <= _LAST_YEAR:
            return None
        try:
            return days_of(date(year, month, day)) + code % 1
        except ValueError:
            return None

    def code(self, day: float) -> float:
        moment = to_datetime(day)
        return 10_000 * moment.year + 100 * moment.month + moment.day + day % 1


@dataclass(frozen=True)
class DayCount:
    name: str
    origin: int
    per_day: int = 1
    lowest: float = -40_000
    highest: float = 80_000
    days = 0.0

    def day(self, code: float) -> float | None:
        is_code = self.lowest <= code / self.per_day <= self.highest
        return code / self.per_day + self.origin if is_code else None

    def code(self, day: float) -> float:
        return (day - self.origin) * self.per_day


@dataclass(frozen=True)
class MonthCount:
    name: str
    months: int

    @property
    def days(self) -> float:
        return self.months * MONTH_DAYS

    def day(self, code: float) -> float | None:
        month = 12 * 1960 + code * self.months
        return _day_of_month(month) if _FIRST_YEAR <= month / 12 <= _LAST_YEAR else None

    def code(self, day: float) -> float:
        return (_month_of_day(day) - 12 * 1960) / self.months


@dataclass(frozen=True)
class WeekCount:
    """Each of Stata's years has 52 weeks, and the first starts on 1 January."""

    name = "Stata's weeks since 1960"
    days = 7.0

    def day(self, code: float) -> float | None:
        year, week = divmod(code + 52 * 1960, 52)
        return month_start(12 * int(year)) + 7 * week if _FIRST_YEAR <= year <= _LAST_YEAR else None

    def code(self, day: float) -> float:
        year = to_datetime(day).year
        return 52 * (year - 1960) + min((day - month_start(12 * year)) / 7, 51.99)


STATA_WEEKS = WeekCount()
YEARS, WEEKS, DAYS = Years(), Weeks(), Days()
QUARTERS = PartsOfYears("years and quarters", 3, 10)
MONTHS = PartsOfYears("years and months", 1, 100)
SERIAL = DayCount("a spreadsheet's dates", -25_569, lowest=25_569, highest=55_000)
"""From 1970 to 2050; other numbers are more likely to count something else."""
ANY_SERIAL = DayCount(SERIAL.name, SERIAL.origin, lowest=1)
UNIX_TIMES = tuple(
    DayCount(f"{name} since 1970", 0, 86_400 * 1000**power, lowest=1_200, highest=40_000)
    for power, name in enumerate(("seconds", "milliseconds", "microseconds", "nanoseconds"))
)
WITH_YEAR: tuple[Coding, ...] = (YEARS, QUARTERS, MONTHS, DAYS)
AFTER_THE_POINT = (PartsOfYears(QUARTERS.name, 3, 10, 10), PartsOfYears(MONTHS.name, 1, 100, 100))
SHORT_COUNTS: tuple[Coding, ...] = (
    MonthCount("Stata's months since 1960", 1),
    MonthCount("Stata's quarters since 1960", 3),
    MonthCount("Stata's half-years since 1960", 6),
    STATA_WEEKS,
    DayCount("days since 1960", -3653),
    DayCount("days since 1970", 0),
)
COUNTS = (ANY_SERIAL, *UNIX_TIMES, *SHORT_COUNTS)
"""Codings that only the dates in another column can tell apart."""


def exact_months(years: Floats) -> Floats:
    """Fractions of years, where 2010.08 and 2010.083 are February again."""
    exact = np.round(12 * years) / 12
    is_rounded = np.any([years == np.round(exact, digits) for digits in (2, 3, 4)], axis=0)
    return np.where(is_rounded, exact, years)


def fits(coding: Coding, codes: Sequence[float]) -> bool:
    return all(coding.day(code) is not None for code in codes)


def coding_with_year(codes: Sequence[float]) -> Coding | None:
    candidates: tuple[Coding, ...] = (*AFTER_THE_POINT, *WITH_YEAR, WEEKS)
    return next((coding for coding in candidates if fits(coding, codes)), None)


def names_period(given: Any, period: Any) -> bool:
    """Whether a user's spelling, in any coding, means this period of a study."""
    one, other = to_moment(given, None), to_moment(period, None)
    if one is None or other is None:
        return False
    if one.scale == other.scale:
        zoned = one.instant is not None and other.instant is not None
        return one.instant == other.instant if zoned else one.key == other.key
    number, day = sorted((one, other), key=lambda moment: moment.scale == "date")
    return day.scale == "date" and any(
        coding.day(number.key) == day.key for coding in (*WITH_YEAR, SERIAL)
    )


def is_all_nines(code: float) -> bool:
    return code >= 9999 and set(f"{code:.0f}") == {"9"}


def is_filler(code: float) -> bool:
    """A number such as 9999 or 10000, which means "never" unless it is a date."""
    return is_all_nines(code) or (code >= 3000 and not f"{code:.0f}"[1:].strip("0"))


def _day_of_month(month: float) -> float:
    whole = math.floor(month + 1e-6)
    start, end = month_start(whole), month_start(whole + 1)
    return start + (end - start) * (month - whole) * (month - whole > 1e-6)


def _month_of_day(day: float) -> float:
    moment = to_datetime(day)
    month = 12 * moment.year + moment.month - 1
    if moment.year > _LAST_YEAR:
        return month
    start, end = month_start(month), month_start(month + 1)
    return month + (day - start) / (end - start)

"""The periods of a panel: their order, their names, their lengths and the gaps between them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import time, timedelta, timezone
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Array, Floats, Ints
from fdid_polars.base.errors import PanelError
from fdid_polars.io import codings
from fdid_polars.io.codings import Coding
from fdid_polars.io.dates import to_datetime
from fdid_polars.io.spans import Calendar

MAX_PERIODS = 2500
_DATE_ROUNDING = 1e-9
_YEARS_1_TO_9999 = (-719_162, 2_932_500)


class UnseenPeriod(Exception):
    """A row's time is not among the periods, which were guessed from the first rows."""


@dataclass(frozen=True)
class TimeAxis:
    """How the time column was written. Keys are numbers, or days since 1970 (in UTC, if zoned)."""

    column: str
    scale: str
    spellings: Mapping[float, str] = field(default_factory=dict)
    ends: Mapping[float, float] = field(default_factory=dict)
    zone: str | None = None
    local_times: Mapping[float, float] = field(default_factory=dict)
    """For text with offsets from UTC, what the local clock showed."""
    untyped: bool = False
    coding: Coding | None = None
    """What the numbers stand for, where adoption dates showed it."""
    adoption_days: float = 0.0
    """How long a stretch the vaguest adoption date names."""
    assumption: str | None = None
    """What had to be assumed to place the adoption dates."""
    assumes_midnights: bool = True
    """False where a midnight is beyond doubt: it names a day, and so do the periods."""


def check_period_count(count: int, column: str) -> None:
    if count > MAX_PERIODS:
        raise PanelError(
            f"Column {column!r} has more than {MAX_PERIODS:,} distinct values, the limit on "
            "periods. Check that time and unit are not swapped, and round raw timestamps to the "
            "period that you study, with one row for each unit and period."
        )


@dataclass(frozen=True, eq=False)
class Periods:
    """Sorted periods, numbered from 0."""

    axis: TimeAxis
    keys: Floats

    @classmethod
    def of(cls, axis: TimeAxis, keys: Array) -> Periods:
        distinct = np.unique(keys.astype(np.float64))
        check_period_count(len(distinct), axis.column)
        if not np.isfinite(distinct).all():
            raise PanelError(f"Column {axis.column!r} holds an infinite time; remove those rows.")
        if axis.scale == "number" and (distinct % 1).any():
            _check_fractions(distinct, axis.column)
        if axis.scale == "date" and (np.clip(distinct, *_YEARS_1_TO_9999) != distinct).any():
            raise PanelError(
                f"Column {axis.column!r} holds a date at the end of the calendar, which is no "
                "period; correct it, or remove those rows."
            )
        return cls(axis, distinct)

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def values(self) -> list[Any]:
        """Each period as the user wrote it, but for a spreadsheet's dates."""
        keys = self.keys.tolist()
        if self.axis.spellings:
            return [self.axis.spellings[key] for key in keys]
        if self.axis.scale != "date" and self.coding not in (codings.SERIAL, codings.ANY_SERIAL):
            return [int(key) for key in keys] if self._whole else list(keys)
        assert self.calendar is not None
        moments = [to_datetime(day) for day in self.calendar.times.tolist()]
        if len(set(moments)) < len(moments):  # The clocks went back.
            return [
                moment.replace(tzinfo=timezone(timedelta(minutes=round(1440 * offset))))
                for moment, offset in zip(moments, self.calendar.times - self.keys, strict=True)
            ]
        midnight = all(moment.time() == time() for moment in moments)
        return [moment.date() if midnight else moment for moment in moments]

    def label(self, period: int) -> str:
        return period_label(self.values[period])

    def index_of(self, keys: Array) -> Ints:
        if self._table is not None and keys.dtype.kind in "iu":
            if len(keys) and (keys.min() < self.keys[0] or keys.max() > self.keys[-1]):
                raise UnseenPeriod
            index = np.subtract(keys, int(self.keys[0]), dtype=np.int64, casting="unsafe")
            if len(self._table) == len(self):
                return np.asarray(index)
            index = self._table.take(index)
            seen = index.min(initial=0) >= 0
        else:
            index = np.minimum(np.searchsorted(self.keys, keys), len(self) - 1)
            seen = np.array_equal(self.keys[index], keys)
        if not seen:
            raise UnseenPeriod
        return np.asarray(index)

    @cached_property
    def coding(self) -> Coding | None:
        """The dates that the numbers stand for, where every one fits."""
        keys = self.keys.tolist()
        if self.axis.scale != "number" or self.axis.coding is not None:
            return self.axis.coding
        if coding := codings.coding_with_year(keys):
            return coding
        for count in (codings.SERIAL, *codings.UNIX_TIMES):
            if codings.fits(count, keys):
                is_typical = count is codings.SERIAL and self.axis.untyped
                if is_typical or Calendar(np.array(list(map(count.day, keys)))).is_regular:
                    return count
        return None

    @cached_property
    def calendar(self) -> Calendar | None:
        keys = self.keys.tolist()
        if self.coding is not None:
            return Calendar(np.array([self.coding.day(key) for key in keys]))
        if self.axis.scale != "date":
            return None
        if self.axis.zone is None:
            return Calendar(np.array([self.axis.local_times.get(key, key) for key in keys]))
        instants = pl.Series(map(to_datetime, keys)).dt.replace_time_zone("UTC")
        local = instants.dt.convert_time_zone(self.axis.zone).dt.replace_time_zone(None)
        return Calendar(local.dt.epoch("ms").to_numpy() / 86_400_000)

    @cached_property
    def spans(self) -> tuple[Floats, Floats]:
        """The keys at which each period starts and ends."""
        keys, calendar, coding = self.keys, self.calendar, self.coding
        if self.axis.ends:
            return keys, np.array([self.axis.ends.get(key, key) for key in keys.tolist()])
        if isinstance(coding, codings.PartsOfYears):
            return keys, keys + 1 / coding.divisor
        if calendar is None or (coding is not None and coding.days):
            return keys, keys + np.diff(keys).min(initial=1)
        if not calendar.is_daily_or_longer:
            return keys, keys + np.diff(keys).min(initial=np.inf)
        starts, ends = calendar.spans()
        if coding is not None:
            return np.vectorize(coding.code)(starts), np.vectorize(coding.code)(ends)
        return starts + (keys - calendar.times), ends + (keys - calendar.times)

    @cached_property
    def positions(self) -> Floats:
        """True distances from the first period, in units of the commonest step."""
        steps = np.diff(self._places)
        ratios, counts = np.unique(np.round(steps / steps.min(), 2), return_counts=True)
        usual = np.median(steps[np.round(steps / steps.min(), 2) == ratios[counts.argmax()]])
        relative = steps / usual
        snapped = np.where(np.abs(relative - relative.round()) < 0.01, relative.round(), relative)
        return np.concatenate([[0.0], np.cumsum(np.where(snapped > 0, snapped, relative))])

    def on_even_scale(self, dates: Floats) -> tuple[Floats, Floats]:
        """Dates after the last period, and the periods, on a scale where equal steps are equal.

        That is days for codes such as 201112, and working days where the periods skip weekends.
        """
        if self.calendar is None or not self.calendar.is_daily_or_longer:
            return dates, self.keys
        days, own = dates.copy(), self.calendar.times
        late = np.isfinite(dates) & (dates > self.keys[-1])
        if self.coding is not None:
            found = (self.coding.day(date) for date in dates[late].tolist())
            days[late] = [np.inf if day is None else day for day in found]
        whole = np.floor(own).astype("datetime64[D]")
        if np.diff(own).min(initial=2) < 1.5 and len(own) > 5 and np.is_busday(whole).all():
            late &= np.abs(days) < _YEARS_1_TO_9999[1]
            days[late] = np.busday_count(whole[0], np.floor(days[late]).astype("datetime64[D]"))
            own = np.busday_count(whole[0], whole).astype(np.float64)
        return days, own

    def first_gap(self) -> tuple[str, str] | None:
        """The periods around it. Where codes may be the cause, it says how they are read."""
        steps = np.diff(self.positions)
        if not len(uneven := np.flatnonzero(np.abs(steps - 1) > 1e-9)):
            return None
        at, reading = int(uneven[0]), None
        if isinstance(self.coding, codings.PartsOfYears | codings.Weeks):
            reading = self.coding.name
        elif self.axis.scale == "number" and (self.calendar is None or steps.max() > 30):
            reading = "plain numbers"
        note = f" (read as {reading}; if they code other dates, write the dates)" * bool(reading)
        return self.label(at), self.label(at + 1) + note

    @property
    def slack(self) -> float:
        """How far rounding may move a key: Float32 dates such as 2011.1 are the worst."""
        if self.axis.scale == "date":
            return _DATE_ROUNDING
        if self._whole:
            return 0.0
        return float(min(2e-7 * np.abs(self.keys).max(), np.diff(self.keys).min(initial=1) / 100))

    @property
    def _places(self) -> Floats:
        keys, calendar = self.keys, self.calendar
        if self.coding is codings.YEARS:
            months = np.round(12 * keys)  # Months are often written to two or three decimals.
            is_monthly = np.abs(keys - months / 12).max() < 0.0051 and np.diff(months).all()
            return months if is_monthly else keys
        if self.coding is codings.WEEKS:  # Not all calendars give a year its 53rd week.
            is_extra = keys % 100 == 53
            return np.asarray(52 * (keys // 100) + keys % 100 + np.cumsum(is_extra) - is_extra)
        return calendar.places if calendar is not None and calendar.is_daily_or_longer else keys

    @cached_property
    def _whole(self) -> bool:
        return bool((self.keys == self.keys.round()).all())

    @cached_property
    def _table(self) -> Ints | None:
        span = self.keys[-1] - self.keys[0]
        if not self._whole or span > 1e6 or np.abs(self.keys).max() > 2**52:
            return None
        table = np.full(int(span) + 1, -1)
        table[(self.keys - self.keys[0]).astype(np.int64)] = np.arange(len(self))
        return table


def period_label(value: Any) -> str:
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def _check_fractions(keys: Floats, column: str) -> None:
    steps = np.diff(keys)
    close = (steps < 2e-7 * np.abs(keys[1:])) & (steps < steps.max(initial=0) / 500)
    if close.any():
        one, other = keys[close.argmax() :][:2].tolist()
        raise PanelError(
            f"Column {column!r} holds {one!r} and {other!r}, which differ only by rounding. Round "
            "the column, and the adoption dates with it."
        )
    hundredths = set(np.round(keys % 1 * 100, 1).tolist())
    tenths = hundredths & set(range(20, 100, 10))
    if tenths and hundredths & {11, 12} and hundredths - tenths <= {10, 11, 12}:
        raise PanelError(
            f"Column {column!r} seems to hold months such as 2011.2 and 2011.12, which as numbers "
            "are out of order. Write months as 2011-02."
        )

"""The stretch of the calendar that each of a panel's dates stands for."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdid_polars.base.arrays import Floats, Ints, Mask
from fdid_polars.io.codings import STATA_WEEKS
from fdid_polars.io.dates import month_start, to_datetime

_QUARTER_HOURS = 96
_SHORTEST_MONTH = 25
"""From one month's first or last working day to the next's."""


@dataclass(frozen=True, eq=False)
class Calendar:
    times: Floats
    """Sorted days since 1970, on the local clock."""

    @cached_property
    def is_daily_or_longer(self) -> bool:
        steps = np.diff(self.times).min(initial=1)
        return bool(steps > 0.9 and np.diff(self._days).min(initial=1) > 0)

    @cached_property
    def is_regular(self) -> bool:
        """Whether the dates fall on one day of the week or of the month, as if by design."""
        weekly = len(set((self._days % 7).tolist())) == 1 and len(self.times) > 3
        return self.is_daily_or_longer and (weekly or self._same_day_of_month)

    @cached_property
    def places(self) -> Floats:
        """In months, weeks or days, so that a long month or a change of the clocks makes no gap."""
        if self._months is not None:
            return self._months.astype(np.float64)
        weeks = np.array([STATA_WEEKS.code(day) for day in self._days.tolist()])
        return self._days if (weeks % 1).any() else weeks

    def spans(self) -> tuple[Floats, Floats]:
        """Where each period starts and ends. Between two waves, the ends do not meet."""
        days, months = self._days, self._months
        if months is None:
            steps = np.diff(days)
            step = steps.min(initial=29)
            return days, days + (step if step <= 28 and not (steps % step).any() else 1)
        step = math.gcd(12, *np.diff(months).tolist())
        length = step if step in (3, 6, 12) else 1
        if (self._day_of_month <= 4).all():
            first = months
        elif (self._day_of_month >= 26).all():
            first = months - length + 1
        else:
            first = months - months % length
        starts, ends = ([month_start(one) for one in (first + by).tolist()] for by in (0, length))
        return np.array(starts), np.array(ends)

    @cached_property
    def _days(self) -> Floats:
        """23:00 is most likely the next midnight in a zone east of the clock's own."""
        quarters = self.times % 1 * _QUARTER_HOURS
        is_late: Mask = (quarters >= 72) & (np.abs(quarters - quarters.round()) < 1e-6)
        return np.asarray(np.floor(self.times) + is_late)

    @cached_property
    def _day_of_month(self) -> Ints:
        return np.array([to_datetime(day).day for day in self._days.tolist()])

    @property
    def _same_day_of_month(self) -> bool:
        is_last = all(to_datetime(day + 1).day == 1 for day in self._days.tolist())
        return is_last or len(set(self._day_of_month.tolist())) == 1

    @cached_property
    def _months(self) -> Ints | None:
        moments, steps = map(to_datetime, self._days.tolist()), np.diff(self._days)
        months = np.array([12 * moment.year + moment.month - 1 for moment in moments])
        if steps.min(initial=31) < _SHORTEST_MONTH or np.diff(months).min(initial=1) < 1:
            return None
        # Four-weekly data are even as they are.
        return months if self._same_day_of_month or (steps % 28).any() else None

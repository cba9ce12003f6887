"""Adoption dates among the periods, and the ways in which a date's place can be in doubt."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdid_polars.base.arrays import Floats, Ints, Mask
from fdid_polars.base.caching import cached
from fdid_polars.io import codings
from fdid_polars.io.codings import Coding
from fdid_polars.io.periods import Periods

_LARGEST_INT16 = 32_767


@dataclass(frozen=True, eq=False)
class Placed:
    periods: Periods
    keys: Floats
    """In the coding of the periods. NaN and infinity mean never."""
    named_days: Floats
    """How long a stretch each date names."""
    from_count: Mask
    """Read as a count of days or seconds, though the periods are not."""

    @classmethod
    def of(cls, adoption: Floats, periods: Periods) -> Placed:
        keys = adoption.astype(np.float64)
        named_days = np.full(len(keys), periods.axis.adoption_days)
        from_count = np.zeros(len(keys), dtype=bool)
        if (coding := periods.coding) is not None and periods.axis.coding is None:
            # Another number of digits is another coding.
            digits = np.floor(np.log10(np.where(keys > 0, keys, np.nan)))
            own = np.floor(np.log10(periods.keys[[0, -1]]))
            is_other = np.isfinite(digits) & ((digits < own[0]) | (digits > own[1]))
            for place in np.flatnonzero(is_other).tolist():
                keys[place], other = _recoded(float(keys[place]), coding)
                if other is not None:
                    named_days[place] = other.days
                    from_count[place] = other not in codings.WITH_YEAR
        own, exact = periods.keys, keys
        if periods.coding is codings.YEARS:
            own, exact = codings.exact_months(own), codings.exact_months(keys)
        nearest = np.minimum(np.searchsorted(own, exact - periods.slack), len(own) - 1)
        is_near = np.abs(exact - own[nearest]) <= periods.slack
        return cls(periods, np.where(is_near, periods.keys[nearest], keys), named_days, from_count)

    def effective(self, partial_period: str) -> Floats:
        """Keys such that treatment counts from the first period at or after each."""
        if partial_period == "untreated":
            return self.keys
        return np.where(self.after_period_start, self.periods.keys[self._before], self.keys)

    @cached
    def after_period_start(self) -> Mask:
        """Inside a period, and later than the date that names it."""
        ends = self.periods.spans[1][self._before] - self.periods.slack
        return np.asarray(self._is_later & (self.keys < ends) & ~self._is_period)

    @property
    def before_period_end(self) -> Mask:
        """Inside a period, and earlier than the date that names it, such as its last day."""
        keys, starts = self.periods.keys, self.periods.spans[0]
        # A day counts as a whole, whatever the hour at which it was observed.
        lead = 0.0 if self.periods.coding else 1.0
        is_earlier = self.keys <= keys.take(self._next, mode="clip") - lead
        is_inside = self.keys > starts.take(self._next, mode="clip") + self.periods.slack + lead / 9
        return np.asarray(is_earlier & is_inside & ~self._is_period & ~self.after_period_start)

    @property
    def hours_late(self) -> Mask:
        """A midnight that follows a period by hours, as if that were midnight somewhere else."""
        calendar = self.periods.calendar
        if self.periods.axis.scale != "date" or calendar is None or not calendar.is_daily_or_longer:
            return np.zeros(len(self.keys), dtype=bool)
        lag = np.where(self._is_later, self.keys - self.periods.keys[self._before], 1.0)
        local = calendar.times[self._before] + np.minimum(lag, 1.0)
        return np.asarray((lag > 1e-3) & (lag < 0.5) & (np.abs(local - local.round()) < 1e-6))

    @property
    def vague(self) -> Mask:
        """Dates that name a stretch of several periods."""
        if (calendar := self.periods.calendar) is None or not self.named_days.any():
            return np.zeros(len(self.keys), dtype=bool)
        step = np.diff(calendar.times).min(initial=np.inf)
        return np.asarray((self.named_days > 1.5 * step) & (self._next < len(calendar.times)))

    @property
    def assumed(self) -> Mask:
        """Dates whose place rests on the axis's assumption."""
        axis, finite = self.periods.axis, np.isfinite(self.keys)
        has_clock = np.where(finite, self.keys, 0) % 1 > 0
        return np.asarray(
            finite & (axis.assumption is not None) & (has_clock | axis.assumes_midnights)
        )

    @cached
    def _next(self) -> Ints:
        return np.searchsorted(self.periods.keys, self.keys)

    @cached
    def _before(self) -> Ints:
        return np.maximum(self._next - 1, 0)

    @property
    def _is_later(self) -> Mask:
        return np.asarray(self.periods.keys[self._before] < self.keys)

    @cached
    def _is_period(self) -> Mask:
        return np.asarray(self.periods.keys.take(self._next, mode="clip") == self.keys)


def _recoded(code: float, wanted: Coding) -> tuple[float, Coding | None]:
    """A date in another coding than the periods', such as 2021 or 20210315 beside 202103."""
    if not codings.is_all_nines(code) and code != _LARGEST_INT16:
        for coding in (*codings.WITH_YEAR, codings.SERIAL, *codings.UNIX_TIMES):
            if (day := coding.day(code)) is not None:
                return wanted.code(day), coding
    return (np.inf if codings.is_filler(code) else code), None

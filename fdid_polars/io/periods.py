"""The periods of a panel, and the cohort that an adoption date falls into."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import time
from functools import cached_property
from typing import Any

import numpy as np

from fdid_polars.base.arrays import Array, Floats, Ints, Mask
from fdid_polars.base.errors import PanelError
from fdid_polars.io.dates import to_datetime
from fdid_polars.spec.options import Options

MAX_PERIODS = 2500


class UnseenPeriod(Exception):
    """A row's time is not among the periods, which were guessed from the first rows."""


@dataclass(frozen=True)
class TimeAxis:
    """How the time column was written. Keys are numbers, or days since 1970."""

    column: str
    scale: str
    spellings: Mapping[float, str] = field(default_factory=dict)
    ends: Mapping[float, float] = field(default_factory=dict)


def check_period_count(count: int, column: str) -> None:
    if count > MAX_PERIODS:
        raise PanelError(
            f"Column {column!r} has more than {MAX_PERIODS:,} distinct values, the limit on "
            "periods. Check that time and unit are not swapped, and round raw timestamps to the "
            "period that you study."
        )


@dataclass(frozen=True, eq=False)
class Periods:
    """Sorted periods. A cohort is the index of its first treated period; ``never`` is the last."""

    axis: TimeAxis
    keys: Floats

    @classmethod
    def of(cls, axis: TimeAxis, keys: Array) -> Periods:
        distinct = np.unique(keys.astype(np.float64))
        check_period_count(len(distinct), axis.column)
        if not np.isfinite(distinct).all():
            raise PanelError(f"Column {axis.column!r} holds an infinite time; remove those rows.")
        return cls(axis, distinct)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def never(self) -> int:
        return len(self.keys)

    @cached_property
    def values(self) -> list[Any]:
        """Each period as the user wrote it."""
        keys = self.keys.tolist()
        if self.axis.spellings:
            return [self.axis.spellings[key] for key in keys]
        if self.axis.scale != "date":
            return [int(key) for key in keys] if self._whole else list(keys)
        moments = [to_datetime(key) for key in keys]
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

    def effective(self, adoption: Floats, options: Options) -> Floats:
        """Adoption keys as ``cohort_of`` takes them. NaN and infinity mean never."""
        if options.partial_period == "untreated":
            return adoption
        before = self.keys[np.maximum(np.searchsorted(self.keys, adoption) - 1, 0)]
        return np.where(self.starts_mid_period(adoption), before, adoption)

    def cohort_of(self, adoption: Floats) -> Ints:
        """The first period at or after each adoption date."""
        cohort = np.searchsorted(self.keys + self.slack, adoption)
        if self.axis.scale == "number" and self.keys[0] > 0:
            cohort[adoption == 0] = self.never
        return cohort

    def starts_mid_period(self, adoption: Floats) -> Mask:
        """Dates inside a month or quarter that the time column names as a whole."""
        if not self.axis.ends:
            return np.zeros(len(adoption), dtype=bool)
        before = np.maximum(np.searchsorted(self.keys, adoption) - 1, 0)
        ends = np.array([self.axis.ends.get(key, key) for key in self.keys.tolist()])
        return np.asarray((self.keys[before] < adoption) & (adoption < ends[before]))

    @cached_property
    def positions(self) -> Floats:
        """True distances from the first period, in units of the commonest step."""
        places = self.keys
        if self.axis.scale == "date" and np.diff(places).min(initial=np.inf) >= 25:
            moments = [to_datetime(key) for key in places.tolist()]
            months = np.array([12.0 * moment.year + moment.month for moment in moments])
            # Months differ in length, but four-weekly data are even as they are.
            if np.diff(months).min(initial=1) > 0 and np.ptp(np.diff(places)) > 0:
                places = months
        steps = np.diff(places)
        ratios, counts = np.unique(np.round(steps / steps.min(), 2), return_counts=True)
        usual = np.median(steps[np.round(steps / steps.min(), 2) == ratios[counts.argmax()]])
        relative = steps / usual
        snapped = np.where(np.abs(relative - relative.round()) < 0.01, relative.round(), relative)
        return np.concatenate([[0.0], np.cumsum(np.where(snapped > 0, snapped, relative))])

    def first_gap(self) -> tuple[str, str] | None:
        uneven = np.flatnonzero(np.abs(np.diff(self.positions) - 1) > 1e-9)
        return (self.label(uneven[0]), self.label(uneven[0] + 1)) if len(uneven) else None

    @cached_property
    def _whole(self) -> bool:
        return bool((self.keys == self.keys.round()).all())

    @property
    def slack(self) -> float:
        """Float32 dates such as 2011.1 must not slip into the next period."""
        if self._whole or self.axis.scale == "date":
            return 0.0
        return float(min(2e-7 * np.abs(self.keys).max(), np.diff(self.keys).min(initial=1) / 100))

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

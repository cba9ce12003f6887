"""The size of the outcome in each period, and its wild values. No period is compared to another."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fdid_polars.base.additive import added
from fdid_polars.base.arrays import Floats, Ints
from fdid_polars.kernels.units import Units, grouped

_SAMPLE = 63
_WILD = 100
"""In typical distances from the period's median."""
_FOLD = 64


@dataclass(frozen=True, eq=False)
class WildValue:
    """A period's highest or lowest value, where that is far from the others."""

    value: float
    rows: int
    distance: float
    """From the period's median, in typical distances."""
    squares: dict[int, float]
    """By group, the sum of (weight times distance from what is usual for the unit) squared."""

    def __add__(self, other: WildValue) -> WildValue:
        if self.value == other.value:
            squares = added(self.squares, other.squares)
            return replace(self, rows=self.rows + other.rows, squares=squares)
        return max(self, other, key=lambda one: sum(one.squares.values()))


@dataclass(frozen=True, eq=False)
class OutcomeProfile:
    size: Floats
    """A typical absolute value by period; NaN without one. Rounding errors are relative to it."""
    wild: dict[tuple[int, bool], WildValue]
    """By period, and whether it is the highest."""

    @classmethod
    def of(cls, units: Units, periods: int) -> OutcomeProfile:
        profile = cls(np.full(periods, np.nan), {})
        if units.period is not None:
            for period, rows in grouped(units.period):
                profile._add(units, units.outcome[rows], rows, period)
        elif len(units):
            profile._add(units, units.outcome, np.arange(len(units)), 0)
        return profile

    def __add__(self, other: OutcomeProfile) -> OutcomeProfile:
        return OutcomeProfile(np.fmin(self.size, other.size), added(self.wild, other.wild))

    def _add(self, units: Units, outcome: Floats, rows: Ints, first: int) -> None:
        sample = outcome[:: max(len(outcome) // _SAMPLE, 1)]
        median = column_medians(sample)
        distance = np.abs(sample - median)
        usual = column_medians(np.where(distance > 0, distance, np.nan))
        self.size[first : first + len(median)] = column_medians(np.abs(sample))
        for is_high, extreme in ((False, np.fmin), (True, np.fmax)):
            values = _by_column(extreme, outcome)
            distances = np.abs(values - median) / usual
            for column in np.flatnonzero(distances > _WILD).tolist():
                found = np.flatnonzero(outcome[:, column] == values[column])
                others = column_medians(np.delete(outcome[found] - median, column, axis=1).T)
                away = values[column] - median[column] - np.nan_to_num(others)
                if units.weight is not None:
                    away *= np.fmax.reduce(units.weight[rows[found]], axis=1)
                squares = np.bincount(units.group[rows[found]], away**2)
                by_group = {int(group): float(squares[group]) for group in squares.nonzero()[0]}
                count = len(found) if units.count is None else int(units.count[rows[found]].sum())
                value = WildValue(float(values[column]), count, distances[column], by_group)
                self.wild[first + column, is_high] = value


def column_medians(values: Floats) -> Floats:
    """The lower median of what is not NaN. numpy's own is slow, and warns of an empty column."""
    if not len(values):
        return np.full(values.shape[1], np.nan)
    middle = np.maximum((values == values).sum(axis=0) - 1, 0) // 2
    return np.asarray(np.sort(values, axis=0)[middle, np.arange(values.shape[1])])


def _by_column(extreme: np.ufunc, values: Floats) -> Floats:
    """Folding rows into longer ones lets numpy use vector instructions."""
    whole = len(values) - len(values) % _FOLD
    if whole:
        folded = extreme.reduce(values[:whole].reshape(whole // _FOLD, -1), axis=0)
        values = np.vstack([folded.reshape(_FOLD, -1), values[whole:]])
    return np.asarray(extreme.reduce(values, axis=0))

"""What an engine's first pass learns about a study, before any cell is laid out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fdid_polars.base.additive import Additive, added
from fdid_polars.base.arrays import Floats
from fdid_polars.io.faults import Tally

WILD = 100
"""How far from its period's median a value is wild, in typical distances."""
SAMPLE = 63
"""How many values are enough for a rough median."""


class Study(NamedTuple):
    outcome: int
    level: Any = None
    """Of ``by``, as it was read."""


@dataclass(frozen=True, eq=False)
class Counts(Additive):
    tally: Tally
    observed: Floats
    """Outcomes by period, before anyone is left out."""
    repeated: int
    """Units with an outcome in several periods."""
    lacking: Floats
    """By period, units that have an outcome there but not every covariate, weight and stratum."""


@dataclass(frozen=True, eq=False)
class Group:
    """A group's size, and the centre and range of its regressors and, last, its dose."""

    units: int
    centre: Floats
    lowest: Floats
    highest: Floats
    weight: float
    weight_squares: float
    weight_fourths: float

    def __add__(self, other: Group) -> Group:
        units = self.units + other.units
        return Group(
            units=units,
            centre=self.centre + (other.centre - self.centre) * (other.units / units),
            lowest=np.fmin(self.lowest, other.lowest),
            highest=np.fmax(self.highest, other.highest),
            weight=self.weight + other.weight,
            weight_squares=self.weight_squares + other.weight_squares,
            weight_fourths=self.weight_fourths + other.weight_fourths,
        )

    @property
    def dose(self) -> float | None:
        """None if it varies."""
        return float(self.lowest[-1]) if self.lowest[-1] == self.highest[-1] else None

    @property
    def evenness(self) -> float:
        """1 if all units add alike to a variance, and less as their weights differ."""
        return float(np.square(self.weight_squares) / self.weight_fourths / self.units)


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

    def __add__(self, other: OutcomeProfile) -> OutcomeProfile:
        return OutcomeProfile(np.fmin(self.size, other.size), added(self.wild, other.wild))


@dataclass(frozen=True, eq=False)
class Census(Additive):
    counts: Counts
    groups: dict[int, Group]
    profile: OutcomeProfile


@dataclass(frozen=True, eq=False)
class Censuses(Additive):
    studies: dict[Study, Census]
    row_faults: Tally
    without_level: int

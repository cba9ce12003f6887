"""Distributions of a standardised curve's extreme: they give critical values and p-values."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Protocol

import numpy as np
import scipy

from fdid_polars.base.arrays import Floats
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.phrases import argument

_UNREACHABLE = 1e12


class Distribution(Protocol):
    def tail(self, value: float) -> float:
        """The chance of exceeding the value."""

    def critical(self, chance: float) -> float:
        """The value that is exceeded with this chance; infinite if there is none."""


def check_alpha(alpha: float) -> None:
    if not (isinstance(alpha, Real) and 0 < alpha < 0.5):
        raise ArgumentError(
            f"{argument('alpha', alpha)} must lie strictly between 0 and 0.5; for 95% bands pass "
            f"{argument('alpha', 0.05)}."
        )


@dataclass(frozen=True)
class Student:
    """One t statistic (normal without df), or the Bonferroni bound on several."""

    df: float | None
    count: int = 1

    def tail(self, value: float) -> float:
        return min(self.count * float(self.tails(np.asarray(value))), 1.0)

    def tails(self, values: Floats) -> Floats:
        """Of one statistic, at many values."""
        tails = (
            scipy.special.ndtr(-values)
            if self.df is None
            else scipy.special.stdtr(self.df, -values)
        )
        return np.asarray(tails)

    def critical(self, chance: float) -> float:
        each = chance / self.count
        return -float(
            scipy.special.ndtri(each) if self.df is None else scipy.special.stdtrit(self.df, each)
        )


@dataclass(frozen=True)
class KacRice:
    """P(sup > u) <= P(t > u) + L / (2 pi) (1 + u^2 / df)^(-df / 2) (Liebl and Reimherr 2023)."""

    df: float | None
    length: float
    points: int | None
    """On finitely many points, Bonferroni's bound holds too, and the smaller one is taken."""
    worsley: bool = False
    """The exponent -(df - 1) / 2, for a variance whose error changes along the curve."""
    overstated: float = 1.0
    """The factor by which the standard errors are known to be too large."""

    def tail(self, value: float) -> float:
        if value <= 0:
            return 1.0
        # A sup band is never narrower than the pointwise one.
        return max(self._bound(value * self.overstated), Student(self.df).tail(value))

    def _bound(self, value: float) -> float:
        decay = -value * value / 2
        if self.df is not None:
            decay = -(self.df - self.worsley) / 2 * math.log1p(value * value / self.df)
        bound = Student(self.df).tail(value) + self.length / (2 * math.pi) * math.exp(decay)
        return min(bound, Student(self.df, self.points).tail(value) if self.points else 1.0)

    def critical(self, chance: float) -> float:
        low = high = max(Student(self.df).critical(chance), 1e-9)
        while self.tail(high) > chance:
            high *= 2
            if high > _UNREACHABLE:
                return math.inf
        return (
            low
            if high == low
            else scipy.optimize.brentq(lambda u: self.tail(u) - chance, low, high)
        )


@dataclass(frozen=True, eq=False)
class Bootstrap:
    sample: Floats
    """Sorted."""
    floor: Student | None = None

    def tail(self, value: float) -> float:
        above = len(self.sample) - int(np.searchsorted(self.sample, value))
        share = (above + 1) / (len(self.sample) + 1)
        return max(share, self.floor.tail(value)) if self.floor else share

    def critical(self, chance: float) -> float:
        above = math.floor(chance * (len(self.sample) + 1) + 1e-9)
        if above < 1:
            raise ArgumentError(
                f"alpha is too small for this many draws; raise {argument('draws')} or "
                f"{argument('alpha')}."
            )
        value = float(self.sample[-above])
        return max(value, self.floor.critical(chance)) if self.floor else value


@dataclass(frozen=True, eq=False)
class Studentised:
    """Normal draws, for errors that are estimated with few degrees of freedom.

    A level of the t process stands for the level of the normal one that is as hard to reach, by
    the formula for each.
    """

    normal: Distribution
    formula: KacRice | Student

    def tail(self, value: float) -> float:
        chance = self.formula.tail(value)
        if chance >= 1:
            return 1.0
        drawn = self.normal.tail(self._if_known.critical(max(chance, 1e-300)))
        return max(drawn, self._floor.tail(value)) if self._floor else drawn

    def critical(self, chance: float) -> float:
        level = self.normal.critical(chance)
        value = self.formula.critical(self._if_known.tail(level))
        return max(value, self._floor.critical(chance)) if self._floor else value

    @property
    def _if_known(self) -> KacRice | Student:
        if isinstance(self.formula, KacRice):
            return KacRice(None, self.formula.length, self.formula.points)
        return Student(None)

    @property
    def _floor(self) -> Student | None:
        """A supremum is never below one of its points."""
        return Student(self.formula.df) if isinstance(self.formula, KacRice) else None

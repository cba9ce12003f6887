"""Distributions of a standardised curve's extreme: they give critical values and p-values."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Protocol

import numpy as np
from scipy import optimize, special

from fdid_polars.base.arrays import Floats, square_root
from fdid_polars.base.errors import ArgumentError
from fdid_polars.inference.splines import Segment

_DRAWS = {"parametric": (10_000, 20_000), "multiplier": (1_000, 2_000)}  # Least, and default.
_BOOTSTRAP_POINTS = 400
_TILE = 1 << 18


class Distribution(Protocol):
    def tail(self, value: float) -> float:
        """The chance of exceeding the value."""

    def critical(self, chance: float) -> float:
        """The value that is exceeded with this chance."""


def check_alpha(alpha: float) -> None:
    if not (isinstance(alpha, Real) and 0 < alpha < 0.5):
        raise ArgumentError(
            f"alpha={alpha!r} must lie strictly between 0 and 0.5; for 95% bands pass alpha=0.05."
        )


def checked_draws(method: str, draws: int | None, seed: int) -> int:
    if not (isinstance(seed, Integral) and 0 <= seed < 2**64):
        raise ArgumentError(f"seed={seed!r} must be a whole number from 0 to 2**64 - 1.")
    if method not in _DRAWS:
        return 0
    least, default = _DRAWS[method]
    if draws is not None and not (isinstance(draws, Integral) and draws >= least):
        raise ArgumentError(f"draws={draws!r} is too few: the {method} bootstrap needs {least:,}.")
    return int(draws or default)


@dataclass(frozen=True)
class Student:
    """One t statistic (normal without df), or the Bonferroni bound on several."""

    df: float | None
    count: int = 1

    def tail(self, value: float) -> float:
        one = special.ndtr(-value) if self.df is None else special.stdtr(self.df, -value)
        return min(self.count * float(one), 1.0)

    def critical(self, chance: float) -> float:
        each = chance / self.count
        return -float(special.ndtri(each) if self.df is None else special.stdtrit(self.df, each))


@dataclass(frozen=True)
class KacRice:
    """P(sup > u) <= P(t > u) + L / (2 pi) (1 + u^2 / df)^(-df / 2) (Liebl and Reimherr 2023)."""

    df: float | None
    length: float
    points: int | None
    """On finitely many points, Bonferroni's bound holds too, and the smaller one is taken."""

    def tail(self, value: float) -> float:
        if value <= 0:
            return 1.0
        square = value * value
        decay = -square / 2 if self.df is None else -self.df / 2 * math.log1p(square / self.df)
        bound = Student(self.df).tail(value) + self.length / (2 * math.pi) * math.exp(decay)
        return min(bound, Student(self.df, self.points).tail(value) if self.points else 1.0)

    def critical(self, chance: float) -> float:
        low = high = Student(self.df).critical(chance)
        while self.tail(high) > chance:
            high *= 2
        return low if high == low else optimize.brentq(lambda u: self.tail(u) - chance, low, high)

    @classmethod
    def of(cls, segment: Segment, df: float | None) -> KacRice:
        """L, the integral of tau, is the length of the path of a(t) F / |a(t) F| on the sphere.

        Summing arcs stays exact where the variance nearly vanishes and tau has a spike. Two curves
        form one path through a bridge at their closest point.
        """
        times = segment.points_within(4000, 16)
        directions = segment.standardised(segment.loadings, times)
        length = 0.0
        for path in directions.transpose(1, 0, 2):
            path = path[path.any(axis=1)]
            fine = _arcs(path[1:], path[:-1]).sum()
            if segment.smooth and len(path) == len(times):
                # The shortfall of chords is quadratic in the step: extrapolate it away.
                fine += (fine - _arcs(path[2::2], path[:-2:2]).sum()) / 3
            length += float(fine)
        if directions.shape[1] == 2:
            length += float(_arcs(directions[:, 0], directions[:, 1]).min())
        return cls(
            df, length, None if segment.smooth else directions.shape[0] * directions.shape[1]
        )


def _arcs(starts: Floats, ends: Floats) -> Floats:
    return np.asarray(2 * np.arcsin(np.minimum(np.linalg.norm(ends - starts, axis=1) / 2, 1)))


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
            raise ArgumentError("alpha is too small for this many draws; raise draws= or alpha=.")
        value = float(self.sample[-above])
        return max(value, self.floor.critical(chance)) if self.floor else value


def gaussian_extremes(segment: Segment, draws: int, seed: int) -> tuple[Floats, Floats]:
    """Infima and suprema of normal draws. Each draw also serves with its sign turned."""
    flat = segment.loadings.reshape(-1, segment.loadings.shape[-1])
    root = square_root(flat @ flat.T).reshape(*segment.loadings.shape[:2], -1)
    rows = _varying_rows(segment, root)
    generator = np.random.default_rng(seed)
    step = max(_TILE // len(rows), 256)
    lows, highs = [], []
    for start in range(0, draws, step):
        paths = rows @ generator.standard_normal((min(step, draws - start), rows.shape[1])).T
        low, high = paths.min(axis=0), paths.max(axis=0)
        lows += [low, -high]
        highs += [high, -low]
    return np.sort(np.concatenate(lows)), np.sort(np.concatenate(highs))


def drawn_extremes(segment: Segment, noise: Floats) -> tuple[Floats, Floats]:
    """Infima and suprema of given draws: knots by curves by draws."""
    lows, highs = [], []
    for start in range(0, noise.shape[-1], 1000):
        paths = _varying_rows(segment, noise[..., start : start + 1000])
        lows.append(paths.min(axis=0))
        highs.append(paths.max(axis=0))
    return np.sort(np.concatenate(lows)), np.sort(np.concatenate(highs))


def _varying_rows(segment: Segment, noise: Floats) -> Floats:
    rows = segment.standardised(noise, segment.points_within(_BOOTSTRAP_POINTS, 4))
    rows = rows.reshape(-1, noise.shape[-1])
    varying = rows.any(axis=1)
    return rows[varying] if varying.any() else rows[:1]

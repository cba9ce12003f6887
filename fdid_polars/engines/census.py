"""The first pass: who is in each cohort, and moments that replace the simplest units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from fdid_polars.base.arrays import Floats, Keys, Mask, square_root
from fdid_polars.engines.resources import Mergeable
from fdid_polars.engines.units import Block, Units, grouped
from fdid_polars.io.faults import Tally

# Past this, a matrix of periods by periods for each cohort outweighs the units that it replaces.
_MOST_SUMMARISED_PERIODS = 256
_SKETCH = 1024

Value = TypeVar("Value", bound=Mergeable)


@dataclass(frozen=True, eq=False)
class Group:
    """A cohort's size, and the mean and range of its regressors and, last, its treatment."""

    units: int
    mean: Floats
    lowest: Floats
    highest: Floats

    def __add__(self, other: Group) -> Group:
        units = self.units + other.units
        return Group(
            units,
            self.mean + (other.mean - self.mean) * (other.units / units),
            np.minimum(self.lowest, other.lowest),
            np.maximum(self.highest, other.highest),
        )


@dataclass(frozen=True, eq=False)
class Summary:
    """All that the estimator needs from a cohort's complete units without covariates or clusters.

    The estimate is linear in the w-weighted mean. A score is w times an affine function of the
    outcomes, so the covariance needs their mean and centred cross-products under weights w^2.
    Both are of the steps between periods, so a wild period outside the window costs no digits.
    """

    units: int
    weight: float
    mean: Floats
    square_weight: float
    square_mean: Floats
    cross: Floats

    @classmethod
    def of(cls, outcome: Floats, weight: Floats | None) -> Summary:
        # Unit levels, then period means, go before anything is squared.
        paths = np.subtract(outcome.T[1:], outcome.T[:-1], order="C")
        if weight is None:
            count = len(outcome)
            mean = paths.sum(axis=1) / count
            paths -= mean[:, None]
            return cls(count, count, mean, count, mean, paths @ paths.T)
        mass, square_mass = float(weight.sum()), float(weight @ weight)
        mean, square_mean = paths @ weight / mass, paths @ weight**2 / square_mass
        paths -= square_mean[:, None]
        paths *= weight
        return cls(len(outcome), mass, mean, square_mass, square_mean, paths @ paths.T)

    def __add__(self, other: Summary) -> Summary:
        """Chan, Golub and LeVeque's update."""
        weight, square_weight = self.weight + other.weight, self.square_weight + other.square_weight
        gap, part = other.square_mean - self.square_mean, other.square_weight / square_weight
        return Summary(
            self.units + other.units,
            weight,
            self.mean + (other.mean - self.mean) * (other.weight / weight),
            square_weight,
            self.square_mean + gap * part,
            self.cross + other.cross + np.outer(gap * (self.square_weight * part), gap),
        )

    def mean_unit(self, cohort: int) -> Units:
        """One unit with the same weight and mean: it gives the same estimate."""
        return self._units(self.mean[None, :], self.weight, cohort)

    def spread_units(self, cohort: int) -> Units:
        """Two units a period with the same w^2 moments: they give the same covariance."""
        count = len(self.mean)
        away = square_root(self.cross).T * np.sqrt(count / self.square_weight)
        steps = self.square_mean + np.vstack([away, -away])
        return self._units(steps, np.sqrt(self.square_weight / (2 * count)), cohort)

    def _units(self, steps: Floats, weight: float, cohort: int) -> Units:
        rows = len(steps)
        stands_for = np.zeros(rows)
        stands_for[0] = self.units
        return Units(
            np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0))),
            np.full(rows, cohort),
            np.ones(rows, dtype=bool),
            weight=np.full(rows, float(weight)),
            stands_for=stands_for,
        )


@dataclass(frozen=True, eq=False)
class Census:
    tally: Tally
    groups: Mapping[int, Group]
    summaries: Mapping[int, Summary]
    smallest_keys: Keys

    @classmethod
    def of(cls, units: Units, tally: Tally) -> Census:
        simple = _is_summarised(units)
        treatment = np.ones(len(units)) if units.dose is None else units.dose
        values = treatment[None, :]
        if units.regressors is not None:
            values = np.vstack([units.regressors.T, treatment])
        groups, summaries = {}, {}
        for cohort, rows in grouped(units.cohort):
            own = values.take(rows, axis=1)
            groups[cohort] = Group(len(rows), own.mean(axis=1), own.min(axis=1), own.max(axis=1))
            if len(rows := rows[simple[rows]]):
                weight = None if units.weight is None else units.weight[rows]
                summaries[cohort] = Summary.of(units.outcome.take(rows, axis=0), weight)
        keys = np.empty(0, np.uint64) if units.key is None else _smallest(units.key)
        return cls(tally, groups, summaries, keys)

    def __add__(self, other: Census) -> Census:
        return Census(
            self.tally + other.tally,
            _merged(self.groups, other.groups),
            _merged(self.summaries, other.summaries),
            _smallest(np.concatenate([self.smallest_keys, other.smallest_keys])),
        )

    @property
    def about_clusters(self) -> int:
        """Keys are uniform, so the smallest few tell how many there are."""
        if len(self.smallest_keys) < _SKETCH:
            return len(self.smallest_keys)
        return int(_SKETCH * 2.0**64 / float(self.smallest_keys[-1]))


@dataclass(frozen=True, eq=False)
class Censuses:
    """One census for each outcome."""

    each: list[Census]

    @classmethod
    def of(cls, block: Block) -> Censuses:
        return cls([Census.of(units, tally) for units, tally in block])

    def __add__(self, other: Censuses) -> Censuses:
        return Censuses([mine + theirs for mine, theirs in zip(self.each, other.each, strict=True)])


def unsummarised(units: Units) -> Units:
    """The units that later passes must see one by one."""
    return units.where(~_is_summarised(units))


def _is_summarised(units: Units) -> Mask:
    plain = units.regressors is None and units.key is None
    if not plain or units.outcome.shape[1] > _MOST_SUMMARISED_PERIODS:
        return np.zeros(len(units), dtype=bool)
    if units.dose is None:
        return units.complete
    return np.asarray(units.complete & ((units.dose == 0) | (units.dose == 1)))


def _smallest(keys: Keys) -> Keys:
    ordered = np.sort(keys)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])[:_SKETCH]


def _merged(left: Mapping[int, Value], right: Mapping[int, Value]) -> dict[int, Value]:
    return {**left, **{key: left[key] + one if key in left else one for key, one in right.items()}}

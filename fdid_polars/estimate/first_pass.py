"""The first pass: who is in each group, and summaries that replace the simplest units."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats, Ints, Keys, Mask
from fdid_polars.estimate.eligibility import Counts, Study, eligible
from fdid_polars.estimate.outcomes import OutcomeProfile, column_medians
from fdid_polars.io.columns import Columns
from fdid_polars.io.faults import Tally
from fdid_polars.kernels.block import Block
from fdid_polars.kernels.summary import Summary
from fdid_polars.kernels.units import Units, grouped

# Past this, a matrix of periods by periods for each group outweighs the units that it replaces.
_MOST_SUMMARISED_PERIODS = 256
_LEAST_SUMMARISED_UNITS = 2048
_SKETCH = 1024
_SAMPLE = 63


@dataclass(frozen=True, eq=False)
class Group:
    """A group's size, and the centre and range of its regressors and, last, its treatment."""

    units: int
    centre: Floats
    lowest: Floats
    highest: Floats
    weight: Floats
    """By period in cross-sections; else one sum."""
    weight_powers: Floats
    """The sums of squared weights, and of their squares."""

    @classmethod
    def of(cls, units: Units, rows: Ints, periods: int) -> Group:
        count = len(rows) if units.count is None else int(units.count[rows].sum())
        columns = [np.ones((1, 1)) if units.dose is None else units.dose[None, rows]]
        if units.regressors is not None:
            own = units.regressors.take(rows, axis=0)
            columns.insert(0, np.ascontiguousarray(own.reshape(-1, own.shape[2]).T))
        samples = (one[:, :: max(one.shape[1] // _SAMPLE, 1)].T for one in columns)
        weight = np.ones(len(rows))
        if units.weight is not None:
            weight = np.fmax.reduce(units.weight.take(rows, axis=0), axis=1)
        square, total = weight * weight, weight.sum(keepdims=True)
        if units.period is not None:
            total = np.bincount(units.period[rows], weight, periods)
        return cls(
            count,
            np.nan_to_num(np.concatenate([column_medians(sample) for sample in samples])),
            np.concatenate([np.fmin.reduce(one, axis=1) for one in columns]),
            np.concatenate([np.fmax.reduce(one, axis=1) for one in columns]),
            np.asarray(total),
            np.array([square.sum(), square @ square]),
        )

    def __add__(self, other: Group) -> Group:
        return Group(
            self.units + other.units,
            self.centre + (other.centre - self.centre) * (other.units / (self.units + other.units)),
            np.fmin(self.lowest, other.lowest),
            np.fmax(self.highest, other.highest),
            self.weight + other.weight,
            self.weight_powers + other.weight_powers,
        )

    @property
    def dose_varies(self) -> bool:
        return bool(self.lowest[-1] < self.highest[-1])


@dataclass(frozen=True, eq=False)
class KeySketch:
    """Keys are uniform, so the smallest few tell how many there are."""

    smallest: Keys

    @classmethod
    def of(cls, keys: Keys | None) -> KeySketch:
        ordered = np.empty(0, np.uint64) if keys is None else np.sort(keys)
        distinct = np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])
        return cls(distinct[:_SKETCH])

    def __add__(self, other: KeySketch) -> KeySketch:
        return KeySketch.of(np.concatenate([self.smallest, other.smallest]))

    @property
    def about(self) -> int:
        if len(self.smallest) < _SKETCH:
            return len(self.smallest)
        return int(_SKETCH * 2.0**64 / float(self.smallest[-1]))


@dataclass(frozen=True, eq=False)
class FirstPass(Additive):
    """Of one study."""

    counts: Counts
    groups: dict[int, Group]
    profile: OutcomeProfile
    clusters: KeySketch
    summaries: dict[tuple[int, int], Summary]
    """By group and anchor."""


@dataclass(frozen=True, eq=False)
class FirstPasses(Additive):
    studies: dict[Study, FirstPass]
    row_faults: Tally
    without_level: int


@dataclass(frozen=True, eq=False)
class FirstTask:
    columns: Columns
    summarise: bool

    def __call__(self, block: Block) -> tuple[FirstPasses, dict[Hashable, Units]]:
        studies: dict[Study, FirstPass] = {}
        kept: dict[Hashable, Units] = {}
        with np.errstate(all="ignore"):  # Overflow is reported once, from the result.
            for study, units, counts in eligible(block, self.columns):
                studies[study], kept[study] = self._one(units, counts, len(block.periods))
        return FirstPasses(studies, block.row_faults, block.without_level), kept

    def _one(self, units: Units, counts: Counts, periods: int) -> tuple[FirstPass, Units]:
        replaced, groups, summaries = self._is_simple(units), {}, {}
        for group, rows in grouped(units.group):
            groups[group] = Group.of(units, rows, periods)
            if len(rows := rows[replaced[rows]]):
                if found := _summary(units, rows):
                    summaries[group, found[0]] = found[1]
                else:
                    replaced[rows] = False
        profile = OutcomeProfile.of(units, periods)
        first = FirstPass(counts, groups, profile, KeySketch.of(units.key), summaries)
        return first, units.where(~replaced)

    def _is_simple(self, units: Units) -> Mask:
        plain = (
            self.summarise
            and all(one is None for one in (units.regressors, units.key, units.period))
            and (units.weight is None or units.weight.shape[1] == 1)
            and units.outcome.shape[1] <= _MOST_SUMMARISED_PERIODS
            and len(units) >= _LEAST_SUMMARISED_UNITS
            and (units.dose is None or bool(((units.dose == 0) | (units.dose == 1)).all()))
        )
        return np.asarray(units.complete & plain)


def _summary(units: Units, rows: Ints) -> tuple[int, Summary] | None:
    weight = None if units.weight is None else units.weight[rows, 0]
    if len(rows) > 2 * (periods := units.outcome.shape[1]):
        for anchor in (0, periods - 1):
            summary = Summary.of(units.outcome.take(rows, axis=0), weight, anchor)
            if summary.is_accurate:
                return anchor, summary
    return None

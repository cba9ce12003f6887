"""The streaming engine's first pass: a census, and summaries that replace the simplest units."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Ints, Keys, Mask
from fdid_polars.design.groups import GroupCode
from fdid_polars.engines.block_census import group_of, profile_of
from fdid_polars.engines.block_units import units_of
from fdid_polars.estimate.census import Census, Censuses, Counts, Study
from fdid_polars.io.rows import LevelsDiffer, Reading
from fdid_polars.kernels.block import Block
from fdid_polars.kernels.keyed_sums import distinct
from fdid_polars.kernels.summary import Summary
from fdid_polars.kernels.units import Units, grouped

# Past this, a matrix of periods by periods for each group outweighs the units that it replaces.
_MOST_SUMMARISED_PERIODS = 256
_LEAST_SUMMARISED_UNITS = 2048
_SKETCH = 1024
_MANY_LEVELS = 50


@dataclass(frozen=True, eq=False)
class KeySketch:
    """Keys are uniform, so the smallest few tell how many there are."""

    smallest: Keys

    @classmethod
    def of(cls, keys: Keys | None) -> KeySketch:
        return cls(np.empty(0, np.uint64) if keys is None else distinct(keys)[:_SKETCH])

    def __add__(self, other: KeySketch) -> KeySketch:
        return KeySketch.of(np.concatenate([self.smallest, other.smallest]))

    @property
    def about(self) -> int:
        if len(self.smallest) < _SKETCH:
            return len(self.smallest)
        return int(_SKETCH * 2.0**64 / float(self.smallest[-1]))


@dataclass(frozen=True, eq=False)
class Kept(Additive):
    """What later passes over one study must know, beside its units."""

    clusters: KeySketch
    summaries: dict[tuple[int, int], Summary]
    """By group and anchor."""


@dataclass(frozen=True, eq=False)
class FirstPass(Additive):
    censuses: Censuses
    kept: dict[Study, Kept]


@dataclass(frozen=True, eq=False)
class FirstTask:
    reading: Reading
    summarise: bool

    def __call__(self, block: Block) -> tuple[FirstPass, dict[Hashable, Units]]:
        options = self.reading.columns.options
        found = FirstPass(Censuses({}, block.row_faults, block.without_level), {})
        code, rest = GroupCode.of(options, len(block.periods)), dict[Hashable, Units]()
        with np.errstate(all="ignore"):  # Overflow is reported once, from the result.
            for study, units, counts in units_of(block, self.reading, keyed=options.joint):
                found.censuses.studies[study], found.kept[study], rest[study] = self._of_study(
                    units, counts, code
                )
        if self._levels_differ(found.censuses):
            raise LevelsDiffer
        return found, rest

    def _levels_differ(self, censuses: Censuses) -> bool:
        if (
            self.reading.only is not None
            or len({one.level for one in censuses.studies}) < _MANY_LEVELS
        ):
            return False
        return not all(census.counts.observed.all() for census in censuses.studies.values())

    def _of_study(
        self, units: Units, counts: Counts, code: GroupCode
    ) -> tuple[Census, Kept, Units]:
        columns = self.reading.columns
        cross_sections = columns.options.cross_sections
        replaced, groups, summaries = self._is_simple(units), {}, {}
        for group, rows in grouped(
            code.without_period(units.group) if cross_sections else units.group
        ):
            groups[group] = group_of(units, rows, columns.regressors)
            if len(rows := rows[replaced[rows]]):
                if found := _summary(units, rows):
                    summaries[group, found[0]] = found[1]
                else:
                    replaced[rows] = False
        census = Census(counts, groups, profile_of(units, code, cross_sections))
        return census, Kept(KeySketch.of(units.cluster), summaries), units.where(~replaced)

    def _is_simple(self, units: Units) -> Mask:
        dose = units.values.get("dose")
        plain = (
            self.summarise
            and units.cluster is None
            and units.values.keys() <= {"weight", "dose"}
            and all(values.shape[1] == 1 for values in units.values.values())
            and 1 < units.outcome.shape[1] <= _MOST_SUMMARISED_PERIODS
            and len(units) >= _LEAST_SUMMARISED_UNITS
            and (dose is None or bool(((dose == 0) | (dose == 1)).all()))
        )
        return np.asarray(units.complete & plain)


def _summary(units: Units, rows: Ints) -> tuple[int, Summary] | None:
    weight = units.values["weight"][rows, 0] if "weight" in units.values else None
    if len(rows) > 2 * (periods := units.outcome.shape[1]):
        for anchor in (0, periods - 1):
            summary = Summary.of(units.outcome.take(rows, axis=0), weight, anchor)
            if summary.is_accurate:
                return anchor, summary
    return None

"""Step 2 as a kernel: sums by cell and side. It stands in for ``plans.summing``."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from fdid_polars.base.arrays import Floats, Ints, multiplied
from fdid_polars.kernels.chunks import Part, chunks
from fdid_polars.kernels.grid import Grid
from fdid_polars.kernels.keyed_sums import KeyedSums, Places, distinct
from fdid_polars.kernels.units import Units
from fdid_polars.steps.columns import Column
from fdid_polars.steps.members import STRATUM
from fdid_polars.steps.summing import Gram, StratumFormula, Sum, SumFormula, Sums, Vector

_PAIRS_AT_ONCE = 64
_MOST_PARTS = 8


def sums_by_cell(grid: Grid, formula: SumFormula, units: Units) -> Sums:
    sums = Sums({})
    for chunk in chunks(units, grid):
        for part in chunk.parts():
            for name, wanted in formula(part).items():
                found = _summed(part, wanted)
                if (part.side, name) not in sums.arrays:
                    sums.arrays[part.side, name] = np.zeros((grid.size, *found.shape[1:]))
                sums.arrays[part.side, name][part.cells] += found
    return sums


@dataclass(frozen=True, eq=False)
class StratumSums:
    parts: dict[int, list[KeyedSums]]
    """By arm. They are merged a few at a time, since each merge writes a new table."""
    periods: dict[int, Ints]
    """By arm, those of its tables' rows."""

    def __add__(self, other: StratumSums) -> StratumSums:
        arms = self.parts.keys() | other.parts.keys()
        parts = {arm: self.parts.get(arm, []) + other.parts.get(arm, []) for arm in arms}
        both = StratumSums(parts, self.periods)
        return both.merged() if max(map(len, parts.values()), default=0) > _MOST_PARTS else both

    def merged(self) -> StratumSums:
        parts = {arm: [KeyedSums.merged(own)] for arm, own in self.parts.items()}
        return StratumSums(parts, self.periods)

    def of_arm(self, arm: int) -> KeyedSums | None:
        """Once merged."""
        return self.parts[arm][0] if arm in self.parts else None


def sums_by_stratum(
    grid: Grid, formula: StratumFormula, within: StratumSums | None, units: Units
) -> StratumSums:
    """With ``within``, each arm keeps only the strata that it has there."""
    units, by_arm = units.arranged(), {}
    for arm, keys in _strata_of_arms(grid, units).items():
        if within is None:
            by_arm[arm] = KeyedSums(keys)
        elif (wanted := within.of_arm(arm)) is not None:
            by_arm[arm] = KeyedSums(keys[wanted.places(keys) < len(wanted.keys)])
    for chunk in chunks(units, grid):
        for part in chunk.parts():
            if (own := by_arm.get(part.arm.name)) is not None:
                places = Places(np.broadcast_to(part.places_in(own), part.shape[1]))
                for name, values in formula(part).items():
                    own.add(name, len(part.arm.cells), part.span, places, values)
    periods = {arm.name: arm.periods for arm in grid.arms}
    return StratumSums({arm: [own] for arm, own in by_arm.items()}, periods)


def _strata_of_arms(grid: Grid, units: Units) -> dict[int, Floats]:
    found = defaultdict(list)
    for chunk in chunks(units, grid):
        for part in chunk.parts():
            found[part.arm.name].append(part.at_base(STRATUM)[0])
    return {arm: distinct(np.concatenate(keys)) for arm, keys in found.items()}


def _summed(part: Part, wanted: Sum) -> Floats:
    if isinstance(wanted, Gram):
        return _gram(part, wanted.factor, wanted.terms)
    if isinstance(wanted, Vector):
        return _vector(part, wanted.factor, wanted.terms)
    return part.total(wanted.factor)


def _vector(part: Part, factor: Floats, terms: Sequence[Column]) -> Floats:
    if (stack := part.stacked(terms)) is None:
        found = np.broadcast_arrays(*((factor * term).sum(axis=1) for term in terms))
        return np.stack(found, axis=1)
    if stack.shape[1] == 1:
        return np.asarray(part.total(factor)[:, None] * stack.T)
    return multiplied(factor, stack.T)


def _gram(part: Part, factor: Floats, terms: Sequence[Column]) -> Floats:
    size = len(terms)
    if (stack := part.stacked(terms)) is None:
        gram = np.empty((part.shape[0], size, size))
        for i, j in combinations_with_replacement(range(size), 2):
            gram[:, i, j] = gram[:, j, i] = (factor * terms[i] * terms[j]).sum(axis=1)
        return gram
    if stack.shape[1] == 1:
        return np.asarray(part.total(factor)[:, None, None] * (stack @ stack.T))
    if len(factor) == 1:
        return multiplied(stack * factor, stack.T)[None]
    gram, (rows, columns) = np.empty((len(factor), size, size)), np.triu_indices(size)
    for at in range(0, len(rows), _PAIRS_AT_ONCE):
        left, right = rows[at : at + _PAIRS_AT_ONCE], columns[at : at + _PAIRS_AT_ONCE]
        pairs = stack[left] * stack[right]
        gram[:, left, right] = gram[:, right, left] = multiplied(factor, pairs.T)
    return gram

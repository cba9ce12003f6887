"""Step 2 as a kernel: sums by cell and side. It stands in for ``plans.summing``."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from fdid_polars.base.additive import added
from fdid_polars.base.arrays import Floats, Ints
from fdid_polars.kernels.chunks import Part, chunks, stratum_order
from fdid_polars.kernels.grid import Grid
from fdid_polars.kernels.keyed_sums import KeyedSums, Places, distinct
from fdid_polars.kernels.units import Units
from fdid_polars.steps.columns import Column
from fdid_polars.steps.members import STRATUM
from fdid_polars.steps.summing import Gram, StratumFormula, Sum, SumFormula, Sums, Vector

_PAIRS_AT_ONCE = 64


def sums_by_cell(grid: Grid, formula: SumFormula, units: Units) -> Sums:
    sums = Sums({})
    for chunk in chunks(units, grid, stratum_order(units)):
        for part in chunk.parts():
            for name, wanted in formula(part).items():
                found = _summed(part, wanted)
                if (part.side, name) not in sums.arrays:
                    sums.arrays[part.side, name] = np.zeros((grid.size, *found.shape[1:]))
                sums.arrays[part.side, name][part.cells] += found
    return sums


@dataclass(frozen=True, eq=False)
class StratumSums:
    by_arm: dict[int, KeyedSums]
    periods: dict[int, Ints]
    """By arm, those of its tables' rows."""

    def __add__(self, other: StratumSums) -> StratumSums:
        return StratumSums(added(self.by_arm, other.by_arm), self.periods)


def sums_by_stratum(
    grid: Grid, formula: StratumFormula, within: StratumSums | None, units: Units
) -> StratumSums:
    """With ``within``, each arm keeps only the strata that it has there."""
    keys = _strata_of_arms(grid, units) if within is None else within.by_arm
    by_arm = {arm: KeyedSums(own.keys) for arm, own in keys.items()}
    for chunk in chunks(units, grid, stratum_order(units)):
        for part in chunk.parts():
            if (own := by_arm.get(part.arm.name)) is not None:
                places = Places(own.places(part.at_base(STRATUM)[0]))
                for name, values in formula(part).items():
                    own.add(name, len(part.arm.cells), part.span, places, values)
    return StratumSums(by_arm, {arm.name: arm.periods for arm in grid.arms})


def _strata_of_arms(grid: Grid, units: Units) -> dict[int, KeyedSums]:
    found = defaultdict(list)
    for chunk in chunks(units, grid):
        for part in chunk.parts():
            found[part.arm.name].append(part.at_base(STRATUM)[0])
    return {arm: KeyedSums(distinct(np.concatenate(keys))) for arm, keys in found.items()}


def _summed(part: Part, wanted: Sum) -> Floats:
    if isinstance(wanted, Gram):
        return _gram(part, wanted.factor, wanted.terms)
    if isinstance(wanted, Vector):
        return _vector(part, wanted.factor, wanted.terms)
    return np.asarray(wanted.factor.sum(axis=1))


def _vector(part: Part, factor: Floats, terms: Sequence[Column]) -> Floats:
    if (stack := part.stacked(terms)) is None:
        found = np.broadcast_arrays(*((factor * term).sum(axis=1) for term in terms))
        return np.stack(found, axis=1)
    if stack.shape[1] == 1:
        return np.asarray(factor.sum(axis=1, keepdims=True) * stack.T)
    return factor @ stack.T


def _gram(part: Part, factor: Floats, terms: Sequence[Column]) -> Floats:
    size = len(terms)
    if (stack := part.stacked(terms)) is None:
        gram = np.empty((part.shape[0], size, size))
        for i, j in combinations_with_replacement(range(size), 2):
            gram[:, i, j] = gram[:, j, i] = (factor * terms[i] * terms[j]).sum(axis=1)
        return gram
    if stack.shape[1] == 1:
        return np.asarray(factor.sum(axis=1)[:, None, None] * (stack @ stack.T))
    if len(factor) == 1:
        return np.asarray((stack * factor) @ stack.T)[None]
    gram, (rows, columns) = np.empty((len(factor), size, size)), np.triu_indices(size)
    for at in range(0, len(rows), _PAIRS_AT_ONCE):
        left, right = rows[at : at + _PAIRS_AT_ONCE], columns[at : at + _PAIRS_AT_ONCE]
        gram[:, left, right] = gram[:, right, left] = factor @ (stack[left] * stack[right]).T
    return gram

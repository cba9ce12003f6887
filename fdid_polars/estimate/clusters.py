"""The last pass with clusters: influence is summed within each before it is squared."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fdid_polars.base.arrays import Floats, Keys
from fdid_polars.estimate.cells import STUDY, within
from fdid_polars.estimate.errors.base import Influence
from fdid_polars.estimate.influence import InfluencePass, ScoreSums
from fdid_polars.estimate.model import Usage
from fdid_polars.kernels.cells import chunks
from fdid_polars.kernels.segments import Segments
from fdid_polars.kernels.units import Units

_FEW_CLUSTERS = 16


@dataclass(frozen=True, eq=False)
class ClusterSums:
    """Per cohort, with clusters along the last axis. Parts of one cluster add up on merging."""

    keys: Keys
    layers: list[Floats]
    """The scores of each target, the terms of each slot, and last the treated weight."""
    units: Floats
    """By cohort and side."""
    usage: Usage

    @classmethod
    def of(cls, task: InfluencePass, units: Units) -> ClusterSums:
        assert units.key is not None
        model, errors, cells = task.model, task.errors[-1], task.model.cells
        keys, cluster = np.unique(units.key, return_inverse=True)
        cohorts, depth = range(len(cells.spans)), model.targets + errors.slots + 1
        layers = [model.zeros(index, depth, len(keys)) for index in cohorts]
        sums = cls(keys, layers, np.zeros((len(cohorts), 2, len(keys))), Usage.empty(cells))
        numbered = replace(units, key=cluster.astype(np.min_scalar_type(len(keys))))
        with np.errstate(all="ignore"):
            for chunk in chunks(numbered, cells.layout.grid, by_key=True):
                for part, scores, present in model.scores(chunk, sums.usage):
                    segments = Segments(chunk.key[part.rows])
                    own = layers[part.index][:, within(part.span, cells.spans[part.index])]
                    segments.add_to(own[: model.targets], scores)
                    segments.add_to(sums.units[part.index, part.side], present)
                    for slot, values in errors.terms(part, scores):
                        segments.add_to(own[model.targets + slot], values)
                for index, rows, weight in model.treated_weights(chunk):
                    Segments(chunk.key[rows]).add_to(layers[index][-1], weight)
        return sums

    def __add__(self, other: ClusterSums) -> ClusterSums:
        keys = np.union1d(self.keys, other.keys)

        def merged(mine: Floats, theirs: Floats) -> Floats:
            if len(self.keys) == len(other.keys) == len(keys):
                return mine + theirs
            both = np.zeros((*mine.shape[:-1], len(keys)))
            both[..., np.searchsorted(keys, self.keys)] = mine
            both[..., np.searchsorted(keys, other.keys)] += theirs
            return both

        layers = [merged(*pair) for pair in zip(self.layers, other.layers, strict=True)]
        return ClusterSums(keys, layers, merged(self.units, other.units), self.usage + other.usage)


def squared(task: InfluencePass, clusters: ClusterSums) -> ScoreSums:
    """Every cluster must be whole."""
    model, sums = task.model, replace(task.empty(), usage=clusters.usage)
    targets, size = model.targets, len(clusters.keys)
    layers = model.zeros(STUDY, targets + task.errors[-1].slots + 1, size)
    study = Influence(layers[:targets], layers[targets:-1], layers[-1])
    with np.errstate(all="ignore"):
        for index in model.cells.estimated:
            own, span = clusters.layers[index], model.cells.spans[index]
            task.add(sums, index, span, Influence(own[:targets], own[targets:-1]))
            model.add_to_study(layers[:-1], index, span, own[:-1])
            task.add_treated(study, index, slice(size), own[-1])
        task.add(sums, STUDY, model.cells.reach, study)
    for row, units in enumerate([*clusters.units, clusters.units.sum(axis=0)]):
        sums.clusters[row] = np.count_nonzero([*units, units.sum(axis=0)], axis=1)
    return sums


def buckets_for(task: InfluencePass, clusters: int, memory: int) -> int:
    """How many sets of whole clusters keep each set's sums within this many bytes."""
    cells = sum(span.stop - span.start for span in task.model.cells.spans)
    each = 8 * cells * (task.model.targets + task.errors[-1].slots + 1)
    return max(-(-clusters // max(memory // each, _FEW_CLUSTERS)), 1)

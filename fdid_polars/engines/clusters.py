"""The third pass with clusters: scores are summed within each before they are squared."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fdid_polars.base.arrays import Array, Floats, Keys
from fdid_polars.base.keys import mix
from fdid_polars.engines.moments import TREATED, chunks
from fdid_polars.engines.resources import Limits, SpillFolder, in_parallel, total
from fdid_polars.engines.scores import Model, Spread, Usage
from fdid_polars.engines.store import UnitStore
from fdid_polars.engines.units import Units, grouped

_MAX_SPLIT = 64
_FEW_CLUSTERS = 16


@dataclass(frozen=True, eq=False)
class ClusterSums:
    """Per cohort, with clusters along the last axis. Parts of one cluster add up on merging."""

    keys: Keys
    scores: list[Floats]
    treated_weight: list[Floats]
    units: list[Floats]
    usage: Usage

    @classmethod
    def of(cls, model: Model, units: Units) -> ClusterSums:
        assert units.key is not None
        keys = np.unique(units.key)
        sizes = [span.stop - span.start for span in model.cells.spans]
        sums = cls(
            keys,
            [np.zeros((model.targets, size, len(keys))) for size in sizes],
            [np.zeros((size, len(keys))) for size in sizes],
            [np.zeros((2, len(keys))) for _ in sizes],
            Usage.empty(model.cells),
        )
        for chunk in chunks(units, model.cells.layout, by_key=True):
            cluster = np.searchsorted(keys, chunk.key)
            for scores in sums.usage.count(chunk, model):
                part = scores.part
                segments = Segments(cluster[part.rows])
                segments.add_to(sums.scores[part.index], scores.own)
                segments.add_to(sums.units[part.index][part.side], scores.present)
                if scores.treated_weight is not None:
                    segments.add_to(sums.treated_weight[part.index], scores.treated_weight)
        return sums

    def __add__(self, other: ClusterSums) -> ClusterSums:
        keys = np.union1d(self.keys, other.keys)

        def widened(values: Floats, own: Keys) -> Floats:
            if len(own) == len(keys):
                return values
            wide = np.zeros((*values.shape[:-1], len(keys)))
            wide[..., np.searchsorted(keys, own)] = values
            return wide

        def merged(mine: list[Floats], theirs: list[Floats]) -> list[Floats]:
            pairs = zip(mine, theirs, strict=True)
            return [widened(left, self.keys) + widened(right, other.keys) for left, right in pairs]

        return ClusterSums(
            keys,
            merged(self.scores, other.scores),
            merged(self.treated_weight, other.treated_weight),
            merged(self.units, other.units),
            self.usage + other.usage,
        )

    def spread(self, model: Model) -> Spread:
        """Square the sums. Every cluster must be whole."""
        spread = Spread.empty(model.cells)
        pooled = model.empty_pooled(model.targets, len(self.keys))
        for index, scores in enumerate(self.scores):
            if scores.size:
                spread.cohorts[index].add(scores)
                pooled[:, model.pooled_rows(index)] += model.pooled(
                    index, scores, self.treated_weight[index]
                )
        spread.pooled.add(pooled)
        for row, units in enumerate([*self.units, np.sum(self.units, axis=0)]):
            spread.usage.clusters[row] = np.count_nonzero(
                [units[TREATED], units[1 - TREATED], units.sum(axis=0)], axis=1
            )
        return Spread(spread.pooled, spread.cohorts, spread.usage + self.usage)


class Segments:
    """Sums along the last axis over equal labels."""

    def __init__(self, labels: Array) -> None:
        self._order = None
        if (labels[1:] < labels[:-1]).any():
            self._order = np.argsort(labels, kind="stable")
            labels = labels[self._order]
        self._starts = np.flatnonzero(np.concatenate([[True], labels[1:] != labels[:-1]]))
        self.labels = labels[self._starts]

    def sum(self, values: Floats) -> Floats:
        if self._order is not None:
            values = values.take(self._order, axis=-1)
        if len(self._starts) == values.shape[-1]:
            return values
        return np.add.reduceat(values, self._starts, axis=-1)

    def add_to(self, target: Floats, values: Floats) -> None:
        first, last = self.labels[0], self.labels[-1]
        consecutive = last - first + 1 == len(self.labels)
        target[..., slice(first, last + 1) if consecutive else self.labels] += self.sum(values)


def clusters_that_fit(model: Model, limits: Limits) -> int:
    cells = sum(span.stop - span.start for span in model.cells.spans)
    return max(limits.memory // 32 // (8 * cells * (model.targets + 2)), _FEW_CLUSTERS)


def split_by_cluster(units: Units, count: int, depth: int) -> Iterator[tuple[int, Units]]:
    assert units.key is not None
    bucket = mix(units.key + np.uint64(depth)) % np.uint64(count)
    for label, rows in grouped(bucket.astype(np.int64)):
        yield label, units.take(rows)


def clustered_spread(
    model: Model, pieces: Iterable[Units], clusters: int, limits: Limits, depth: int = 1
) -> Spread | None:
    """For pieces that together hold whole clusters, about this many of them."""
    room = clusters_that_fit(model, limits)
    if clusters <= room:
        sums = total(in_parallel(partial(ClusterSums.of, model), pieces))
        return None if sums is None else sums.spread(model)
    count = min(-(-clusters // room), _MAX_SPLIT)
    with SpillFolder(limits.spill_dir) as folder:
        budget = limits.memory // 4 // count
        stores = [UnitStore(folder, budget, max(budget // 2, 1)) for _ in range(count)]
        for piece in pieces:
            for bucket, units in split_by_cluster(piece, count, depth):
                stores[bucket].add(units)
        return total(
            clustered_spread(model, store, clusters // count, limits, depth + 1) for store in stores
        )

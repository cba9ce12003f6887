"""Sums over the units of each cluster."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Array, Floats, Ints


class Segments:
    """Sums along the last axis over equal labels. It is fastest where those are adjacent."""

    def __init__(self, labels: Array) -> None:
        self._starts = _starts(labels)
        self.labels = labels[self._starts]
        self._rest: tuple[Ints, Segments] | None = None
        if (self.labels[1:] < self.labels[:-1]).any():
            order = np.argsort(self.labels)
            self._rest = order, Segments(self.labels[order])
            self.labels = self._rest[1].labels

    def sum(self, values: Floats) -> Floats:
        if len(self._starts) < values.shape[-1]:
            values = np.add.reduceat(values, self._starts, axis=-1)
        if self._rest is None:
            return values
        return self._rest[1].sum(values.take(self._rest[0], axis=-1))

    def add_to(self, target: Floats, values: Floats) -> None:
        first, last = int(self.labels[0]), int(self.labels[-1])
        consecutive = last - first + 1 == len(self.labels)
        target[..., slice(first, last + 1) if consecutive else self.labels] += self.sum(values)


def _starts(labels: Array) -> Ints:
    return np.flatnonzero(np.concatenate([[True], labels[1:] != labels[:-1]]))

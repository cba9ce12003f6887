"""The units of one study in wide form: what is kept between passes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np

from fdid_polars.base.arrays import Array, Floats, Ints, Keys, Mask


@dataclass(frozen=True, eq=False)
class Units:
    """Units run along the first axis. In cross-sections, each row of the data is one."""

    outcome: Floats
    """By period, NaN where missing; one column in cross-sections."""
    group: Ints
    complete: Mask
    regressors: Floats | None = None
    """By period and regressor. Values that hold for every period have one, like ``weight``."""
    weight: Floats | None = None
    dose: Floats | None = None
    key: Keys | None = None
    """The key of the cluster, or of the unit where a bootstrap needs one."""
    count: Floats | None = None
    """How many real units each row stands for, if not one."""
    period: Ints | None = None
    """In cross-sections only."""

    def __len__(self) -> int:
        return len(self.group)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._arrays().values())

    def take(self, rows: Ints) -> Units:
        return Units(**{name: array.take(rows, axis=0) for name, array in self._arrays().items()})

    def where(self, keep: Mask) -> Units:
        return self if keep.all() else self.take(np.flatnonzero(keep))

    def detached(self) -> Units:
        """A copy, if these are a small view that would keep a much larger table alive."""
        arrays = self._arrays().values()
        pins = any(getattr(one.base, "nbytes", 0) > 2 * one.nbytes for one in arrays)
        return self.owned() if pins else self

    def owned(self) -> Units:
        """Without views, which would keep a whole table alive."""
        arrays = self._arrays().items()
        return Units(**{name: one if one.base is None else one.copy() for name, one in arrays})

    @staticmethod
    def concat(parts: Sequence[Units]) -> Units:
        if len(parts) == 1:
            return parts[0]
        names = parts[0]._arrays()
        return Units(
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        )

    def _arrays(self) -> dict[str, Array]:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: array for name, array in arrays.items() if array is not None}


def small_order(labels: Array) -> Ints:
    """The stable order of labels from 0, by radix sort where they are small enough."""
    kind = np.min_scalar_type(int(labels.max(initial=0)))
    return np.argsort(labels.astype(kind, copy=False), kind="stable")


def grouped(labels: Array) -> Iterator[tuple[int, Ints]]:
    """Each small non-negative label, with its rows in order."""
    order = small_order(labels)
    edges = np.concatenate([[0], np.cumsum(np.bincount(labels))]).tolist()
    for label, (start, end) in enumerate(pairwise(edges)):
        if end > start:
            yield label, order[start:end]

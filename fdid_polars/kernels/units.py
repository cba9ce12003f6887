"""The units of one study in wide form: what is kept between passes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from fdid_polars.base.arrays import Array, Floats, Ints, Keys, Mask
from fdid_polars.steps.members import STRATUM

_TILE_CELLS = 1 << 15


@dataclass(frozen=True, eq=False)
class Units:
    """Units run along the first axis. In cross-sections, each row of the data is one."""

    outcome: Floats
    """By period, and NaN where missing. A single column holds for every period."""
    group: Ints
    complete: Mask
    """Whether the outcome is there in every period."""
    values: Mapping[str, Array] = field(default_factory=dict)
    """Whatever else formulas read, by name. Each is laid out like the outcome."""
    cluster: Keys | None = None
    identity: Keys | None = None
    """The key of the unit itself, where a pass needs one."""
    count: Floats | None = None
    """How many real units each row stands for, if not one."""
    is_arranged: bool = False
    """Set by ``arranged``. Taking or joining units clears it."""

    def __len__(self) -> int:
        return len(self.group)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._arrays())

    def take(self, rows: Ints) -> Units:
        return Units._joined([self], lambda arrays: _taken(arrays[0], rows))

    def arranged(self) -> Units:
        """As passes read them: each period's values side by side, in the order of groups.

        Within a group, the order of strata or else of clusters speeds up sums and look-ups by them.
        """
        if self.is_arranged:
            return self
        then_by = self.values[STRATUM][:, 0] if STRATUM in self.values else self.cluster
        order = np.arange(len(self)) if then_by is None else np.argsort(then_by)
        order = order[small_order(self.group.take(order))]
        turned = Units._joined([self], lambda arrays: _taken_by_period(arrays[0], order))
        return replace(turned, is_arranged=True)

    def where(self, keep: Mask) -> Units:
        return self if keep.all() else self.take(np.flatnonzero(keep))

    def detached(self) -> Units:
        """A copy, if these are a small view that would keep a much larger table alive."""
        pins = any(getattr(one.base, "nbytes", 0) > 2 * one.nbytes for one in self._arrays())
        return Units._joined([self], lambda arrays: arrays[0].copy()) if pins else self

    @staticmethod
    def concat(parts: Sequence[Units]) -> Units:
        return parts[0] if len(parts) == 1 else Units._joined(parts, np.concatenate)

    @staticmethod
    def _joined(parts: Sequence[Units], join: Callable[[list[Array]], Array]) -> Units:
        """Each array made from the same array of every part."""
        arrays: dict[str, Any] = {
            name: join([getattr(part, name) for part in parts])
            for name, array in vars(parts[0]).items()
            if isinstance(array, np.ndarray)
        }
        values = {name: join([part.values[name] for part in parts]) for name in parts[0].values}
        return Units(**arrays, values=values)

    def _arrays(self) -> list[Array]:
        own = (array for array in vars(self).values() if isinstance(array, np.ndarray))
        return [*own, *self.values.values()]


def _taken(values: Array, rows: Ints) -> Array:
    """``take`` would first copy all of an arranged table."""
    return values.take(rows, axis=0) if values.flags.c_contiguous else values[rows]


def _taken_by_period(values: Array, rows: Ints) -> Array:
    """``values[rows]`` in Fortran order. A tile at a time stays in the cache while it is turned."""
    if values.ndim == 1 or values.shape[1] == 1:
        return _taken(values, rows)
    turned = np.empty((len(rows), values.shape[1]), values.dtype, order="F")
    step = _TILE_CELLS // values.shape[1]
    for at in range(0, len(rows), step):
        turned[at : at + step] = _taken(values, rows[at : at + step])
    return turned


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


def run_starts(labels: Array) -> Ints:
    """Where each run of equal labels starts."""
    return np.flatnonzero(np.concatenate([[len(labels) > 0], labels[1:] != labels[:-1]]))


def as_slice(places: Ints) -> slice | Ints:
    """Rising places as a slice, if they are adjacent. Indexing by it copies nothing."""
    first, last = int(places[0]), int(places[-1])
    return slice(first, last + 1) if last - first + 1 == len(places) else places

"""Sums by a key of the units, such as their cluster or their stratum."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fdid_polars.base.arrays import Array, Floats, Ints
from fdid_polars.kernels.units import as_slice, run_starts

_LONG_RUNS = 6
"""From this mean length on, summing a run of equal places beats adding its values one by one."""


class Places:
    """Each unit's place among the keys. Adding is fastest where equal places are adjacent."""

    def __init__(self, places: Ints) -> None:
        starts = run_starts(places)
        self._starts = starts if _LONG_RUNS * len(starts) <= len(places) else None
        self._places = places if self._starts is None else places[starts]
        self._rise = bool((self._places[1:] > self._places[:-1]).all())

    def add_to(self, table: Floats, values: Floats) -> None:
        """A single row of values goes into every row of the table."""
        if self._starts is not None:
            values = np.add.reduceat(values, self._starts, axis=1)
        if self._rise and isinstance(adjacent := as_slice(self._places), slice):
            table[:, adjacent] += values
            return
        for row, own in zip(
            table, np.broadcast_to(values, (len(table), len(values.T))), strict=True
        ):
            np.add.at(row, self._places, own)


@dataclass(frozen=True, eq=False)
class KeyedSums:
    """Tables of cells by keys. A table has a single row as long as its cells agree.

    Each has one more column than there are keys. It takes what has no key, and is read as 0.
    """

    keys: Array
    """Sorted."""
    tables: dict[Hashable, Floats] = field(default_factory=dict)

    def places(self, keys: Array) -> Ints:
        places = self.keys.searchsorted(keys)
        if len(self.keys):
            places[self.keys.take(places, mode="clip") != keys] = len(self.keys)
        return places

    def add(self, name: Hashable, cells: int, span: slice, places: Places, values: Floats) -> None:
        """Add values for this span of the table's ``cells``."""
        height = 1 if len(values) == 1 and span.stop - span.start == cells else cells
        if (table := self.tables.get(name)) is None:
            table = self.tables[name] = np.zeros((height, len(self.keys) + 1))
        elif len(table) < height:
            table = self.tables[name] = table.repeat(height, axis=0)
        places.add_to(table if len(table) == 1 else table[span], values)
        table[:, -1] = 0

    def look_up(self, name: Hashable, cells: Ints, places: Ints) -> Floats:
        """Cells by places. An axis has length 1 where its entries must agree."""
        if (table := self.tables.get(name)) is None:
            return np.zeros((1, 1))
        if len(places) == 1:
            own = table[cells if len(table) > 1 else slice(1), places[0], None]
            return own[:1] if (own == own[0]).all() else own
        found = np.empty((len(cells) if len(table) > 1 else 1, len(places)))
        for row, cell in zip(found, cells if len(table) > 1 else [0], strict=True):
            table[cell].take(places, out=row, mode="clip")
        return found

    def __add__(self, other: KeyedSums) -> KeyedSums:
        if not np.array_equal(self.keys, other.keys):
            return KeyedSums.merged([self, other])
        shared = self.tables.keys() & other.tables.keys()
        both = {name: self.tables[name] + other.tables[name] for name in shared}
        return KeyedSums(self.keys, self.tables | other.tables | both)

    @staticmethod
    def merged(parts: Sequence[KeyedSums]) -> KeyedSums:
        if len(parts) == 1:
            return parts[0]
        merged = KeyedSums(distinct(np.concatenate([part.keys for part in parts])))
        for part in parts:
            places = Places(np.append(merged.keys.searchsorted(part.keys), len(merged.keys)))
            for name, table in part.tables.items():
                cells = max(len(table), len(merged.tables.get(name, table)))
                merged.add(name, cells, slice(0, cells), places, table)
        return merged


def distinct(keys: Array) -> Array:
    """``np.unique``, which hashes and is several times slower than a sort."""
    ordered = np.sort(keys)
    return ordered[run_starts(ordered)]

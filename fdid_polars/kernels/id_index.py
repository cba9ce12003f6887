"""Row numbers for ids, given out as the ids appear."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Ints, Keys
from fdid_polars.base.keys import mix
from fdid_polars.kernels.columns import fingerprints

_FIBONACCI = np.uint64(0x9E3779B97F4A7C15)
_SLOT = np.dtype([("key", np.uint64), ("row", np.int64)])
_FREE = -1
_SLOTS_PER_ID = 2
HASHED_ID_BYTES = 2 * _SLOTS_PER_ID * _SLOT.itemsize


class NoRoom(Exception):
    """The ids do not fit this index."""


class IdIndex(Protocol):
    @property
    def size(self) -> int:
        """Row numbers so far lie below this."""

    @property
    def ids(self) -> pl.Series: ...

    def places(self, ids: pl.Series) -> Ints: ...


class ConsecutiveIds:
    """Integers that nearly fill a range are their own row numbers."""

    def __init__(self, lowest: int, capacity: int) -> None:
        self._lowest, self._capacity = lowest, capacity
        self.size = 0

    @property
    def ids(self) -> pl.Series:
        return pl.int_range(self._lowest, self._lowest + self.size, eager=True)

    def places(self, ids: pl.Series) -> Ints:
        places = fingerprints(ids) - self._lowest
        # As unsigned numbers, those below the range lie far above it.
        self.size = max(self.size, int(places.view(np.uint64).max()) + 1)
        if self.size > self._capacity:
            raise NoRoom
        return places


class HashedIds:
    """A hash table that is looked into a batch at a time. It costs a third of unique and join."""

    def __init__(self, capacity: int, expected: int, seed: int) -> None:
        self._capacity, self._seed = capacity, seed
        self._table = _Table(expected)
        self._ids: pl.Series | None = None
        self.size = 0

    @property
    def ids(self) -> pl.Series:
        if self._ids is None:
            return pl.Series([], dtype=pl.Int64)
        return self._ids.rechunk(in_place=True)

    def places(self, ids: pl.Series) -> Ints:
        if self.size > self._table.room:
            self._table = _Table(2 * self.size)
            self._table.rows(self._keys(self.ids), row_of_new=lambda place: place)
        places = self._table.rows(self._keys(ids), lambda new: self._admit(ids[new]))
        if self.size > self._capacity:
            raise NoRoom
        if ids.dtype == pl.String and not (self.ids[places] == ids).all():
            raise NoRoom  # Two ids share a hash; the next attempt has another seed.
        return places

    def _admit(self, new: pl.Series) -> Ints:
        new = new + "" if new.dtype == pl.String else new  # The sum lets go of the batch.
        self._ids = new if self._ids is None else self._ids.append(new)
        self.size += len(new)
        return np.arange(self.size - len(new), self.size)

    def _keys(self, ids: pl.Series) -> Keys:
        ids = ids + 0.0 if ids.dtype.is_float() else ids  # No -0.0.
        return fingerprints(ids, self._seed).view(np.uint64)


class _Table:
    """Each key has one slot, which holds it beside its row, so most look-ups read memory once.

    The keys whose slot another key took first go to a smaller table with another hash, and so on.
    """

    def __init__(self, expected: int, factor: np.uint64 = _FIBONACCI) -> None:
        self._factor, self._bits = factor, max(_SLOTS_PER_ID * expected, 8).bit_length()
        self.room = 2**self._bits // _SLOTS_PER_ID
        self._slots = np.full(2 * 2**self._bits, _FREE).view(_SLOT)  # Two words for each slot.
        self._overflow: _Table | None = None

    def rows(self, keys: Keys, row_of_new: Callable[[Ints], Ints]) -> Ints:
        """``row_of_new`` gives rows to keys that were never seen, from one place of each."""
        hashes = keys * self._factor
        hashes >>= np.uint64(64 - self._bits)
        slots = hashes.view(np.int64)
        held = self._slots.take(slots, mode="wrap")
        if held["row"].min() == _FREE:
            free = np.flatnonzero(held["row"] == _FREE)
            self._claim(slots.take(free), keys.take(free), lambda new: row_of_new(free[new]))
            held.put(free, self._slots.take(slots.take(free)))
        rows, missed = held["row"].copy(), np.flatnonzero(held["key"] != keys)
        if len(missed):
            if self._overflow is None:
                # In a table that is half full, about a fifth of the keys find their slot taken.
                factor = mix(np.array([self._factor]))[0] | np.uint64(1)
                self._overflow = _Table(max(self.room // 5, len(missed)), factor)
            rows[missed] = self._overflow.rows(
                keys.take(missed), lambda new: row_of_new(missed[new])
            )
        return rows

    def _claim(self, slots: Ints, keys: Keys, row_of_new: Callable[[Ints], Ints]) -> None:
        """Rivals for a free slot all write their place into it. The one that stays gets it."""
        places = np.arange(len(slots))
        self._slots["row"][slots] = places
        won = np.flatnonzero(self._slots.take(slots)["row"] == places)
        self._slots["key"][slots[won]] = keys[won]
        self._slots["row"][slots[won]] = row_of_new(won)

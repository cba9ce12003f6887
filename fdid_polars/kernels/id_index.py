"""Row numbers for ids, given out as the ids appear."""

from __future__ import annotations

from typing import Protocol

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Ints
from fdid_polars.kernels.columns import fingerprints

_FIBONACCI = np.uint64(0x9E3779B97F4A7C15)
_SLOTS_PER_ID = 4
HASHED_ID_BYTES = 16 * _SLOTS_PER_ID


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
    """An open-addressing table, probed a batch at a time. It costs a third of unique and join."""

    def __init__(self, capacity: int, expected: int, seed: int) -> None:
        self._capacity, self._seed = capacity, seed
        self._keys = np.empty(0, dtype=np.int64)
        self._ids: pl.Series | None = None
        self.size = 0
        self._resize(expected)

    @property
    def ids(self) -> pl.Series:
        return pl.Series([], dtype=pl.Int64) if self._ids is None else self._ids

    def places(self, ids: pl.Series) -> Ints:
        keys = fingerprints(ids + 0.0 if ids.dtype.is_float() else ids, self._seed)  # No -0.0.
        if self.size + len(keys) > len(self._keys) or _SLOTS_PER_ID * self.size > len(self._table):
            self._resize(self.size + len(keys))
        places, missed = self._recall(keys)
        places[missed], firsts = self._probe(keys[missed])
        firsts = missed[firsts]
        self._remember(keys[firsts], places[firsts])
        if self.size > self._capacity:
            raise NoRoom
        is_text = ids.dtype == pl.String
        if len(firsts):
            new = ids[firsts] + "" if is_text else ids[firsts]  # The sum lets go of the batch.
            self._ids = new if self._ids is None else self._ids.append(new).rechunk()
        if is_text and not (self.ids[places] == ids).all():
            raise NoRoom  # Two ids share a hash; the next attempt has another seed.
        return places

    def _resize(self, least: int) -> None:
        known = self._keys[: self.size]
        bits = max(2 * least, _SLOTS_PER_ID * self.size, 16).bit_length()
        self._table = np.full(1 << bits, -1, dtype=np.int32)
        self._keys = np.concatenate([known, np.zeros(len(self._table) // 2 - self.size, np.int64)])
        self._shortcuts = np.zeros(1 << bits, dtype=np.int64)
        slots, waiting = self._slots(known), np.arange(self.size)
        self._remember(known, waiting)
        while len(waiting):
            free = self._table[slots] < 0
            self._table[slots[free]] = waiting[free]
            lost = self._table[slots] != waiting
            slots, waiting = self._next(slots[lost]), waiting[lost]

    def _remember(self, keys: Ints, places: Ints) -> None:
        self._shortcuts[self._slots(keys)] = self._rest(keys) + places + 1

    def _recall(self, keys: Ints) -> tuple[Ints, Ints]:
        """Most row numbers from one look into memory, and the rows that need a probe.

        A shortcut holds a row number below the bits of the hash that its slot does not tell.
        Only the same key cancels those bits, and leaves a number in range.
        """
        places = self._shortcuts.take(self._slots(keys))
        places -= self._rest(keys)
        places -= 1
        return places, np.flatnonzero(places.view(np.uint64) >= self.size)

    def _rest(self, keys: Ints) -> Ints:
        """The hash, shifted past the bits that ``_slots`` takes."""
        factor = np.uint64(int(_FIBONACCI) * len(self._table) % 2**64)
        return (keys.view(np.uint64) * factor).view(np.int64)

    def _probe(self, keys: Ints) -> tuple[Ints, Ints]:
        """Each key's row number, and the first rows of new keys in the order of their numbers."""
        table, slots = self._table, self._slots(keys)
        places = table.take(slots).astype(np.int64)
        rows = np.flatnonzero((self._keys.take(places) != keys) | (places < 0))
        slots, keys, firsts = slots[rows], keys[rows], [rows[:0]]
        while len(rows):
            held = table.take(slots)
            if len(free := np.flatnonzero(held < 0)):
                table[slots[free]] = free  # Of rivals for a slot, one stays.
                won = free[table[slots[free]] == free]
                numbers = np.arange(self.size, self.size + len(won))
                table[slots[won]], self._keys[numbers] = numbers, keys[won]
                self.size += len(won)
                firsts.append(rows[won])
                held = table.take(slots)
            places[rows] = held
            missed = np.flatnonzero(self._keys.take(held) != keys)
            rows, slots, keys = rows[missed], self._next(slots[missed]), keys[missed]
        return places, np.concatenate(firsts)

    def _slots(self, keys: Ints) -> Ints:
        slots = keys.view(np.uint64) * _FIBONACCI
        slots >>= np.uint64(65 - len(self._table).bit_length())
        return slots.view(np.int64)

    def _next(self, slots: Ints) -> Ints:
        return (slots + 1) & (len(self._table) - 1)

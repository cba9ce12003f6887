"""Who enters which cells, as a bit for each cell and unit. It stands in for ``plans.usage``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fdid_polars.base.arrays import Array, Floats, Ints, Keys, Mask, multiplied
from fdid_polars.kernels.chunks import Part
from fdid_polars.kernels.grid import Grid
from fdid_polars.kernels.units import Units, run_starts
from fdid_polars.steps.scoring import Scores, Usage, View

_WORD = 64
_WORDS_AT_ONCE = 1 << 18


class Attendance:
    """Units are in the order of ``units.arranged()``, and padded to whole words."""

    def __init__(self, grid: Grid, units: Units) -> None:
        units, padding = units.arranged(), (0, -len(units) % _WORD)
        self._grid = grid
        self._group = np.pad(units.group, padding)
        self._count = None if units.count is None else np.pad(units.count, padding)
        self._bits = np.zeros((grid.size, len(self._group) // 8), dtype=np.uint8)
        self._marks: dict[str, Mask] = {}

    def add(self, part: Part, scores: Scores) -> None:
        first = part.chunk.rows.start
        rows = slice(first + part.rows.start, first + part.rows.stop)
        if scores.entered is not None:
            byte, skipped = divmod(rows.start, 8)
            entered = np.zeros((len(scores.entered), skipped + part.shape[1]), dtype=bool)
            np.not_equal(scores.entered, 0, out=entered[:, skipped:])
            bits = np.packbits(entered, axis=1)
            self._bits[part.cells, byte : byte + bits.shape[1]] |= bits
        for name, values in scores.marks.items():
            marked = self._marks.setdefault(name, np.zeros(len(self._group), dtype=bool))
            marked[rows] |= values.any(axis=0)

    def marks(self) -> Mapping[tuple[str, int], float]:
        return {
            (name, group): count
            for name, marked in self._marks.items()
            for group, count in self._by_group(marked).items()
        }

    def usage(self, view: View) -> Usage:
        bits, shape = self._bits.view(np.uint64), (len(view.widths), *[max(view.widths)] * 2)
        units = _Entries(
            bits, np.arange(len(bits)), view.curve, np.zeros_like(view.curve), view.column
        )
        observations = np.zeros(shape)
        if view.counts_periods:
            arms = self._grid.arms
            cells = np.concatenate([arm.cells for arm in arms] * 2)
            bases = (np.full(len(arm.cells), arm.base) for arm in arms)
            periods = np.concatenate([*(arm.periods for arm in arms), *bases])
            pairs = _Entries(bits, cells, view.curve[cells], periods, view.column[cells])
            observations = pairs.visits(shape, self._count)
        starts = run_starts(view.curve)
        anywhere = zip(
            view.curve[starts].tolist(), np.bitwise_or.reduceat(bits, starts), strict=True
        )
        by_group = {
            (curve, group): count
            for curve, words in anywhere
            for group, count in self._by_group(np.unpackbits(words.view(np.uint8)) > 0).items()
        }
        return Usage(units.visits(shape, self._count), observations, by_group)

    def _by_group(self, among: Mask) -> dict[int, float]:
        counts = np.bincount(
            self._group[among], None if self._count is None else self._count[among]
        )
        return {int(group): float(counts[group]) for group in np.flatnonzero(counts)}


def visits_of(layer: Floats, width: int) -> Floats:
    """``Visits`` of a layer of columns by draws, or of a single row that all columns share."""
    present = np.zeros((len(layer), -(-layer.shape[1] // _WORD) * _WORD), dtype=bool)
    np.not_equal(layer, 0, out=present[:, : layer.shape[1]])
    bits = np.packbits(present, axis=1).view(np.uint64)
    zeros = np.zeros(width, dtype=np.int64)
    columns = np.arange(width)
    entries = _Entries(bits, columns if len(bits) > 1 else zeros, zeros, zeros, columns)
    return np.asarray(entries.visits((1, width, width), None)[0])


@dataclass(frozen=True, eq=False)
class _Entries:
    """Each entry says for which units an item, such as a period, enters a column."""

    bits: Keys
    row: Ints
    """Each entry's row of the bits."""
    curve: Ints
    item: Ints
    column: Ints

    def visits(self, shape: tuple[int, ...], count: Floats | None) -> Floats:
        """A stretch of units at a time: it fits the cache, and most rows are empty for it."""
        visits, step = np.zeros(shape), max(_WORDS_AT_ONCE // len(self.row), 1)
        order = np.lexsort((self.column, self.item, self.curve))
        for start in range(0, self.bits.shape[1], step):
            bits = self.bits[:, start : start + step]
            own = None if count is None else count[start * _WORD : (start + step) * _WORD]
            if len(filled := order[bits.max(axis=1)[self.row[order]] > 0]):
                self._merged(bits, filled).add_to(visits, own)
        return visits

    def _merged(self, bits: Keys, entries: Ints) -> _Ladder:
        """These entries must be in the order of curve, item and column."""
        curve, item, column = self.curve[entries], self.item[entries], self.column[entries]
        same_item = np.append(False, (curve[1:] == curve[:-1]) & (item[1:] == item[:-1]))
        is_new = ~(same_item & np.append(False, column[1:] == column[:-1]))
        rows, place = self.row[entries], np.cumsum(is_new) - 1
        rank = np.arange(len(rows)) - np.flatnonzero(is_new)[place]
        merged = bits[rows[is_new]]
        for repeat in range(1, rank.max() + 1):
            merged[place[rank == repeat]] |= bits[rows[rank == repeat]]
        return _Ladder(merged, curve[is_new], column[is_new], starts_item=~same_item[is_new])


@dataclass(frozen=True, eq=False)
class _Ladder:
    """One row of bits for each curve, item and column, in that order."""

    bits: Keys
    curve: Ints
    column: Ints
    starts_item: Mask

    def add_to(self, visits: Floats, count: Floats | None) -> None:
        bits, curve, column = self.bits, self.curve, self.column
        np.add.at(visits, (curve, column, column), _counted(bits, count))
        # For each unit that is in a later column too, step down the rows to the next such column.
        rows, waiting, distance = np.arange(len(bits)), bits & self._later(), 0
        while len(left := np.flatnonzero(waiting.max(axis=1))):
            rows, waiting, distance = rows[left], waiting.take(left, axis=0), distance + 1
            met = bits.take(rows + distance, axis=0)
            met &= waiting
            waiting ^= met
            pairs = curve[rows], column[rows], column[rows + distance]
            np.add.at(visits, pairs, _counted(met, count))

    def _later(self) -> Keys:
        """For each row, the bits of all later rows of its item."""
        later = np.zeros_like(self.bits)
        rows = np.flatnonzero(np.append(self.starts_item[1:], True))
        # From the last row of every item at once, upwards to its first.
        while len(rows := rows[~self.starts_item[rows]]):
            later[rows - 1] = later[rows] | self.bits[rows]
            rows -= 1
        return later


def _counted(words: Keys, count: Floats | None) -> Array:
    """How many real units the set bits of each row stand for."""
    if count is None:
        return np.asarray(np.bitwise_count(words).sum(axis=1, dtype=np.uint32).astype(float))
    return multiplied(np.unpackbits(words.view(np.uint8), axis=1), count)

"""The one value that each unit has of a column, from rows in any order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Array, Floats, Ints, Mask
from fdid_polars.base.keys import id_keys
from fdid_polars.io import faults
from fdid_polars.io.periods import MAX_PERIODS
from fdid_polars.spec.options import Options

UNSET = np.int64(0x7FF8_0000_F00D_CAFE)
"""A NaN that no arithmetic produces. It tells an absent row from a missing value."""
CONSTANT_ROLES = ("adoption", "dose", "cluster")
_SMALL = 2**15 - 2


@dataclass(frozen=True, eq=False)
class UnitValues:
    """A constant role must not change within a unit; any other keeps its first observed value."""

    role: str
    design: Options
    ids: pl.Series
    tally: faults.Tally

    @cached_property
    def bits(self) -> Ints:
        """Values as bit patterns, so that all roles compare alike."""
        return np.full(len(self.ids), UNSET)

    @cached_property
    def varies(self) -> Mask:
        return np.zeros(len(self.ids), dtype=bool)

    def add_runs(self, column: pl.Series, starts: Ints, lengths: Ints) -> bool:
        """Add one run for each unit, unless the value changes inside a run; say which."""
        inside = changes(column)
        inside[starts[1:] - 1] = False
        if inside.any():
            return False
        known, bits = self._known(column[starts], lengths)
        self.bits[known] = bits
        return True

    def add(self, column: pl.Series, unit: Ints, period: Ints) -> None:
        if self.role in CONSTANT_ROLES:
            self._add_constant(column, unit)
            return
        known, bits = self._known(column)
        unit, period, held = unit[known], period[known], self.bits.take(unit[known])
        np.minimum.at(self._first_period, unit, period)
        earliest = period == self._first_period.take(unit)
        self.bits[unit[earliest]] = bits[earliest]
        differs = ((held != UNSET) & (held != bits)) | (self.bits.take(unit) != bits)
        self.varies[unit[differs]] = True

    def _add_constant(self, column: pl.Series, unit: Ints) -> None:
        if (news := self._unchecked(column, unit)) is not None:
            column, unit = column[news], unit[news]
        known, bits = self._known(column)
        unit = unit[known]
        held = self.bits.take(unit)
        new = np.flatnonzero(held != bits)
        unit, bits = unit[new], bits[new]
        self.bits[unit] = bits
        if (clash := (held[new] != UNSET) | (self.bits[unit] != bits)).any():
            raise faults.changes_within_unit(self.design, self.role, self.ids[int(unit[clash][0])])

    def _unchecked(self, column: pl.Series, unit: Ints) -> Ints | None:
        """Rows that do not repeat their unit's value. A table of 16 bits a unit stays in cache."""
        if not column.dtype.is_signed_integer():
            return None
        nulls = column.null_count()
        values = (column.fill_null(_SMALL + 1) if nulls else column).to_numpy()
        if np.count_nonzero(values > _SMALL) != nulls or values.min(initial=0) < -_SMALL:
            return None
        small = values.astype(np.int16)
        news = np.flatnonzero(self._checked.take(unit) != small)
        self._checked[unit[news]] = small[news]
        return news

    def _known(self, column: pl.Series, lengths: Ints | None = None) -> tuple[Mask | slice, Ints]:
        """Which values are known, and their bits."""
        if self.role == "cluster":
            known = column.is_not_null().to_numpy() if column.has_nulls() else slice(None)
            return known, id_keys(column.drop_nulls()).view(np.int64)
        if self.role == "adoption":  # Null is a value here: never.
            return slice(None), np.fmin(column.to_numpy(), np.inf, dtype=float).view(np.int64)
        values = finite(self.role, column.to_numpy(), self.tally, lengths) + 0.0  # No -0.0.
        missing = np.isnan(values)
        known = ~missing if missing.any() else slice(None)
        return known, values[known].view(np.int64)

    @cached_property
    def _first_period(self) -> Ints:
        return np.full(len(self.ids), MAX_PERIODS)

    @cached_property
    def _checked(self) -> Array:
        return np.full(len(self.ids), -_SMALL - 1, dtype=np.int16)


def finite(role: str, values: Floats, tally: faults.Tally, lengths: Ints | None = None) -> Floats:
    """Count impossible values, and blank them so that the scan can finish counting."""
    tests = {faults.INFINITE: np.isinf(values)}
    if role == "weight":
        tests[faults.NEGATIVE] = values < 0
    for kind, bad in tests.items():
        if bad.any():
            tally[kind, role] += int(bad.sum() if lengths is None else lengths[bad].sum())
            values = np.where(bad, np.nan, values)
    return values


def changes(column: pl.Series) -> Mask:
    """Whether each row after the first differs from the row before it."""
    if not column.dtype.is_integer() or column.has_nulls():
        return column.slice(1).ne_missing(column.slice(0, len(column) - 1)).to_numpy(writable=True)
    differs, last = np.empty(len(column), dtype=bool), None
    for at, values in views(column):
        differs[at] = values[0] != last
        np.not_equal(values[1:], values[:-1], out=differs[at + 1 : at + len(values)])
        last = values[-1]
    return differs[1:]


def views(column: pl.Series) -> Iterator[tuple[int, Array]]:
    """Each chunk and its first row. Joining them would cost more than comparing them does."""
    at = 0
    for chunk in column.get_chunks():
        if len(chunk):
            yield at, chunk.to_numpy()
            at += len(chunk)

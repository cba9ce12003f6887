"""The one value that each unit has of a column, from rows in any order."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Array, Floats, Ints
from fdid_polars.io import faults
from fdid_polars.io.rows import CONSTANT_ROLES, FLAG_ROLES, Reading, SharedIds
from fdid_polars.kernels.block import (
    LABEL_ROLES,
    NO_LEVEL,
    is_unset,
    label_values,
)
from fdid_polars.kernels.columns import UNSET, changes, fingerprints, finite, gathered

NO_ROW, UNKNOWN = np.int8(-2), np.int8(-1)
"""In a column of flags."""


class UnitValues:
    """A constant role must not change within a unit; any other keeps its first observed value."""

    def __init__(self, role: str, reading: Reading, capacity: int, tally: faults.Tally) -> None:
        self._role, self._reading, self._tally = role, reading, tally
        self.levels: dict[int, Any] = {}
        self.bits = np.empty(capacity, dtype=np.int64)
        """Values as bit patterns, so that all roles compare alike."""
        self.varies = np.zeros(capacity, dtype=bool)
        self._last_seen = np.empty(capacity, dtype=np.int64)
        self._first_period: Ints | None = None

    @property
    def first_period(self) -> Ints | None:
        """When each unit's value was first observed; None if that is in every unit's first row."""
        return self._first_period

    def open(self, units: slice) -> None:
        self.bits[units] = self._last_seen[units] = UNSET

    def add_runs(self, column: pl.Series, starts: Ints, lengths: Ints) -> bool:
        """Add one run for each unit, unless the value changes inside a run; say which."""
        inside = changes(column)
        inside[starts[1:] - 1] = False
        if inside.any():
            return False
        self.bits[:] = self._bits(gathered(column, starts), lengths)
        return True

    def add(
        self, rows: pl.DataFrame, unit: Ints, period: Ints, first_periods: Callable[[], Ints]
    ) -> None:
        """``first_periods`` gives each unit's earliest period among the rows added before."""
        column = rows[self._role]
        if self._first_period is not None:
            return self._add_varying(column, unit, period)
        # Most rows repeat their unit's last value, and need no more than this comparison.
        seen = fingerprints(column)
        news = np.flatnonzero(self._last_seen.take(unit) != seen)
        if not len(news):
            return None
        own = unit[news]
        if self._role in CONSTANT_ROLES:
            bits = self._bits(column[news])
            known = np.flatnonzero(bits != UNSET)
            if len(clashes := self._set(own[known], bits[known])):
                raise self._changed(rows["unit"][int(news[known[clashes[0]]])])
            if self._role in ("dose", "eligible"):  # Impossible values are counted in every row.
                own, news = own[known], news[known]
        else:
            values, held = column[news].to_numpy() + 0.0, self.bits[own]
            usable = np.isfinite(values).all() and (self._role != "weight" or values.min() >= 0)
            if not usable or len(self._set(own, values.view(np.int64))):
                # Until now every row had its unit's one value, so that dates from its first row.
                self.bits[own], self._first_period = held, first_periods()
                return self._add_varying(column, unit, period)
        self._last_seen[own] = seen[news]
        return None

    def _add_varying(self, column: pl.Series, unit: Ints, period: Ints) -> None:
        assert self._first_period is not None
        bits = self._bits(column)
        if not (known := bits != UNSET).all():
            bits, unit, period = bits[known], unit[known], period[known]
        held = self.bits.take(unit)
        np.minimum.at(self._first_period, unit, period)
        earliest = period == self._first_period.take(unit)
        self.bits[unit[earliest]] = bits[earliest]
        differs = ((held != UNSET) & (held != bits)) | (self.bits.take(unit) != bits)
        self.varies[unit[differs]] = True

    def _set(self, unit: Ints, bits: Ints) -> Ints:
        """Store the values, and give the rows that contradict another of their unit."""
        held = self.bits.take(unit)
        self.bits[unit] = bits
        return np.flatnonzero(((held != UNSET) & (held != bits)) | (self.bits.take(unit) != bits))

    def _changed(self, unit: Any) -> Exception:
        if self._role == "by":
            return SharedIds()
        return faults.changes_within_unit(self._reading.columns.options, self._role, unit)

    def _bits(self, column: pl.Series, counts: Ints | None = None) -> Ints:
        values = read_values(self._role, column, self._reading, self._tally, self.levels, counts)
        return values.view(np.int64)


def flags(role: str, values: Floats, reading: Reading) -> Array:
    """A column of 0 and 1 in single bytes."""
    on = values == 1
    unknown = ~(on | (values == 0))
    if not unknown.any():
        return np.asarray(on.view(np.int8))
    if len(others := values[unknown & ~np.isnan(values)]):
        raise faults.not_binary(reading.columns.options, role, others[0])
    return np.where(unknown, UNKNOWN, on)


def read_values(
    role: str,
    column: pl.Series,
    reading: Reading,
    tally: faults.Tally,
    levels: dict[int, Any],
    counts: Ints | Floats | None = None,
) -> Floats:
    """A column as ``Block.values`` holds it. Null is a value for adoption (never) and ``by``."""
    if role in LABEL_ROLES:
        values = label_values(column, reading, levels if role == "by" else None)
        if role == "by" and column.has_nulls():
            values.view(np.int64)[is_unset(values)] = NO_LEVEL
        return values
    if role == "adoption":
        return np.asarray(np.fmin(column.to_numpy(), np.inf, dtype=float) + 0.0)
    values = finite(role, column.to_numpy(), tally, counts) + 0.0  # No -0.0.
    if role in FLAG_ROLES:
        flags(role, values, reading)
    values.view(np.int64)[np.isnan(values)] = UNSET
    return values

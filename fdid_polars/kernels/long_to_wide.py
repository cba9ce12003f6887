"""Long rows to a table of units by periods. It stands in for ``lazy.unit_paths``."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Array, Ints
from fdid_polars.io import faults
from fdid_polars.io.periods import Periods
from fdid_polars.io.rows import CONSTANT_ROLES, FLAG_ROLES, Reading
from fdid_polars.kernels.block import Block, is_unset
from fdid_polars.kernels.columns import UNSET, finite, views
from fdid_polars.kernels.unit_values import NO_ROW, UnitValues, flags

_STEP = 1 << 18


def bytes_per_unit(reading: Reading, periods: int) -> int:
    return 8 * periods * len(reading.roles_by_period) + 20 * len(reading.columns.casts)


class UnitTable:
    """Collects the rows of up to ``capacity`` units. Memory is touched only as units appear."""

    def __init__(
        self, reading: Reading, periods: Periods, capacity: int, tally: faults.Tally
    ) -> None:
        self._reading, self._periods = reading, periods
        self._capacity, self._tally, self._width = capacity, tally, len(periods)
        self._size = self._rows = 0
        self._balanced = self._all_present = False
        self._weightless: Array | None = None
        self._cells: dict[str, Array] = {}
        self._order: Literal["C", "F"] = "C"
        self._wide = reading.roles_by_period
        self._values = {
            role: UnitValues(role, reading, capacity, tally)
            for role in (*CONSTANT_ROLES, *reading.baseline_roles)
            if role in reading.columns.casts and role not in self._wide
        }
        self._baseline = reading.baseline_period(periods)

    def add(self, rows: pl.DataFrame, unit: Ints, size: int) -> None:
        """Add rows, given each one's unit as a number below ``size``."""
        period = self._periods.index_of(rows["time"].to_numpy())
        if not self._cells and (period[1:] >= period[:-1]).all():
            self._order = "F"  # Rows that come by period then land side by side.
        self._open(size)
        if "by" in self._values:
            self._values["by"].add(rows, unit, period, self._first_periods)
        if (zero := _zero_weights(rows)) is not None:
            if self._weightless is None:
                self._weightless = np.zeros(self._capacity, dtype=bool)
            self._weightless[unit[zero]] = True
            rows, unit, period = rows.filter(~zero), unit[~zero], period[~zero]
        for role in self._values:
            if role != "by":
                self._add_values(role, rows, unit, period)
        if self._order == "C":
            places = unit * self._width
            self._add_cells(rows, np.add(places, period, out=places))
        else:
            period *= self._capacity
            self._add_cells(rows, np.add(period, unit, out=period))

    def add_runs(self, rows: pl.DataFrame, starts: Ints) -> None:
        """Add all rows at once: one run for each unit."""
        width, time, size = self._width, rows["time"], len(starts)
        lengths = np.diff(starts, append=rows.height)
        if _zero_weights(rows) is not None:
            return self.add(rows, np.repeat(np.arange(size), lengths), size)
        self._all_present = True
        cycle = np.concatenate([self._periods.keys] * 2)
        self._balanced = bool((lengths == width).all()) and all(
            np.array_equal(keys[:width], cycle[at % width :][: min(width, len(keys))])
            and np.array_equal(keys[width:], keys[:-width])
            for at, keys in views(time)
        )
        if not self._balanced:
            self._open(size)
        for role, values in self._values.items():
            dated = self._baseline is not None and role not in CONSTANT_ROLES
            if dated or not values.add_runs(rows[role], starts, lengths):
                values.open(slice(size))
                unit = np.repeat(np.arange(size), lengths)
                self._add_values(role, rows, unit, self._periods.index_of(time.to_numpy()))
        if self._balanced:
            self._size = size
            return self._add_cells(rows, None)
        places = np.repeat(np.arange(size) * width, lengths)
        for at, keys in views(time):
            places[at : at + len(keys)] += self._periods.index_of(keys)
        return self._add_cells(rows, places)

    def has_duplicates(self) -> bool:
        """Then fewer cells are filled than rows were added."""
        if self._balanced or not self._size:
            return False
        cells, step = self._cells["y0"][: self._size].view(np.int64), _STEP // self._width
        steps = range(0, len(cells), step)
        filled = sum(np.count_nonzero(cells[at : at + step] != UNSET) for at in steps)
        return bool(filled != self._rows)

    def blocks(self, ids: pl.Series, step: int) -> Iterator[Block]:
        """The first block also carries the row faults."""
        for start in range(0, self._size, step):
            yield self._block(ids, slice(start, min(start + step, self._size)))

    def _block(self, ids: pl.Series, part: slice) -> Block:
        cells = {role: np.ascontiguousarray(all_[part]) for role, all_ in self._cells.items()}
        values: dict[str, Array] = {
            role: held.bits[part].view(np.float64) for role, held in self._values.items()
        }
        varies = {role: held.varies[part] for role, held in self._values.items()}
        read_in: dict[str, Array] = self._read_in(part)
        ids, weightless = ids[part], None
        if not self._all_present and self._rows < self._size * self._width:
            # A range of integers may hold ids that no row has.
            absent = is_unset(cells["y0"][:, 0])
            absent[absent] = is_unset(cells["y0"][absent]).all(axis=1)
            if self._weightless is not None:
                weightless = absent & self._weightless[part]
                absent &= ~weightless
            if absent.any():
                cells, values, varies, read_in = (
                    {role: array[~absent] for role, array in arrays.items()}
                    for arrays in (cells, values, varies, read_in)
                )
                ids = ids.filter(~absent)
                weightless = None if weightless is None else weightless[~absent]
        self._reading.check_labels(ids)
        tally = self._tally if part.start == 0 else type(self._tally)()
        levels = self._values["by"].levels if "by" in self._values else {}
        return Block(self._periods, ids, cells, values, tally, levels, varies, read_in, weightless)

    def _read_in(self, part: slice) -> dict[str, Ints]:
        """For the roles that some unit's first row lacks."""
        periods = {role: held.first_period for role, held in self._values.items()}
        late = {role: own[part] for role, own in periods.items() if own is not None}
        if not late or self._baseline is not None:
            return {}
        first_row = is_unset(self._cells["y0"][part]).argmin(axis=1)
        return {role: np.where(own > first_row, own, -1) for role, own in late.items()}

    def _open(self, size: int) -> None:
        for role in self._wide:
            if role not in self._cells:
                kind = np.int8 if role in FLAG_ROLES else np.float64
                self._cells[role] = np.empty((self._capacity, self._width), kind, self._order)
            new = self._cells[role][self._size : size]
            new[...] = NO_ROW if role in FLAG_ROLES else UNSET.view(np.float64)
        for values in self._values.values():
            values.open(slice(self._size, size))
        self._size = size

    def _add_values(self, role: str, rows: pl.DataFrame, unit: Ints, period: Ints) -> None:
        if self._baseline is not None and role not in CONSTANT_ROLES:
            then = np.flatnonzero(period == self._baseline)
            rows, unit, period = rows.select(role)[then], unit[then], period[then]
        self._values[role].add(rows, unit, period, self._first_periods)

    def _first_periods(self) -> Ints:
        first = np.full(self._capacity, self._width)
        if self._rows and self._baseline is None:
            absent = is_unset(self._cells["y0"][: self._size])
            first[: self._size] = np.where(absent.all(axis=1), self._width, absent.argmin(axis=1))
        return first

    def _add_cells(self, rows: pl.DataFrame, places: Ints | None) -> None:
        self._rows += rows.height
        for role in self._wide:
            if places is None:
                values = self._checked(role, rows[role].to_numpy())
                self._cells[role] = values.reshape(-1, self._width)
                continue
            cells = self._cells[role].ravel(self._order)
            for at, values in views(rows[role]):
                cells[places[at : at + len(values)]] = self._checked(role, values)

    def _checked(self, role: str, values: Array) -> Array:
        if role in FLAG_ROLES:
            return flags(role, values, self._reading)
        return finite(role, values, self._tally)


def _zero_weights(rows: pl.DataFrame) -> Array | None:
    """A row of weight 0 is not observed."""
    if "weight" not in rows or not (zero := rows["weight"] == 0).any():
        return None
    return zero.fill_null(False).to_numpy()

"""Long rows to wide units, with every check on a row or a unit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Array, Floats, Ints, Mask
from fdid_polars.base.keys import id_keys
from fdid_polars.engines.units import Block, Units
from fdid_polars.engines.values import CONSTANT_ROLES, UNSET, UnitValues, finite, views
from fdid_polars.io import faults
from fdid_polars.io.columns import Columns
from fdid_polars.io.faults import Tally
from fdid_polars.io.periods import Periods

_BLOCK_CELLS = 1 << 18


def placed_rows(rows: pl.DataFrame, tally: Tally) -> pl.DataFrame:
    """Count and drop the rows without a unit or a time."""
    nulls = {(faults.NULL, role): rows[role].null_count() for role in ("unit", "time")}
    if not any(nulls.values()):
        return rows
    tally.update(nulls)
    return rows.drop_nulls(["unit", "time"])


class UnitTable:
    """Collects the rows of a known list of units, in any order."""

    def __init__(self, columns: Columns, periods: Periods, ids: pl.Series, tally: Tally) -> None:
        self._columns, self._design, self._periods = columns, columns.options, periods
        self._ids, self._tally = ids, tally
        self._rows, self._balanced = 0, False
        self._has_unused_ids = True  # As a range of integers may.
        self._cells: dict[str, Array] = {}
        self._values = {
            role: UnitValues(role, self._design, ids, tally)
            for role in (*CONSTANT_ROLES, *self._design.covariate_roles, "weight")
            if role in columns.casts
        }

    def add(self, rows: pl.DataFrame, unit: Ints) -> None:
        """Add rows, given the place of each row's unit in the list."""
        period = self._periods.index_of(rows["time"].to_numpy())
        self._add_cells(rows, unit * len(self._periods) + period)
        for role, values in self._values.items():
            values.add(rows[role], unit, period)

    def add_runs(self, rows: pl.DataFrame, starts: Ints) -> None:
        """Add all rows at once: one run for each unit."""
        width, time = len(self._periods), rows["time"]
        lengths = np.diff(starts, append=rows.height)
        self._balanced = bool((lengths == width).all()) and all(
            np.array_equal(keys[:width], np.roll(self._periods.keys, -at)[: len(keys)])
            and np.array_equal(keys[width:], keys[:-width])
            for at, keys in views(time)
        )
        if self._balanced:
            self._add_cells(rows, None)
        else:
            places = np.repeat(np.arange(len(starts)) * width, lengths)
            self._add_cells(
                rows, np.add(places, self._periods.index_of(time.to_numpy()), out=places)
            )
        self._has_unused_ids = False
        for role, values in self._values.items():
            if not values.add_runs(rows[role], starts, lengths):
                unit = np.repeat(np.arange(len(starts)), lengths)
                values.add(rows[role], unit, self._periods.index_of(time.to_numpy()))

    def has_duplicates(self) -> bool:
        """Then fewer cells are filled than rows were added."""
        if self._balanced:
            return False
        cells = self._cells["y0"].view(np.int64)
        steps = range(0, len(cells), _BLOCK_CELLS)
        filled = sum(np.count_nonzero(cells[at : at + _BLOCK_CELLS] != UNSET) for at in steps)
        return bool(filled != self._rows)

    def blocks(self, keyed: bool) -> Iterator[Block]:
        step = max(_BLOCK_CELLS // len(self._periods), 4096)
        for start in range(0, len(self._ids), step):
            yield self.block(keyed, slice(start, start + step))

    def block(self, keyed: bool, part: slice = slice(None)) -> Block:
        """These units as a block. The first block taken also carries the row faults."""
        design, width = self._design, len(self._periods)
        tally, self._tally = self._tally, Counter()
        cells = {role: flat.reshape(-1, width)[part] for role, flat in self._cells.items()}
        bits = {role: values.bits[part] for role, values in self._values.items()}
        values = {role: held.view(np.float64) for role, held in bits.items()}
        ids = self._ids[part]

        keep = np.ones(len(ids), dtype=bool)
        if self._has_unused_ids and self._rows < len(self._ids) * width:
            keep = (cells["y0"].view(np.int64) != UNSET).any(axis=1)
        for role, held in self._values.items():
            tally[faults.VARYING, role] += int(held.varies[part].sum())
        cohort, already = self._cohorts(cells, values, ids, tally)
        for role in faults.required_roles(design):
            keep = _leave_out(keep, bits[role] == UNSET, faults.missing_reason(design, role), tally)
        if "weight" in values:
            keep = _leave_out(keep, values["weight"] == 0, faults.ZERO_WEIGHT, tally)
        keep = _leave_out(keep, already, faults.ALREADY_TREATED, tally)

        regressors = [
            values[one.role] if one.code is None else (values[one.role] == one.code) * 1.0
            for one in self._columns.regressors
        ]
        shared = {
            "regressors": np.column_stack(regressors) if regressors else None,
            "dose": values.get("dose"),
            "weight": values.get("weight"),
        }
        key = bits["cluster"].view(np.uint64) if "cluster" in bits else None
        key = id_keys(ids) if key is None and keyed else key
        block = []
        for role in design.outcome_roles:
            own, kept = tally.copy(), keep
            missing = np.isnan(cells[role])
            gaps: Array = np.zeros(len(ids))
            if missing.any():  # BLAS sums short rows several times faster than numpy.
                gaps = missing.astype(np.float32) @ np.ones(width, dtype=np.float32)
            if design.balance == "drop":
                kept = _leave_out(keep, gaps > 0, faults.INCOMPLETE, own)
            own[faults.MISSING_OUTCOMES] += int(gaps[kept].sum(dtype=float))
            units = Units(cells[role], cohort, gaps == 0, key=key, **shared)
            block.append((units.where(kept), own))
        return block

    def _cohorts(
        self, cells: dict[str, Array], values: dict[str, Floats], ids: pl.Series, tally: Tally
    ) -> tuple[Ints, Mask]:
        """Each unit's cohort, and whether it was treated when first seen."""
        periods = self._periods
        if "treated" in cells:
            on, off = cells["treated"] == 1, cells["treated"] == 0
            cohort = np.where(on.any(axis=1), on.argmax(axis=1), periods.never)
            relapses = off & (np.arange(len(periods)) > cohort[:, None])
            if relapses.any():
                raise faults.switches_off(self._design, ids[int(relapses.any(axis=1).argmax())])
            return cohort, (cohort < periods.never) & ~off.any(axis=1)
        if self._columns.start is None:
            adoption = values["adoption"]
        else:
            adoption = np.where(np.abs(values["dose"]) > 0, self._columns.start, np.inf)
        cohort = periods.cohort_of(periods.effective(adoption, self._design))
        tally.update(
            faults.adoption_tally(adoption, np.ones_like(cohort), cohort, periods, self._design)
        )
        return cohort, cohort == 0

    def _add_cells(self, rows: pl.DataFrame, places: Ints | None) -> None:
        self._rows += rows.height
        new: dict[str, Array] = {
            role: finite(role, rows[role].to_numpy(), self._tally)
            for role in self._design.outcome_roles
        }
        if "treated" in rows:
            new["treated"] = self._treated(rows["treated"].to_numpy(), list(new.values()))
        for role, values in new.items():
            if places is None:
                self._cells[role] = values
                continue
            if role not in self._cells:
                size = len(self._ids) * len(self._periods)
                unset = np.int8(-1) if role == "treated" else UNSET
                self._cells[role] = np.full(size, unset).view(values.dtype)
            self._cells[role][places] = values

    def _treated(self, values: Floats, outcomes: list[Floats]) -> Array:
        on = values == 1
        unknown = ~(on | (values == 0))
        if not unknown.any():
            return np.asarray(on.view(np.int8))
        if len(others := values[unknown & ~np.isnan(values)]):
            raise faults.not_binary(self._design, others[0])
        observed = np.logical_or.reduce([~np.isnan(outcome) for outcome in outcomes])
        self._tally[faults.NULL, "treated"] += int((unknown & observed).sum())
        return np.where(unknown, np.int8(-1), on)


def _leave_out(keep: Mask, unfit: Mask, reason: str, tally: Tally) -> Mask:
    tally[faults.LEFT_OUT, reason] += int(np.count_nonzero(keep & unfit))
    return keep & ~unfit

"""The table of cells, as ``lazy.design`` gives it, laid out as cohorts by event times."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Array, Floats, Ints, Mask
from fdid_polars.estimate import refusals
from fdid_polars.estimate.first_pass import FirstPass, Group
from fdid_polars.io.columns import Columns
from fdid_polars.io.periods import Periods
from fdid_polars.kernels.cells import Grid
from fdid_polars.lazy import design
from fdid_polars.spec.options import Options


@dataclass(frozen=True, eq=False)
class Layout:
    columns: Columns
    periods: Periods
    groups: Mapping[int, Group]
    table: pl.DataFrame
    """With each cell's ``index`` and ``column`` in the grid."""
    grid: Grid
    event_time: Floats
    possible: Mask
    """The cells that data could fill. The reference period is none."""

    @property
    def options(self) -> Options:
        return self.columns.options

    @property
    def reference(self) -> int:
        return self.options.reference - self.grid.first_offset

    @property
    def offsets(self) -> Ints:
        return np.arange(len(self.event_time)) + self.grid.first_offset

    @property
    def dose_varies(self) -> bool:
        return self.groups[self.grid.cohorts[0]].dose_varies

    def label(self, index: int) -> str:
        return self.periods.label(self.grid.cohorts[index])

    def control_groups(self, index: int) -> list[int]:
        """Those that serve in any of a cohort's cells."""
        return _control_groups(self.groups, self.grid, index)

    def by_row(self, cells: Array) -> Array:
        """Values by cohort and event time, in the order of the table."""
        return np.asarray(cells[_places(self.table)])

    def by_cell(self, rows: pl.Series) -> Array:
        return _by_cell(self.table, rows, self.grid.shape, 0)


def lay_out(columns: Columns, periods: Periods, first: FirstPass) -> Layout:
    options, groups = columns.options, first.groups
    refusals.check_groups(options, periods, first)
    positions = np.arange(len(periods), dtype=float)
    if options.spacing == "calendar":
        positions = periods.positions
    table = (
        design.cell_table(
            pl.LazyFrame({"period": np.arange(len(periods)), "position": positions}),
            pl.LazyFrame({"group": sorted(groups)}),
            options.controls,
            options.reference,
            options.window,
        )
        .with_columns(
            index=pl.col("cohort").rank("dense").cast(pl.Int64) - 1,
            column=pl.col("offset") - pl.col("offset").min(),
            outside=design.outside_data(options.window),
        )
        .collect(engine="in-memory")
    )
    refusals.check_table(options, periods, table)
    index, column = _places(table)
    shape = int(index.max()) + 1, int(column.max()) + 1
    event_time = np.full(shape[1], np.nan)
    event_time[column] = table["event_time"].to_numpy()
    grid = _grid(table, shape, groups, periods.never, 2 if options.cross_sections else 1)
    possible = _by_cell(table, ~table["is_reference"], shape, False)
    return Layout(columns, periods, groups, table, grid, event_time, possible)


def _grid(
    table: pl.DataFrame,
    shape: tuple[int, int],
    groups: Mapping[int, Group],
    never: int,
    phases: int,
) -> Grid:
    starts = table.filter("is_reference").sort("index")
    cohorts = starts["cohort"].to_list()
    listed = (row.nonzero()[0].tolist() for row in _by_cell(table, table["cohort"], shape, 0))
    grid = Grid(
        cohorts,
        starts["reference"].to_list(),
        int(table["offset"].to_numpy().min()),
        [slice(columns[0], columns[-1] + 1) for columns in listed],
        _by_cell(table, table["first_control"], shape, never),
        starts["last_control"].to_list(),
        table["last_period"][0],
        np.array([groups[cohort].centre for cohort in cohorts]),
        phases,
    )
    for index, cohort in enumerate(cohorts):
        # Measured from the heavier side, the treatment's variance loses no digits.
        controls = sum(groups[one].weight.sum() for one in _control_groups(groups, grid, index))
        grid.centres[index, -1] *= controls < groups[cohort].weight.sum()
    return grid


def _control_groups(groups: Mapping[int, Group], grid: Grid, index: int) -> list[int]:
    lowest, highest = grid.first_control[index].min(), grid.last_control[index]
    return [one for one in groups if lowest <= one <= highest and one != grid.cohorts[index]]


def _places(table: pl.DataFrame) -> tuple[Array, Array]:
    return table["index"].to_numpy(), table["column"].to_numpy()


def _by_cell(table: pl.DataFrame, rows: pl.Series, shape: tuple[int, int], rest: Any) -> Array:
    values = rows.to_numpy()
    cells = np.full(shape, rest, dtype=values.dtype)
    cells[_places(table)] = values
    return cells

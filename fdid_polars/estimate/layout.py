"""Step 1, collected: every cell that the design allows, and who could be in it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Floats
from fdid_polars.design import cells as design_cells
from fdid_polars.design.cells import Design
from fdid_polars.design.groups import GroupCode
from fdid_polars.design.sides import Pool
from fdid_polars.design.window import outside_data
from fdid_polars.estimate import refusals
from fdid_polars.estimate.census import Census, Group
from fdid_polars.io.columns import Columns
from fdid_polars.io.periods import Periods
from fdid_polars.spec.options import Options
from fdid_polars.steps.members import Tables


@dataclass(frozen=True, eq=False)
class Layout:
    columns: Columns
    periods: Periods
    design: Design
    code: GroupCode
    groups: Mapping[int, Group]
    cells: pl.DataFrame
    """``design.cells.cell_table``, by cohort, arm and period."""
    pools: pl.DataFrame
    """``design.cells.side_table``."""
    sides: pl.DataFrame

    @property
    def options(self) -> Options:
        return self.columns.options

    @cached_property
    def arms(self) -> list[int]:
        return self.cells["arm"].unique(maintain_order=True).to_list()

    @cached_property
    def event_times(self) -> dict[int, float]:
        """By offset from adoption."""
        return dict(self.cells.select("offset", "event_time").rows())

    @property
    def dose(self) -> float | None:
        """What every treated unit gets; None if that varies."""
        return self.groups[self.arms[0]].dose

    def cohort(self, group: int) -> int:
        return int(self.code.adoption(group))

    def label(self, arm: int) -> str:
        falls = self.design.switching and self.code.variant(arm)
        return self.periods.label(self.cohort(arm)) + (" (falls)" if falls else "")

    def members(self, arm: int, pool: Pool) -> list[int]:
        """The groups that are in this pool for any of an arm's cells."""
        return self._members.get((arm, pool), [])

    def pooled(self, arm: int, pool: Pool) -> Group | None:
        groups = [self.groups[group] for group in self.members(arm, pool)]
        return sum(groups[1:], start=groups[0]) if groups else None

    def tables(self, cells: pl.DataFrame) -> Tables:
        """For an engine, with these of the cells numbered from 0."""
        numbered = cells.select(pl.int_range(pl.len()).alias("cell"), "arm", "period", "base")
        return Tables(numbered, self.sides, cells.height)

    def centres(self, cells: pl.DataFrame) -> Floats:
        """For these cells, what the regressors and, last, the treatment are measured from."""
        return np.array([self._centres[arm] for arm in cells["arm"]])

    @cached_property
    def _centres(self) -> dict[int, Floats]:
        centres = {}
        for arm in self.arms:
            treated, controls = self.groups[arm], self.pooled(arm, Pool.CONTROLS)
            centres[arm] = treated.centre.copy()
            # Measured from the heavier side, the treatment's variance loses no digits.
            centres[arm][-1] *= controls is None or controls.weight < treated.weight
        return centres

    @cached_property
    def _members(self) -> dict[tuple[int, Pool], list[int]]:
        members: dict[tuple[int, Pool], list[int]] = {}
        for arm, pool, group in self.pools.select("arm", "pool", "group").rows():
            members.setdefault((arm, Pool(pool)), []).append(group)
        return members


def lay_out(columns: Columns, periods: Periods, census: Census) -> Layout:
    options, code = columns.options, GroupCode.of(columns.options, len(periods))
    refusals.check_groups(options, periods, code, census)
    positions = periods.positions if options.spacing == "calendar" else np.arange(len(periods))
    design, groups = Design.of(options), tuple(sorted(census.groups))
    cells, pools, sides = _design_tables(design, code, groups, tuple(map(float, positions)))
    refusals.check_cells(options, periods, cells)
    return Layout(columns, periods, design, code, census.groups, cells, pools, sides)


@lru_cache(maxsize=4)  # The studies of one call mostly have the same.
def _design_tables(
    design: Design, code: GroupCode, present: tuple[int, ...], positions: tuple[float, ...]
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    timeline = pl.LazyFrame({"period": range(len(positions)), "position": positions})
    groups = code.table(list(present))
    arms = _collected(design_cells.arm_table(timeline, groups, design)).lazy()
    cells = design_cells.cell_table(timeline, arms, design)
    cells = cells.with_columns(outside=outside_data(design.window)).sort("cohort", "arm", "period")
    pools = _collected(design_cells.side_table(arms, groups, design).sort("arm", "group"))
    sides = design_cells.panel_sides(pools.lazy())
    if design.cross_sections:
        row_group: Any = code.in_period(pl.col("group"), pl.col("period"))
        sides = design_cells.cross_section_sides(pools.lazy(), timeline, row_group)
    return _collected(cells), pools, _collected(sides)


def _collected(small: pl.LazyFrame) -> pl.DataFrame:
    return small.collect(engine="in-memory")

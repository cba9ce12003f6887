"""The cells that enter the estimate, with their sums."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Floats, Ints, Mask
from fdid_polars.base.phrases import joined
from fdid_polars.design.cells import Design
from fdid_polars.design.sides import Pool, Side
from fdid_polars.estimate.layout import Layout
from fdid_polars.estimate.moments import CellSums, Moments
from fdid_polars.steps.members import Tables


@dataclass(frozen=True, eq=False)
class Cells:
    """Some of a layout's cells, numbered from 0. Every array "by cell" runs over them."""

    layout: Layout
    table: pl.DataFrame
    sums: CellSums

    def where(self, keep: Mask) -> Cells:
        variables = self.sums.variables
        sums = CellSums(
            {key: values[keep] for key, values in self.sums.arrays.items()},
            replace(variables, centres=variables.centres[keep]),
        )
        return Cells(self.layout, self.table.filter(keep), sums)

    def __len__(self) -> int:
        return self.table.height

    @property
    def design(self) -> Design:
        return self.layout.design

    @cached_property
    def tables(self) -> Tables:
        return self.layout.tables(self.table)

    @cached_property
    def arm(self) -> Ints:
        return self.table["arm"].to_numpy()

    @cached_property
    def offset(self) -> Ints:
        return self.table["offset"].to_numpy()

    @property
    def arms(self) -> list[int]:
        return list(dict.fromkeys(self.arm.tolist()))

    @cached_property
    def treated(self) -> Floats:
        """The number of treated units; in cross-sections, of rows in the thinner wave."""
        return self._fewest([side for side in self.design.sides if side.pool is Pool.TREATED])

    @cached_property
    def controls(self) -> Floats:
        """The same for the thinnest of the other sides."""
        return self._fewest([side for side in self.design.sides if side.pool is not Pool.TREATED])

    @cached_property
    def treated_weight(self) -> Floats:
        """What each cell weighs in the average."""
        if self.design.cross_sections:
            return self.sums.total(Side(Pool.COHORT), "weight")
        return self.treated_now.weight

    @cached_property
    def treated_now(self) -> Moments:
        return self.sums.moments(self.design.contrasts[0], Side(Pool.TREATED))

    @cached_property
    def mean_dose(self) -> Floats:
        treated = self.treated_now
        return np.asarray(
            treated.gram[:, 0, -1] / treated.weight + self.sums.variables.centres[:, -1]
        )

    @cached_property
    def treated_mean(self) -> Floats:
        """a_g(e), the treated units' mean outcome."""
        return self.treated_now.mean_level

    def name(self, cell: int) -> str:
        time = self.table["event_time"][cell]
        return f"cohort {self.layout.label(self.arm[cell])} at event time {time:g}"

    def cohorts_named(self, among: Mask) -> str:
        return joined([self.layout.label(arm) for arm in dict.fromkeys(self.arm[among].tolist())])

    def named(self, among: Mask) -> str:
        """These cells, by cohort."""
        times = self.table["event_time"].to_numpy()
        arms = [
            f"cohort {self.layout.label(arm)} at event time "
            + joined([f"{time:g}" for time in times[among & (self.arm == arm)]], 6)
            for arm in dict.fromkeys(self.arm[among].tolist())
        ]
        return "; ".join(arms[:6]) + (f"; and {len(arms) - 6} more cohorts" * (len(arms) > 6))

    def _fewest(self, sides: list[Side]) -> Floats:
        return np.asarray(np.min([self.sums.units(side) for side in sides], axis=0))

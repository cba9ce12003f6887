"""The tables that say who is in each cell, and how a formula sees those units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import polars as pl

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.steps.columns import Column

STRATUM = "stratum"
"""The value of a unit by which sums can be split."""
CLUSTER_CODE = "cluster code"
"""A number from 0 to 1 that the units of a cluster share."""
ORIGIN = "origin"
"""What an engine has subtracted from all outcomes of a unit, if anything."""


@dataclass(frozen=True, eq=False)
class Tables:
    """What step 1 gives. Groups and sides are opaque numbers to an engine.

    An arm is a run of cells that share a base period. A unit is a member of a cell if its group is
    on one of the cell's sides, it has an outcome in the cell's period and in the base period, and
    it has all of its values in the base period.
    """

    cells: pl.DataFrame
    """``cell``, ``arm``, ``period`` and ``base``, in the order of arms and then of periods."""
    sides: pl.DataFrame
    """``group`` is on ``side`` in the cells of ``arm`` from ``first_period`` to ``last_period``."""
    size: int
    """The length of an array by ``cell``."""

    def on_sides(self, sides: Sequence[int]) -> Tables:
        return replace(self, sides=self.sides.filter(pl.col("side").is_in(sides)))

    def in_cells(self, wanted: Mask) -> Tables:
        """Only these cells, under the same numbers."""
        return replace(self, cells=self.cells.filter(wanted[self.cells["cell"].to_numpy()]))


class Rows(Protocol):
    """The members of one side of some cells. Each column has a value for each member and cell.

    An engine may also show units that are no members. Their ``count`` and ``weight`` are 0, so
    whatever a formula sums must be a multiple of one of the two.
    """

    @property
    def side(self) -> int: ...

    @property
    def count(self) -> Column:
        """How many real units each row stands for."""

    @property
    def weight(self) -> Column: ...

    def now(self, name: str = "outcome") -> Column:
        """A unit's value in the cell's period."""

    def at_base(self, name: str = "outcome") -> Column:
        """A unit's value in the cell's base period."""

    def has(self, name: str) -> bool:
        """Whether the units have this value at all."""

    def cell(self, values: Floats) -> Column:
        """Each member's entry of an array by cell."""

    def fitted(self, coefficients: Floats, terms: Sequence[Column]) -> Column:
        """sum_k coefficients[cell, k] * terms[k]."""

    def narrowed(self, column: Column) -> Column:
        """The same column, which is likely to be alike in all cells and then takes less room."""

    def stratum(self, sums: Any, name: str) -> Column:
        """The entry for each member's cell and stratum of sums by stratum; 0 without one."""


class History(Protocol):
    """Each unit's values over all periods, before it has a group."""

    def __getitem__(self, name: str) -> Column:
        """A value in every period. A missing one fails every comparison."""

    def is_missing(self, name: str) -> Column:
        """Where a unit has no value."""

    @property
    def period(self) -> Column: ...

    def first(self, test: Column) -> Column:
        """Each unit's first period in which the test holds; the number of periods without one."""

    def last(self, test: Column) -> Column:
        """Each unit's last period in which the test holds; -1 without one."""

    def first_value(self, name: str) -> Column: ...

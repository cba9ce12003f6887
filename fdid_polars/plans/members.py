"""Who is in each cell: the design's tables joined to the units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Floats
from fdid_polars.steps.columns import Column, added_up
from fdid_polars.steps.members import STRATUM

NOW, BASE = "now ", "base "
"""What the names of a member's values start with, by the period that they are from."""
_SERVES = pl.col("period").is_between("first_period", "last_period")


def panel_members(
    units: pl.LazyFrame,
    rows: pl.LazyFrame,
    cells: pl.LazyFrame,
    sides: pl.LazyFrame,
    now: Sequence[str],
) -> pl.LazyFrame:
    """A row for each member of each cell, with the columns of ``cells`` and of ``units``.

    ``units`` has ``unit`` and ``group``; ``rows`` has ``unit``, ``period``, an ``outcome`` that is
    not null, and any other values. All are given as of the base period, and those in ``now``
    as of the cell's too.
    """
    bases = cells.select("arm", "base").unique()
    at_base = (
        rows.join(bases, left_on="period", right_on="base", build_side="force_right")
        .select("unit", "arm", pl.exclude("unit", "arm", "period").name.prefix(BASE))
        .drop_nulls()
        .join(units, on="unit", build_side="force_right")
        .join(sides, on=["arm", "group"], build_side="force_right")
    )
    return (
        rows.select("unit", "period", pl.col(now).name.prefix(NOW))
        .join(at_base, on="unit", build_side="force_right")
        .filter(_SERVES)
        .join(cells, on=["arm", "period"], build_side="force_right")
    )


def row_members(units: pl.LazyFrame, cells: pl.LazyFrame, sides: pl.LazyFrame) -> pl.LazyFrame:
    """The same where each unit has one ``outcome``, whatever the cell's period."""
    places = sides.join(cells, on="arm").filter(_SERVES)
    return units.join(places, on="group", build_side="force_right")


@dataclass(frozen=True, eq=False)
class UnitFrames:
    """The units of one study, in memory."""

    units: pl.DataFrame
    """``unit``, ``group``, and each value that a unit has one of."""
    rows: pl.DataFrame | None
    """As for ``panel_members``. Without them, the units have the ``outcome``."""

    def members(self, cells: pl.DataFrame, sides: pl.DataFrame, side: int) -> Members:
        narrow = pl.exclude("group", "cell").cast(pl.Int32)
        cells, own = cells.with_columns(narrow), sides.lazy().filter(side=side).with_columns(narrow)
        if self.rows is None:
            frame = row_members(self.units.lazy(), cells.lazy(), own)
            return Members(frame, side, self.units.columns, [])
        dated = [name for name in self.rows.columns if name not in ("unit", "period")]
        frame = panel_members(self.units.lazy(), self.rows.lazy(), cells.lazy(), own, dated)
        return Members(frame, side, self.units.columns, dated)


class Members:
    """``Rows`` as expressions. What a formula looks up is joined on in ``frame``."""

    def __init__(self, frame: pl.LazyFrame, side: int, held: list[str], dated: list[str]) -> None:
        self.side, self._frame, self._held, self._dated = side, frame, held, dated
        self.count: Column = pl.col("count") if "count" in held else pl.lit(1.0)
        self.weight: Column = self.at_base("weight") if self.has("weight") else self.count
        self._by_cell: dict[str, Floats] = {}
        self._by_stratum: dict[int, pl.DataFrame] = {}

    def frame(self) -> pl.LazyFrame:
        frame = self._frame
        if self._by_cell:
            by_cell = pl.LazyFrame(self._by_cell).with_columns(cell=pl.int_range(pl.len()))
            frame = frame.join(by_cell, on="cell", build_side="force_right")
        for key, sums in self._by_stratum.items():
            keys = ["arm", "period", STRATUM]
            named = sums.lazy().select(*keys, pl.exclude(keys).name.prefix(f"{key} "))
            frame = frame.with_columns(self.at_base(STRATUM).alias(STRATUM)).join(
                named, keys, "left"
            )
        return frame

    def now(self, name: str = "outcome") -> pl.Expr:
        return pl.col(NOW + name if name in self._dated else name)

    def at_base(self, name: str = "outcome") -> pl.Expr:
        return pl.col(BASE + name if name in self._dated else name)

    def has(self, name: str) -> bool:
        return name in self._held or name in self._dated

    def cell(self, values: Floats) -> pl.Expr:
        if np.all(values == values[0]):
            return pl.lit(float(values[0]))
        self._by_cell[name := f"by cell {len(self._by_cell)}"] = np.ascontiguousarray(values)
        return pl.col(name)

    def fitted(self, coefficients: Floats, terms: Sequence[Column]) -> Column:
        products = [self.cell(coefficients[:, place]) * term for place, term in enumerate(terms)]
        return added_up(products) if len(products) < 8 else pl.sum_horizontal(products)

    def narrowed(self, column: Column) -> Column:
        return column

    def stratum(self, sums: Any, name: str) -> pl.Expr:
        if name not in sums:
            return pl.lit(0.0)
        self._by_stratum[id(sums)] = sums
        return pl.col(f"{id(sums)} {name}").fill_null(0.0)

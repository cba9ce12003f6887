"""Step 1 for the public steps: the design's tables, for periods that are not yet known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, get_args

import polars as pl

from fdid_polars.base.errors import ArgumentError, check_choice
from fdid_polars.design.cells import Design, arm_table, cell_table, panel_sides, side_table
from fdid_polars.design.groups import adoption_period, steps_after
from fdid_polars.design.sides import Pool, Side
from fdid_polars.design.window import apply_window, has_comparison, outside_data
from fdid_polars.io.time_column import time_key
from fdid_polars.plans.expressions import by_dtype, checked
from fdid_polars.plans.members import BASE, NOW, panel_members
from fdid_polars.spec import values
from fdid_polars.spec.options import Controls

CELL = ("arm", "offset")
IS_TREATED = pl.col("side") == Side(Pool.TREATED).number
TREATMENT = pl.when(IS_TREATED).then("dose").otherwise(0.0)
DIFFERENCE = pl.col(NOW + "outcome") - pl.col(BASE + "outcome")
COUNTS = {
    "treated": IS_TREATED.sum().cast(pl.Int64),
    "controls": (~IS_TREATED).sum().cast(pl.Int64),
    "varies": TREATMENT.min() < TREATMENT.max(),
}


def checked_design(controls: Controls, window: Any, reference: int, control_gap: Any) -> Design:
    check_choice("controls", controls, get_args(Controls))
    if control_gap is not None and controls not in ("not_yet", "later"):
        raise ArgumentError("control_gap= needs controls='later' or controls='not_yet'.")
    return Design(
        controls=controls,
        reference=values.reference(reference),
        window=values.window(window),
        control_gap=values.control_gap(control_gap),
    )


@dataclass(frozen=True, eq=False)
class CellPlans:
    """The plans that lead from unit paths to cells."""

    design: Design
    periods: pl.LazyFrame
    units: pl.LazyFrame
    rows: pl.LazyFrame
    cells: pl.LazyFrame
    sides: pl.LazyFrame
    strata: Sequence[str]

    @classmethod
    def of(
        cls,
        paths: pl.LazyFrame,
        held: dict[str, pl.Expr],
        design: Design,
        eligible: pl.Expr | bool = True,
        strata: Sequence[str] = (),
    ) -> CellPlans:
        """``held`` are the values that members keep, and ``strata`` may name some of them."""
        paths = paths.cache()
        periods = (
            paths.select(time="times")
            .explode("time")
            .unique()
            .sort("time")
            .with_columns(period=pl.int_range(pl.len(), dtype=pl.Int64))
            .with_columns(position="period")
            .cache()
        )
        paths = paths.filter(eligible, pl.col("dose").is_not_null()).cache()
        first_treated = pl.when(pl.col("dose") != 0).then("first_treated")
        units = paths.select("unit", "dose", first_treated=first_treated, **held).cache()
        dates = _groups(units, periods).cache()
        units = units.join(dates, on="first_treated", nulls_equal=True, build_side="force_right")
        rows = (
            paths.select("unit", time="times", outcome="outcomes")
            .explode("time", "outcome")
            .drop_nulls("outcome")
            .join(periods.drop("position"), on="time", build_side="force_right")
            .drop("time")
        )
        groups = dates.select(pl.col("group").unique()).with_columns(adoption="group", variant=0)
        arms = arm_table(periods, groups, design).cache()
        cells = cell_table(periods, arms, design).cache()
        sides = panel_sides(side_table(arms, groups, design)).cache()
        units = units.drop("first_treated").cache()
        return cls(design, periods, units, rows.cache(), cells, sides, strata)

    @property
    def members(self) -> pl.LazyFrame:
        cells = self.cells.select("arm", "period", "base", "offset")
        return panel_members(self.units, self.rows, cells, self.sides, ["outcome"])

    @property
    def matched_members(self) -> pl.LazyFrame:
        """With strata, only those whose stratum has both treated units and controls."""
        if not self.strata:
            return self.members
        strata = [*CELL, *self.strata]
        sides = self.members.group_by(strata).agg(
            treated=IS_TREATED.any(), controls=(~IS_TREATED).any()
        )
        matched = sides.filter("treated", "controls")
        return self.members.join(matched, on=strata, how="semi")

    def used(self, counts: pl.LazyFrame) -> pl.LazyFrame:
        """The cells in the window, from ``COUNTS`` by cell, with the cohort's ``label``."""
        window = self.design.window
        counted = self.cells.join(counts, on=CELL).with_columns(filled=has_comparison())
        cells, after = apply_window(counted, window).cache(), pl.col("offset") >= 0
        return checked(
            cells.filter("used").join(self.periods.select(cohort="period", label="time"), "cohort"),
            cells,
            (pl.len() == 0, "No unit starts treatment after the first period and by the last."),
            (outside_data(window), "No cohort covers the window; narrow it."),
            (
                ~(pl.col("filled") & after).any(),
                "There are no controls after treatment. If no unit is never treated, use "
                "controls='not_yet' or controls='last'.",
            ),
            (
                ~(pl.col("used") & after).any(),
                "No cohort covers the window; narrow it, or use window='all'.",
            ),
        )


def _groups(units: pl.LazyFrame, periods: pl.LazyFrame) -> pl.LazyFrame:
    """Each adoption date's period, as its ``group``, but for those treated from the start."""

    def groups(both: pl.Expr, dtype: Any) -> pl.Expr:
        time, adoption = (field.dtype for field in dtype.fields)
        dates = time_key(both.struct[1], adoption, time).cast(pl.Float64)
        keys = time_key(both.struct[0], time).cast(pl.Float64).drop_nulls().sort()
        return adoption_period(dates, keys, pl.lit(time.is_numeric()), steps_after(dates, keys))

    dates = units.select(pl.col("first_treated").unique())
    return (
        pl.concat([periods.select("time"), dates], how="diagonal")
        .with_columns(group=by_dtype(pl.struct("time", "first_treated"), groups))
        .filter(pl.col("time").is_null(), pl.col("group") > 0)
        .drop("time")
    )

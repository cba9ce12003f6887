"""From unit paths to long differences: one row for each unit in each cell of the window."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, get_args

import polars as pl

from fdid_polars.base.errors import check_choice
from fdid_polars.io.time_column import time_key
from fdid_polars.lazy import design, members
from fdid_polars.lazy.expressions import (
    IntoExpr,
    IntoExprs,
    by_dtype,
    checked,
    exprs,
)
from fdid_polars.lazy.paths import checked_paths, kept_names
from fdid_polars.spec import values
from fdid_polars.spec.options import Controls
from fdid_polars.spec.values import Window

_DIFFERENCE = ("cohort", "event_time", "unit", "treatment", "difference")
TREATMENT = pl.when(design.IS_TREATED).then("dose").otherwise(0.0)
COUNTS = {
    "treated": design.IS_TREATED.sum().cast(pl.Int64),
    "controls": (~design.IS_TREATED).sum().cast(pl.Int64),
    "varies": TREATMENT.min() < TREATMENT.max(),
}


def long_differences(
    frame: pl.LazyFrame | pl.DataFrame,
    *,
    outcome: IntoExpr,
    unit: IntoExpr,
    time: IntoExpr,
    first_treated: IntoExpr,
    dose: IntoExpr | None = None,
    keep: IntoExprs = (),
    controls: Controls = "never",
    window: Window = "common",
) -> pl.LazyFrame:
    """Z = Y(g + e) - Y(g - 1) for the treated and control units of every cell (g, e).

    Gives ``cohort``, ``event_time``, ``unit``, ``treatment`` (0 for controls; else 1 or the dose),
    ``difference``, and the columns in ``keep`` at their first observed values. ``time`` and
    ``first_treated`` are numbers or dates; null, a date after the last period, or 0 before the
    first means never treated. Duplicate rows and the like make the plan fail when it runs.
    """
    kept = kept_names(keep, _DIFFERENCE)
    paths = checked_paths(frame, outcome, unit, time, first_treated, dose, exprs(keep))
    cells = CellPlans.of(paths, {name: pl.col(name) for name in kept}, controls, -1, window)
    counted = cells.used(cells.members.group_by(design.CELL).agg(**COUNTS))
    # Joining anew costs less than holding every cell's rows until the window is known.
    return (
        members.differences(cells.rows, cells.table)
        .join(counted.select(*design.CELL, "label"), on=design.CELL)
        .select(
            pl.col("label").alias("cohort"),
            pl.col("offset").alias("event_time"),
            "unit",
            TREATMENT.alias("treatment"),
            pl.col("outcome").alias("difference"),
            *(pl.col(name).alias(output) for name, output in kept.items()),
        )
    )


@dataclass(frozen=True, eq=False)
class CellPlans:
    """The plans that lead from unit paths to cells."""

    periods: pl.LazyFrame
    rows: pl.LazyFrame
    table: pl.LazyFrame
    window: Window

    @classmethod
    def of(
        cls,
        paths: pl.LazyFrame,
        held: dict[str, pl.Expr],
        controls: Controls,
        reference: int,
        window: Window,
        eligible: pl.Expr | bool = True,
    ) -> CellPlans:
        check_choice("controls", controls, get_args(Controls))
        window, paths = values.window(window), paths.cache()
        periods = (
            paths.select(time="times")
            .explode("time")
            .unique()
            .sort("time")
            .with_columns(period=pl.int_range(pl.len(), dtype=pl.Int64))
            .with_columns(position="period")
            .cache()
        )
        units = (
            paths.filter(eligible, pl.col("dose").is_not_null())
            .select(
                *("unit", "dose", "times", "outcomes"),
                first_treated=pl.when(pl.col("dose") != 0).then("first_treated"),
                **held,
            )
            .cache()
        )
        dates = _groups(units, periods).cache()
        rows = (
            units.join(dates, on="first_treated", nulls_equal=True, build_side="force_right")
            .rename({"times": "time", "outcomes": "outcome"})
            .explode("time", "outcome")
            .drop_nulls("outcome")
            .join(periods, on="time", build_side="force_right")
            .select("unit", "group", "period", "outcome", "dose", *held)
        )
        groups = dates.select(pl.col("group").unique())
        table = design.cell_table(periods, groups, controls, values.reference(reference), window)
        return cls(periods, rows.cache(), table.cache(), window)

    @property
    def members(self) -> pl.LazyFrame:
        return members.differences(self.rows, self.table)

    def used(self, counts: pl.LazyFrame) -> pl.LazyFrame:
        """The cells in the window, from ``COUNTS`` by cell, with the cohort's ``label``."""
        cells = design.apply_window(self.table.join(counts, on=design.CELL), self.window).cache()
        after = pl.col("offset") >= 0
        return checked(
            cells.filter("used").join(self.periods.select(cohort="period", label="time"), "cohort"),
            cells,
            (pl.len() == 0, "No unit starts treatment after the first period and by the last."),
            (design.outside_data(self.window), "No cohort covers the window; narrow it."),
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
    """The ``group`` of each distinct adoption date, but for those treated from the start."""

    def groups(both: pl.Expr, dtype: Any) -> pl.Expr:
        time, adoption = (field.dtype for field in dtype.fields)
        return design.group_of(
            time_key(both.struct[1], adoption, time).cast(pl.Float64),
            time_key(both.struct[0], time).cast(pl.Float64).drop_nulls().sort(),
            pl.lit(time.is_numeric()),
        )

    dates = units.select(pl.col("first_treated").unique())
    return (
        pl.concat([periods.select("time"), dates], how="diagonal")
        .with_columns(group=by_dtype(pl.struct("time", "first_treated"), groups))
        .filter(pl.col("time").is_null(), pl.col("group") > 0)
        .drop("time")
    )

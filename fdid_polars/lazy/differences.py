"""Long differences: one row for each unit in each cell of cohort and event time."""

from __future__ import annotations

from typing import get_args

import polars as pl

from fdid_polars.base.errors import ArgumentError, check_choice
from fdid_polars.lazy.expressions import (
    IntoExpr,
    IntoExprs,
    expr,
    exprs,
    number,
    output_names,
    zero_unless,
)
from fdid_polars.spec.options import Controls
from fdid_polars.spec.values import Window
from fdid_polars.spec.values import window as checked_window

CELL = ("cohort", "event_time")
_NEVER = 2**31 - 1
_OUTPUT = (*CELL, "unit", "treatment", "difference")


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
    check_choice("controls", controls, get_args(Controls))
    window = checked_window(window)
    differences = unfiltered_differences(
        frame,
        outcome=outcome,
        unit=unit,
        time=time,
        first_treated=first_treated,
        dose=dose,
        keep=keep,
        controls=controls,
    ).filter(pl.col("event_time") != -1)
    return differences.join(_cells(differences, window), on=CELL, how="semi")


def unfiltered_differences(
    frame: pl.LazyFrame | pl.DataFrame,
    *,
    outcome: IntoExpr,
    unit: IntoExpr,
    time: IntoExpr,
    first_treated: IntoExpr,
    dose: IntoExpr | None,
    keep: IntoExprs,
    controls: Controls,
) -> pl.LazyFrame:
    """Every cell, also the reference and those with an empty side."""
    kept = exprs(keep)
    outputs = output_names(keep)
    if clash := set(outputs) & set(_OUTPUT):
        raise ArgumentError(f"keep= cannot hold a column named {clash.pop()!r}; alias it.")
    held = [f"kept{place}" for place in range(len(kept))]
    rows = _checked(
        frame.lazy().select(
            unit=expr(unit),
            time=expr(time),
            key=_position(expr(time)),
            y=number(outcome),
            adoption=_position(expr(first_treated)),
            dose=pl.lit(1.0) if dose is None else number(dose),
            mismatch=_kind(expr(time)) != _kind(expr(first_treated)),
            unordered=_kind(expr(time)) == "other",
            **dict(zip(held, kept, strict=True)),
        )
    )
    periods = (
        rows.select("key", "time")
        .unique()
        .sort("key")
        .with_columns(period=pl.int_range(pl.len(), dtype=pl.Int64))
    )
    units = _units(rows, periods, held)
    observed = rows.drop_nulls("y").join(periods, on="key").select("unit", "period", "y")
    at_reference = observed.select("unit", start=pl.col("period") + 1, base="y")
    return (
        _members(units, controls)
        .join(at_reference, on=["unit", "start"])
        .join(observed, on="unit")
        .filter(pl.col("period") < pl.col("until"))
        .join(periods.select(start="period", cohort="time"), on="start")
        .select(
            "cohort",
            (pl.col("period") - pl.col("start")).alias("event_time"),
            "unit",
            pl.when(pl.col("group") == pl.col("start"))
            .then("dose")
            .otherwise(0.0)
            .alias("treatment"),
            (pl.col("y") - pl.col("base")).alias("difference"),
            *(pl.col(name).alias(output) for name, output in zip(held, outputs, strict=True)),
        )
    )


def _kind(value: pl.Expr) -> pl.Expr:
    """'number', 'date' or 'other', from the type alone."""
    dtype = pl.dtype_of(value)
    is_date = dtype.matches(pl.selectors.date() | pl.selectors.datetime())
    return (
        pl.when(dtype.matches(pl.selectors.numeric()))
        .then(pl.lit("number"))
        .when(is_date)
        .then(pl.lit("date"))
        .otherwise(pl.lit("other"))
    )


def _position(value: pl.Expr) -> pl.Expr:
    def place(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
        if dtype in (pl.Date, pl.Datetime):
            column = column.cast(pl.Datetime("us")).to_physical()
        return column.cast(pl.Float64, strict=False).fill_nan(None)

    return value.pipe_with_dtype(place)


def _checked(rows: pl.LazyFrame) -> pl.LazyFrame:
    def changes(name: str) -> pl.Expr:
        return pl.col(name).n_unique().over("unit") > 1

    tests = {
        "time and first_treated must both be numbers or both be dates.": pl.col("unordered")
        | pl.col("mismatch"),
        "unit and time must not be null.": pl.col("unit").is_null() | pl.col("time").is_null(),
        "Duplicate rows: keep one for each unit and period.": pl.len().over("unit", "time") > 1,
        "first_treated and dose must not change within a unit.": changes("adoption")
        | changes("dose"),
        "The outcome must not be infinite.": pl.col("y").is_infinite(),
    }
    refusal = pl.sum_horizontal(
        zero_unless(fault, f"long_differences: {message}") for message, fault in tests.items()
    )
    return rows.with_columns(pl.col("y") + refusal, pl.col("key") + refusal)


def _units(rows: pl.LazyFrame, periods: pl.LazyFrame, held: list[str]) -> pl.LazyFrame:
    """Each unit's ``group``: the index of its first treated period."""
    units = rows.group_by("unit").agg(
        pl.col("adoption", "dose").first(),
        *(pl.col(name).sort_by("key").drop_nulls().first() for name in held),
    )
    groups = (
        units.select("adoption")
        .unique()
        .join(periods, how="cross")
        .group_by("adoption")
        .agg(
            group=pl.col("period").filter(pl.col("key") >= pl.col("adoption")).min(),
            zero_is_never=(pl.col("key") > 0).all(),
        )
    )
    never = (pl.col("dose") == 0) | ((pl.col("adoption") == 0) & pl.col("zero_is_never"))
    return (
        units.join(groups, on="adoption", how="left")
        .with_columns(group=pl.when(never).then(_NEVER).otherwise("group").fill_null(_NEVER))
        .filter(pl.col("group") > 0, pl.col("dose").is_not_null())
    )


def _members(units: pl.LazyFrame, controls: Controls) -> pl.LazyFrame:
    """Units by the cohorts (``start``) that they serve, and the period ``until`` which they do."""
    group, start = pl.col("group"), pl.col("start")
    cohorts = units.filter(group < _NEVER).select(start=group.unique())
    pairs = units.join(cohorts.with_columns(last=start.max()), how="cross")
    if controls == "never":
        return pairs.filter((group == start) | (group == _NEVER)).with_columns(until=_NEVER)
    if controls == "last":
        last = pl.col("last")
        return pairs.filter((group == start) | (group == last), start < last).with_columns(
            until=last
        )
    until = pl.when(group == start).then(_NEVER).otherwise(group)
    return pairs.filter(group >= start).with_columns(until=until)


def _cells(differences: pl.LazyFrame, window: Window) -> pl.LazyFrame:
    """The cells of the window in which the treatment varies."""
    time = pl.col("event_time")
    cells = (
        differences.group_by(CELL)
        .agg(varies=pl.col("treatment").min() < pl.col("treatment").max())
        .filter("varies")
    )
    if window == "all":
        return cells
    if window == "common":
        cells = cells.filter((time >= 0).any().over("cohort"))
        return cells.filter(pl.len().over("event_time") == pl.col("cohort").n_unique())
    cells = cells.filter(time.is_between(*window))
    return cells.filter(pl.len().over("cohort") == time.n_unique())

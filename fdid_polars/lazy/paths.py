"""A long panel as one row for each unit."""

from __future__ import annotations

import polars as pl

from fdid_polars.base.errors import ArgumentError
from fdid_polars.plans.expressions import (
    IntoExpr,
    IntoExprs,
    by_dtype,
    checked,
    expr,
    exprs,
    number,
    output_names,
)

_PATH = ("unit", "first_treated", "dose", "times", "outcomes")


def unit_paths(
    frame: pl.LazyFrame | pl.DataFrame,
    *,
    outcome: IntoExpr,
    unit: IntoExpr,
    time: IntoExpr,
    first_treated: IntoExpr,
    dose: IntoExpr | None = None,
    keep: IntoExprs = (),
) -> pl.LazyFrame:
    """One checked row for each unit, with its periods and outcomes as lists.

    Duplicate rows and the like make the plan fail when it runs.

    Parameters
    ----------
    frame : LazyFrame or DataFrame
        The panel, with one row for each unit and period.
    outcome, unit, time, first_treated, dose, keep
        As for ``long_differences``.

    Returns
    -------
    LazyFrame
        ``unit``, the lists ``times`` and ``outcomes`` in one order, ``first_treated``,
        ``dose`` (1 without one), and the kept columns.
    """
    kept = kept_names(keep, _PATH)
    return checked_paths(frame, outcome, unit, time, first_treated, dose, exprs(keep)).rename(kept)


def kept_names(keep: IntoExprs, taken: tuple[str, ...]) -> dict[str, str]:
    outputs = output_names(keep)
    if clash := set(outputs) & set(taken):
        raise ArgumentError(f"keep= cannot hold a column named {clash.pop()!r}; alias it.")
    return {f"__kept{place}": output for place, output in enumerate(outputs)}


def checked_paths(
    frame: pl.LazyFrame | pl.DataFrame,
    outcome: IntoExpr,
    unit: IntoExpr,
    time: IntoExpr,
    first_treated: IntoExpr,
    dose: IntoExpr | None,
    keep: list[pl.Expr],
) -> pl.LazyFrame:
    held = {f"__kept{place}": _no_nan(one) for place, one in enumerate(keep)}
    rows = frame.lazy().select(
        unit=_no_nan(expr(unit)),
        times=_no_nan(expr(time)),
        outcomes=number(outcome),
        first_treated=_no_nan(expr(first_treated)),
        dose=pl.lit(1.0) if dose is None else number(dose),
        **held,
    )
    adoption, amount, times = pl.col("first_treated"), pl.col("dose"), pl.col("times")
    paths = (
        rows.group_by("unit", maintain_order=True)
        .agg(
            times,
            pl.col("outcomes"),
            first_treated=adoption.min(),
            dose=amount.min(),
            __changes=(adoption.min() < adoption.max())
            | (amount.min() < amount.max())
            | ((adoption.count() < pl.len()) & (adoption.count() > 0)),
            **{
                name: pl.col(name).min_by(pl.when(pl.col(name).is_not_null()).then(times))
                for name in held
            },
        )
        .cache()
    )
    kinds = _kind(times.list.first()), _kind(adoption)
    return checked(
        paths.drop("__changes"),
        paths,
        (pl.len() == 0, "The data have no rows."),
        (
            (kinds[0] == "other") | ((kinds[0] != kinds[1]) & adoption.is_not_null()),
            "time and first_treated must both be numbers or both be dates.",
        ),
        (
            pl.col("unit").is_null() | (times.list.drop_nulls().list.len() < times.list.len()),
            "unit and time must not be null or NaN.",
        ),
        (
            times.list.n_unique() < times.list.len(),
            "Duplicate rows: keep one for each unit and period.",
        ),
        (pl.col("__changes"), "first_treated and dose must not change within a unit."),
        (
            _has_infinity(pl.col("outcomes")) | _has_infinity(times) | amount.is_infinite(),
            "The outcome, the time and the dose must not be infinite.",
        ),
    )


def _no_nan(value: pl.Expr) -> pl.Expr:
    return by_dtype(value, lambda one, dtype: one.fill_nan(None) if dtype.is_float() else one)


def _has_infinity(lists: pl.Expr) -> pl.Expr:
    ends = (lists.list.min(), lists.list.max())
    return pl.any_horizontal(
        end.to_physical().cast(pl.Float64, strict=False).is_infinite() for end in ends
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

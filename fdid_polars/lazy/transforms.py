"""Two-way demeaning and Frisch-Waugh-Lovell residuals."""

from __future__ import annotations

import polars as pl

from fdid_polars.plans.expressions import (
    IntoExpr,
    IntoExprs,
    expr,
    exprs,
    fail_if,
    number,
    output_names,
)
from fdid_polars.plans.least_squares import FIT, numbered, regress, residual


def demean_two_way(
    value: IntoExpr, *, unit: IntoExpr, time: IntoExpr, weights: IntoExpr | None = None
) -> pl.Expr:
    """The value less its unit and period effects: the paper's double-dot transformation.

    One step is exact only on a balanced panel with one weight for each unit. On any other, the
    plan fails when it runs; ``long_differences`` handles those panels.

    Parameters
    ----------
    value : str or Expr
        The numbers to transform.
    unit, time : str or Expr
        The columns of ids and of periods.
    weights : str or Expr, optional
        One for each unit, used in the means over units.

    Returns
    -------
    Expr

    Examples
    --------
    >>> panel = pl.DataFrame({"id": [1, 1, 2, 2], "year": [1, 2, 1, 2], "y": [0.0, 4.0, 1.0, 1.0]})
    >>> panel.select(demean_two_way("y", unit="id", time="year")).to_series().to_list()
    [-1.0, 1.0, 1.0, -1.0]
    """
    y, ids, period = number(value), expr(unit), expr(time)
    weight = pl.lit(1.0) + 0 * y if weights is None else number(weights)
    cells = ids.n_unique().cast(pl.Int64) * period.n_unique().cast(pl.Int64)
    unbalanced = (
        (pl.len().over(ids, period) > 1)
        | (pl.len().cast(pl.Int64) != cells)
        | ~(y.is_finite() & weight.is_finite()).fill_null(False)
        | ids.is_null()
        | period.is_null()
        | (weight.min().over(ids) != weight.max().over(ids))
    )
    refusal = fail_if(
        unbalanced,
        "demean_two_way needs a balanced panel: one finite value for each unit and period, and "
        "one weight for each unit. Use long_differences on other panels.",
    )
    # Inside over(), an expression is evaluated group by group, which may give other values.
    regrouped = pl.any_horizontal(
        one.over(groups).ne_missing(one) for one in (y, weight) for groups in (ids, period)
    )
    refusal += fail_if(
        regrouped,
        "demean_two_way takes expressions of one row; add others with with_columns() first.",
    )
    mean = (weight * y).sum() / weight.sum()
    return y - y.mean().over(ids) - (mean.over(period) - mean) + refusal


def fwl_residuals(
    frame: pl.LazyFrame | pl.DataFrame,
    columns: IntoExprs,
    *,
    covariates: IntoExprs = (),
    by: IntoExprs = (),
    weights: IntoExpr | None = None,
) -> pl.LazyFrame:
    """Add ``<name>_residual`` for each column: what a constant and the covariates leave of it.

    Least squares is weighted, and separate within each group of ``by``. Redundant covariates are
    skipped. A row with a missing input takes no part, and its residuals are null.

    Parameters
    ----------
    frame : LazyFrame or DataFrame
        Any rows.
    columns : str, Expr or list of them
        The numbers whose residuals are wanted.
    covariates : str, Expr or list of them
        The numbers that they are regressed on. Without any, the residual is from the mean.
    by : str, Expr or list of them
        Columns whose groups each get a regression of their own.
    weights : str or Expr, optional
        One for each row.

    Returns
    -------
    LazyFrame
        The frame in its own order, with the new columns.

    Examples
    --------
    >>> rows = pl.DataFrame({"x": [0.0, 1.0, 2.0], "y": [0.0, 4.0, 2.0]})
    >>> fwl_residuals(rows, "y", covariates="x").collect()["y_residual"].round(6).to_list()
    [-1.0, 2.0, -1.0]
    """
    xs, ys = numbered("__x", exprs(covariates)), numbered("__y", exprs(columns))
    groups = {f"__by{place}": one for place, one in enumerate(exprs(by))} or {"__by": pl.lit(0)}
    weight = pl.lit(1.0) if weights is None else number(weights)
    complete = pl.all_horizontal(pl.col(name).is_not_null() for name in (*xs, *ys, "__w"))
    rows = frame.lazy().with_columns(**xs, **ys, **groups, __w=weight).cache()
    fits = regress(rows.filter(complete), [*xs], [*ys], [*groups], pl.col("__w"))
    outputs = {
        f"{name}_residual": pl.when(complete).then(residual(y, [*xs]))
        for y, name in zip(ys, output_names(columns), strict=True)
    }
    return (
        rows.join(fits, on=[*groups], how="left", nulls_equal=True, maintain_order="left")
        .with_columns(**outputs)
        .drop(*xs, *ys, *groups, "__w", pl.selectors.starts_with(FIT))
    )

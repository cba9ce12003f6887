"""Two-way demeaning and Frisch-Waugh-Lovell residuals."""

from __future__ import annotations

import polars as pl

from fdid_polars.lazy.expressions import (
    IntoExpr,
    IntoExprs,
    expr,
    exprs,
    number,
    output_names,
    zero_unless,
)

COLLINEAR = 1e-10
"""A regressor is redundant when the earlier ones leave less than this share of its variation."""
CONSTANT = 1e-26
"""It is constant when its variation is below this share of its squared size."""


def demean_two_way(
    value: IntoExpr, *, unit: IntoExpr, time: IntoExpr, weights: IntoExpr | None = None
) -> pl.Expr:
    """The value less its unit and period effects: the paper's double-dot transformation.

    One step is exact only on a balanced panel with one weight for each unit. On any other, the
    plan fails when it runs; ``long_differences`` handles those panels.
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
    refusal = zero_unless(
        unbalanced,
        "demean_two_way needs a balanced panel: one finite value for each unit and period, and "
        "one weight for each unit. Use long_differences on other panels.",
    )
    # Inside over(), an expression is evaluated group by group, which may give other values.
    regrouped = pl.any_horizontal(
        one.over(groups).ne_missing(one) for one in (y, weight) for groups in (ids, period)
    )
    refusal += zero_unless(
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
    """
    targets, regressors, groups = exprs(columns), exprs(covariates), exprs(by)
    xs = [f"__fwl_x{place}" for place in range(len(regressors))]
    ys = [f"__fwl_y{place}" for place in range(len(targets))]
    inputs = dict(zip(xs + ys, map(number, regressors + targets), strict=True))
    inputs["__fwl_w"] = pl.lit(1.0) if weights is None else number(weights)
    complete = pl.all_horizontal(pl.col(name).is_not_null() for name in inputs)
    weight = pl.col("__fwl_w")

    def inner(product: pl.Expr) -> pl.Expr:
        total = (weight * product).sum()
        return total.over(groups) if groups else total

    def squares(name: str) -> pl.Expr:
        return inner(pl.col(name) ** 2)

    centred = [pl.col(name) - inner(pl.col(name)) / inner(pl.lit(1.0)) for name in xs + ys]
    work = (
        frame.lazy()
        .with_columns(**inputs)
        .with_columns(pl.when(complete).then(pl.col(name)).alias(name) for name in inputs)
        .with_columns((CONSTANT * squares(name)).alias(f"{name}_floor") for name in xs)
        # The second centring removes what rounding left of a large mean.
        .with_columns(centred)
        .with_columns(centred)
        .with_columns(pl.col(f"{name}_floor") + COLLINEAR * squares(name) for name in xs)
    )
    # Modified Gram-Schmidt: stable, and each step is a plain window expression.
    for place, name in enumerate(xs):
        x, size = pl.col(name), squares(name)
        direction = pl.when(size > pl.col(f"{name}_floor")).then(x / size).otherwise(0.0)
        work = work.with_columns(__fwl_step=direction).with_columns(
            pl.col(later) - pl.col("__fwl_step") * inner(x * pl.col(later))
            for later in xs[place + 1 :] + ys
        )
    return work.with_columns(
        pl.col(y).alias(f"{name}_residual")
        for y, name in zip(ys, output_names(columns), strict=True)
    ).drop(pl.selectors.starts_with("__fwl_"))

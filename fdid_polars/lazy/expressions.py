"""Small expressions that the lazy functions share."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

IntoExpr = str | pl.Expr
IntoExprs = IntoExpr | Sequence[IntoExpr]


def expr(value: IntoExpr) -> pl.Expr:
    if not isinstance(value, str):
        return value
    is_pattern = value == "*" or (value.startswith("^") and value.endswith("$"))
    return pl.col(f"^{pl.escape_regex(value)}$" if is_pattern else value)


def exprs(values: IntoExprs) -> list[pl.Expr]:
    return [expr(one) for one in _several(values)]


def output_names(values: IntoExprs) -> list[str]:
    return [one if isinstance(one, str) else one.meta.output_name() for one in _several(values)]


def number(value: IntoExpr) -> pl.Expr:
    return expr(value).cast(pl.Float64).fill_nan(None)


def zero_unless(fault: pl.Expr, message: str | pl.Expr) -> pl.Expr:
    """0.0, or an error that shows the message when the plan runs.

    polars has no assertion expression; a strict cast of the message is the native way to fail.
    """
    text = pl.lit(message) if isinstance(message, str) else message.filter(fault).min()
    return pl.when(fault.any()).then(text).otherwise(pl.lit("0")).cast(pl.Float64)


def _several(values: IntoExprs) -> Sequence[IntoExpr]:
    return [values] if isinstance(values, str | pl.Expr) else values

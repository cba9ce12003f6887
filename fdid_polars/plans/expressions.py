"""Small expressions that the lazy functions share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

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


def by_dtype(value: pl.Expr, build: Callable[[pl.Expr, Any], pl.Expr]) -> pl.Expr:
    """An expression that depends on its input's type. polars marks this call as unstable."""
    return value.pipe_with_dtype(build)


def fail_if(fault: pl.Expr, message: str | pl.Expr) -> pl.Expr:
    """0.0, or an error that shows the message when the plan runs.

    polars has no assertion expression; a strict cast of the message is the native way to fail.
    """
    return pl.when(fault.any()).then(_text(fault, message)).otherwise(pl.lit("0")).cast(pl.Float64)


def checked(
    frame: pl.LazyFrame, evidence: pl.LazyFrame, *faults: tuple[pl.Expr, str | pl.Expr]
) -> pl.LazyFrame:
    """The frame, or when the plan runs, the message of the first fault that the evidence shows.

    The test is made even where the frame is empty, or a later step selects other columns.
    """
    first = pl.coalesce(pl.when(fault.any()).then(_text(fault, text)) for fault, text in faults)
    failures = evidence.select(__failed=first.cast(pl.Float64)).drop_nulls()
    return pl.concat([failures, frame], how="diagonal").drop("__failed")


def strict_sum(values: pl.Expr) -> pl.Expr:
    """Null if any term is."""
    return pl.when(values.null_count() == 0).then(values.sum())


def _several(values: IntoExprs) -> Sequence[IntoExpr]:
    return [values] if isinstance(values, str | pl.Expr) else values


def _text(fault: pl.Expr, message: str | pl.Expr) -> pl.Expr:
    return pl.lit(message) if isinstance(message, str) else message.filter(fault).min()

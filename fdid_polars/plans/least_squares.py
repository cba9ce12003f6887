"""Weighted least squares within groups: two aggregations, and algebra on their small result."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement

import polars as pl

from fdid_polars.plans.expressions import number
from fdid_polars.steps.redundancy import is_redundant

FIT = "__fit "
"""What the names of a fit's columns start with."""


def numbered(prefix: str, values: Sequence[pl.Expr]) -> dict[str, pl.Expr]:
    return {f"{prefix}{place}": number(value) for place, value in enumerate(values)}


def regress(
    rows: pl.LazyFrame,
    xs: list[str],
    ys: list[str],
    by: list[str],
    weight: pl.Expr,
    **more: pl.Expr,
) -> pl.LazyFrame:
    """One row a group, from which ``residual``, ``product`` and ``explained`` read, with ``more``.

    Each of ``ys`` is regressed on a constant and ``xs``; a redundant regressor is skipped.
    """
    names = xs + ys
    total = pl.col(FIT + "weight")
    means = rows.group_by(by).agg(
        ((weight * pl.col(name)).sum() / weight.sum()).alias(f"{FIT}mean {name}") for name in names
    )
    centred = {name: pl.col(name) - pl.col(f"{FIT}mean {name}") for name in names}
    pairs = list(combinations_with_replacement(names, 2))
    fits = (
        rows.join(means, on=by, nulls_equal=True)
        .group_by(by)
        .agg(
            weight.sum().alias(FIT + "weight"),
            *(pl.col(f"{FIT}mean {name}").first() for name in names),
            *((weight * centred[name]).sum().alias(f"{FIT}shift {name}") for name in names),
            *((weight * centred[a] * centred[b]).sum().alias(_name(a, b)) for a, b in pairs),
            **more,
        )
        # The shift is what rounding left of a large mean.
        .with_columns(_shift(name) / total for name in names)
        .with_columns(product(a, b) - total * _shift(a) * _shift(b) for a, b in pairs)
        .with_columns(product(name, name).alias(f"{FIT}variation {name}") for name in names)
    )
    # Gaussian elimination: each regressor in turn is taken out of all that follow it.
    for place, x in enumerate(xs):
        later = names[place + 1 :]
        slopes = {
            name: pl.when(explained(x)).then(0.0).otherwise(product(x, name) / product(x, x))
            for name in later
        }
        fits = fits.with_columns(
            *(
                product(a, b) - slopes[a] * product(x, b)
                for a, b in combinations_with_replacement(later, 2)
            ),
            *(slopes[name].alias(f"{FIT}slope {name} {x}") for name in later),
            *(
                _slope(name, earlier) - slopes[name] * _slope(x, earlier)
                for name in later
                for earlier in xs[:place]
            ),
        )
    return fits


def residual(name: str, xs: list[str]) -> pl.Expr:
    """For rows that are joined to their group's fit."""

    def centred(one: str) -> pl.Expr:
        return pl.col(one) - pl.col(f"{FIT}mean {one}") - _shift(one)

    return sum((-_slope(name, x) * centred(x) for x in xs), start=centred(name))


def product(a: str, b: str) -> pl.Expr:
    """The weighted sum of the products of two residuals, in the order that they were given."""
    return pl.col(_name(a, b))


def explained(name: str) -> pl.Expr:
    size = pl.col(FIT + "weight") * pl.col(f"{FIT}mean {name}") ** 2
    found: pl.Expr = is_redundant(product(name, name), pl.col(f"{FIT}variation {name}"), size)
    return found


def _name(a: str, b: str) -> str:
    return f"{FIT}product {a} {b}"


def _shift(name: str) -> pl.Expr:
    return pl.col(f"{FIT}shift {name}")


def _slope(name: str, x: str) -> pl.Expr:
    return pl.col(f"{FIT}slope {name} {x}")

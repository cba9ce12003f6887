"""Arithmetic that reads the same for polars expressions, numpy arrays and plain numbers.

A rule is written once over such columns, and each engine evaluates it in its own way.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.keys import mix

Column = Any


def exp(values: Column) -> Column:
    return values.exp() if isinstance(values, pl.Expr) else np.exp(values)


def log1p(values: Column) -> Column:
    return values.log1p() if isinstance(values, pl.Expr) else np.log1p(values)


def least(*values: Column) -> Column:
    return pl.min_horizontal(values) if _any_expression(*values) else reduce(np.minimum, values)


def greatest(*values: Column) -> Column:
    return pl.max_horizontal(values) if _any_expression(*values) else reduce(np.maximum, values)


def where(test: Column, then: Column, otherwise: Column) -> Column:
    if _any_expression(test, then, otherwise):
        return pl.when(test).then(then).otherwise(otherwise)
    return np.where(test, then, otherwise)


def indicator(test: Column) -> Column:
    """1.0 where the test holds, and else 0.0."""
    if isinstance(test, pl.Expr):
        return test.cast(pl.Float64)
    return np.asarray(test, dtype=float)


def is_missing(values: Column) -> Column:
    return values.is_null() if isinstance(values, pl.Expr) else np.isnan(values)


def inverse(values: Column) -> Column:
    """1 / x, and 0 where x is 0."""
    return 1 / where(values != 0, values, np.inf)


def paired(left: Column, right: Column) -> Column:
    """One number for each pair of numbers: 62 bits of their hash. It is missing if either is."""
    if _any_expression(left, right):
        key = left.hash(1).xor(right.hash(2)).hash(0) // 4
        return pl.when(left.is_not_null() & right.is_not_null()).then(
            key.reinterpret(dtype=pl.Float64)
        )
    key = mix(mix((left + 0.0).view(np.uint64)) ^ (right + 0.0).view(np.uint64)) >> np.uint64(2)
    return np.where(np.isnan(left + right), np.nan, key.view(np.float64))


def added_up(values: Iterable[Column]) -> Column:
    """``sum`` without its start of 0, which would copy the first column."""
    return reduce(add, values)


def signed(sign: float, values: Column) -> Column:
    return values if sign > 0 else -values


def is_zero(values: Column) -> bool:
    """Whether this is the plain number 0, which stands for a column that nobody filled."""
    return isinstance(values, int | float) and values == 0


def _any_expression(*values: Column) -> bool:
    return any(isinstance(one, pl.Expr) for one in values)

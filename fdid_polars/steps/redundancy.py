"""When least squares drops a regressor."""

from __future__ import annotations

from fdid_polars.steps.columns import Column

_COLLINEAR = 1e-10
_CONSTANT = 1e-26


def is_redundant(left: Column, variation: Column, magnitude: Column) -> Column:
    """Whether earlier regressors leave next to nothing of one.

    The three are its sums of squares: after them, around its mean, and around zero.
    """
    return left <= _COLLINEAR * variation + _CONSTANT * magnitude

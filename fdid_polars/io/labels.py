"""Ids, clusters and levels written as text."""

from __future__ import annotations

import polars as pl

from fdid_polars.io.numbers import MISSING_CODES


def looks_untidy(distinct_labels: pl.Series) -> bool:
    """Whether these labels call for ``read_columns(..., inspect_labels=True)``."""
    if distinct_labels.dtype != pl.String:
        return False
    padded = distinct_labels.str.strip_chars() != distinct_labels
    return bool((padded | distinct_labels.is_in(MISSING_CODES)).any())

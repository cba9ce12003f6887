"""Who is in each cell, and with what outcome: the design's rules applied to observed rows.

Rows have ``unit``, ``group``, ``period`` and ``outcome``, and no null outcome.
"""

from __future__ import annotations

import polars as pl

from fdid_polars.lazy.design import IN_CELL

_CONTROLS = ("first_control", "last_control")


def differences(rows: pl.LazyFrame, cells: pl.LazyFrame) -> pl.LazyFrame:
    """Z = Y(g + e) - Y(reference), as ``outcome``, for the units that are seen at both.

    The rows' other columns are as of the reference period.
    """
    starts = cells.filter("is_reference").select("cohort", "period", *_CONTROLS)
    at_reference = (
        rows.join(starts, on="period")
        .filter(IN_CELL)
        .drop("period", *_CONTROLS)
        .rename({"outcome": "base"})
    )
    return (
        rows.select("unit", "period", "outcome")
        .join(at_reference, on="unit", build_side="force_right")
        .join(cells.select("cohort", "period", "offset", *_CONTROLS), on=["cohort", "period"])
        .filter(IN_CELL)
        .with_columns(pl.col("outcome") - pl.col("base"))
        .drop("base", "period", *_CONTROLS)
    )


def cross_sections(rows: pl.LazyFrame, cells: pl.LazyFrame) -> pl.LazyFrame:
    """Each row in each cell that it informs: ``phase`` 0 in its period, and 1 at its reference."""
    visits = pl.concat(
        cells.select("cohort", "offset", *_CONTROLS, period=when, phase=pl.lit(phase))
        for phase, when in enumerate(("period", "reference"))
    )
    return rows.join(visits, on="period").filter(IN_CELL).drop("period", *_CONTROLS)

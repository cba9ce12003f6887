"""The rules of the design, each stated once. Every engine evaluates these.

Periods are numbered from 0. A unit's ``group`` is the number of its first treated period, and for
the never treated the number of periods. A ``cohort`` is a group whose effects are estimated.
"""

from __future__ import annotations

from typing import Any

import polars as pl

from fdid_polars.spec.options import Controls
from fdid_polars.spec.values import Window

CELL = ("cohort", "offset")
_GROUP, _COHORT, _PERIOD, _OFFSET = map(pl.col, ("group", "cohort", "period", "offset"))

IS_TREATED = _GROUP == _COHORT
IN_CELL = IS_TREATED | _GROUP.is_between("first_control", "last_control")


def group_of(adoption: pl.Expr, periods: pl.Expr, numbers: pl.Expr) -> pl.Expr:
    """The first of the sorted periods at or after adoption.

    Null means never, and so does 0 where time is plain ``numbers`` that start above it.
    """
    # In Float32, a date such as 2011.1 must not slip into the next period.
    slack = pl.min_horizontal(2e-7 * periods.abs().max(), periods.diff().min() / 100)
    slack = pl.when(numbers & (periods != periods.round()).any()).then(slack).otherwise(0.0)
    never = adoption.fill_nan(None).is_null() | (numbers & (adoption == 0) & (periods.min() > 0))
    first = (periods + slack).search_sorted(adoption.fill_null(0.0), side="left")
    return pl.when(never).then(periods.len()).otherwise(first).cast(pl.Int64)


def cell_table(
    periods: pl.LazyFrame, groups: pl.LazyFrame, controls: Controls, reference: int, window: Window
) -> pl.LazyFrame:
    """Each cohort in each period that it could be seen in, its reference period included.

    ``periods`` has ``period`` and ``position``; ``groups`` has the distinct values of ``group``.
    A cell's controls are the other groups from ``first_control`` to ``last_control``.
    """
    never, last = pl.col("never"), pl.col("last")
    timeline = periods.select("period", "position", never=pl.len().cast(pl.Int64))
    cohorts = (
        timeline.join(groups, left_on="period", right_on="group")
        .select(cohort="period", start="position")
        .with_columns(last=_COHORT.max(), reference=_COHORT + reference)
        .filter(pl.col("reference") >= 0)
    )
    # A unit that is treated later serves only up to its own reference period.
    unaffected = pl.max_horizontal("period", "reference") - reference
    first_control, last_control, exists = {
        "never": (never, never, pl.lit(True)),
        "not_yet": (pl.min_horizontal(unaffected, never), never, pl.lit(True)),
        "last": (last, last, (last > _COHORT) & (unaffected <= last)),
    }[controls]
    cells = (
        cohorts.join(timeline, how="cross")
        .filter(exists)
        .select(
            *("cohort", "period", "reference"),
            offset=_PERIOD - _COHORT,
            event_time=pl.col("position") - pl.col("start"),
            first_control=first_control,
            last_control=last_control,
        )
        .with_columns(
            earliest=pl.col("event_time").min(),
            latest=pl.col("event_time").max(),
            last_period=_PERIOD.max(),
            is_reference=pl.col("reference") == _PERIOD,
        )
    )
    if isinstance(window, str):
        return cells
    return cells.filter(pl.col("event_time").is_between(*window) | pl.col("is_reference"))


def outside_data(window: Window) -> pl.Expr:
    """On the table of cells: whether the window reaches past every cohort's event times."""
    if isinstance(window, str):
        return pl.lit(False)
    return (pl.col("earliest") > window[0]) | (pl.col("latest") < window[1])


def apply_window(cells: pl.LazyFrame, window: Window) -> pl.LazyFrame:
    """Add ``used``, and the steps to it, to cells with numbers of ``treated`` and ``controls``.

    A cell is ``filled`` if it has a comparison: controls, or else a dose that ``varies``. A cohort
    ``counts`` if it has such a cell (after treatment, unless the window is "all"). It is ``kept``
    if it also covers the event times that are ``wanted``.
    """
    filled, counts, wanted = pl.col("filled"), pl.col("counts"), pl.col("wanted")
    treated, controls = pl.col("treated"), pl.col("controls")
    compared = (controls > 0) | (pl.col("varies") & (treated > 1))
    telling = filled if window == "all" else filled & (_OFFSET >= 0)
    seen = filled.any().over("offset")
    if window == "common":
        seen = (filled & counts).sum().over("offset") == _COHORT.filter(counts).n_unique()
    covers = (filled & wanted).sum().over("cohort") == _OFFSET.filter(wanted).n_unique()
    return (
        cells.with_columns(filled=(treated > 0) & compared & ~pl.col("is_reference"))
        .with_columns(counts=telling.any().over("cohort"))
        .with_columns(wanted=seen)
        .with_columns(kept=counts if window == "all" else counts & covers)
        .with_columns(used=filled & pl.col("kept") & wanted)
    )


def share(treated_weight: pl.Expr, event_time: str) -> pl.Expr:
    """omega_g: a cohort's part of W, the treated weight in the cells at an event time."""
    return treated_weight / treated_weight.sum().over(event_time)


def share_score(weight: Any, cohort_effect: Any, effect: Any, total_weight: Any) -> Any:
    """w (beta_g - beta) / W: what a treated unit adds to psi(e) because shares are estimated.

    For expressions and arrays alike.
    """
    return weight * ((cohort_effect - effect) / total_weight)


def cluster_factor(clusters: Any) -> Any:
    """G / (G - 1), and 1 for a single cluster. For expressions and numbers alike."""
    return clusters / (clusters - 1 + (clusters == 1))

"""The covariance surface: sums of products of scores."""

from __future__ import annotations

from itertools import product

import polars as pl

from fdid_polars.lazy import design
from fdid_polars.lazy.expressions import IntoExpr, checked, expr

_TILE = 7
"""Event times in a row. Their number is unknown until the plan runs, so rows hold a few each: a
join of those with themselves is this many times squared smaller than one of single scores."""


def covariance_surface(
    scores: pl.LazyFrame, *, cluster: IntoExpr | None = None, by_cohort: bool = False
) -> pl.LazyFrame:
    """V = sum_i psi_i psi_i' in long form: ``event_time``, ``other_event_time``, ``covariance``.

    With G clusters, scores are summed within each first, and V is multiplied by G / (G - 1).
    ``df`` is the number of units or clusters less one. ``by_cohort`` gives each cohort's own
    surface, with a ``cohort`` column. The reference period, all zeros, is left out.
    """
    rows = scores.select(
        "event_time",
        study="cohort" if by_cohort else pl.lit(0),
        draw="unit" if cluster is None else expr(cluster),
        score=pl.col("cohort_score" if by_cohort else "score").fill_null(float("nan")),
    ).cache()
    place = pl.col("event_time").rank("dense").cast(pl.Int32) - 1
    times = (
        rows.select("study", "event_time")
        .unique()
        .with_columns(tile=place // _TILE, slot=place % _TILE)
        .cache()
    )
    slots = range(_TILE)
    tiles = (
        rows.join(times, on=["study", "event_time"], build_side="force_right")
        .group_by("study", "draw", "tile")
        .agg(
            pl.when(pl.col("slot") == slot).then("score").otherwise(0.0).sum().alias(f"{slot}")
            for slot in slots
        )
        .cache()
    )
    pairs = list(product(slots, slots))
    sums = (
        tiles.join(tiles, on=["study", "draw"], suffix="'")
        .filter(pl.col("tile") <= pl.col("tile'"))
        .group_by("study", "tile", "tile'")
        .agg((pl.col(f"{a}") * pl.col(f"{b}'")).sum().alias(f"{a * _TILE + b}") for a, b in pairs)
        .unpivot(index=["study", "tile", "tile'"], value_name="covariance")
        .with_columns(pair=pl.col("variable").cast(pl.Int32))
    )
    # Draws that two tiles do not share leave no row, and add nothing.
    first, second = (pl.col(f"tile{mark}") * _TILE + pl.col(f"slot{mark}") for mark in ("", "'"))
    low, high = pl.min_horizontal(first, second), pl.max_horizontal(first, second)
    wanted = times.join(times, on="study", suffix="'").with_columns(
        (high // _TILE).alias("tile'"), tile=low // _TILE, pair=low % _TILE * _TILE + high % _TILE
    )
    draws = pl.col("draws")
    counts = tiles.group_by("study").agg(draws=pl.col("draw").n_unique().cast(pl.Int64))
    factor = 1.0 if cluster is None else design.cluster_factor(draws)
    surface = (
        wanted.join(sums, on=["study", "tile", "tile'", "pair"], how="left")
        .join(counts, on="study")
        .sort("study", "event_time", "event_time'")
        .select(
            *([pl.col("study").alias("cohort")] if by_cohort else []),
            "event_time",
            other_event_time="event_time'",
            covariance=(pl.col("covariance").fill_null(0.0) * factor).fill_nan(None),
            df=draws - 1,
        )
    )
    draw = pl.col("draw")
    return checked(
        surface,
        tiles,
        (draw.is_null(), "The cluster is null for some units; filter them out."),
        (draw.n_unique() == 1, "All units lie in one cluster; choose a finer one, or none."),
    )

"""The covariance surface: sums of products of scores."""

from __future__ import annotations

import polars as pl

from fdid_polars.design.averaging import cluster_factor
from fdid_polars.plans.expressions import IntoExpr, checked, expr
from fdid_polars.plans.products import SLOTS, in_slot, outer_sums, tiled


def covariance_surface(
    scores: pl.LazyFrame, *, cluster: IntoExpr | None = None, by_cohort: bool = False
) -> pl.LazyFrame:
    """The covariance of every pair of event times, V = sum_i psi_i psi_i', in long form.

    Parameters
    ----------
    scores : LazyFrame
        The result of ``scores``.
    cluster : str or Expr, optional
        With G clusters, scores are summed within each first, and V is multiplied by G / (G - 1).
    by_cohort : bool
        Give each cohort's own surface, with a ``cohort`` column.

    Returns
    -------
    LazyFrame
        ``event_time``, ``other_event_time``, ``covariance``, and ``df``, the number of units or
        clusters less one. The reference period, all zeros, is left out.
    """
    rows = scores.select(
        "event_time",
        curve="cohort" if by_cohort else pl.lit(0),
        draw="unit" if cluster is None else expr(cluster),
        score=pl.col("cohort_score" if by_cohort else "score").fill_null(float("nan")),
    ).cache()
    columns = (
        rows.select("curve", "event_time")
        .unique()
        .with_columns(column=pl.col("event_time").rank("dense").cast(pl.Int32) - 1)
        .cache()
    )
    numbered = rows.join(columns, on=["curve", "event_time"], build_side="force_right")
    tiles = tiled(numbered, ["score"]).cache()
    sums = outer_sums(tiles, [in_slot("score", slot) for slot in SLOTS])
    others = columns.select("curve", other_event_time="event_time", other="column")
    draw, draws = pl.col("draw"), pl.col("draws")
    factor = 1.0 if cluster is None else cluster_factor(draws)
    surface = (
        columns.join(others, on="curve")
        .join(sums, on=["curve", "column", "other"], how="left")
        .join(tiles.group_by("curve").agg(draws=draw.n_unique().cast(pl.Int64)), on="curve")
        .sort("curve", "event_time", "other_event_time")
        .select(
            *([pl.col("curve").alias("cohort")] if by_cohort else []),
            "event_time",
            "other_event_time",
            covariance=(pl.col("sum").fill_null(0.0) * factor).fill_nan(None),
            df=draws - 1,
        )
    )
    return checked(
        surface,
        tiles,
        (draw.is_null(), "The cluster is null for some units; filter them out."),
        (draw.n_unique() == 1, "All units lie in one cluster; choose a finer one, or none."),
    )

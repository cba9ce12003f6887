"""Cohort effects, their average, the scores and the covariance, from long differences."""

from __future__ import annotations

import polars as pl

from fdid_polars.lazy.differences import CELL
from fdid_polars.lazy.expressions import IntoExpr, IntoExprs, expr, exprs, number, zero_unless
from fdid_polars.lazy.transforms import COLLINEAR, CONSTANT, fwl_residuals


def cohort_effects(
    differences: pl.LazyFrame,
    *,
    covariates: IntoExprs = (),
    weights: IntoExpr | None = None,
    regressor: IntoExpr = "treatment",
) -> pl.LazyFrame:
    """beta_g(e) = sum(w D~ Z~) / sum(w D~^2) for each cell of ``long_differences``.

    Gives ``cohort``, ``event_time``, ``estimate``, ``share`` (of the treated weight at that event
    time) and the numbers of ``treated`` and ``controls``. The plan fails when it runs if the
    covariates separate the two. For a covariate's own path, pass it as ``regressor``, and
    ``"treatment"`` among the covariates; the path is null where that covariate is redundant.
    """
    return (
        _fitted(differences, covariates, weights, regressor)
        .group_by(CELL)
        .agg(
            estimate=pl.col("__beta").first(),
            share=pl.col("__share").first(),
            treated=(pl.col("treatment") != 0).sum().cast(pl.Int64),
            controls=(pl.col("treatment") == 0).sum().cast(pl.Int64),
        )
        .sort(CELL)
    )


def event_effects(effects: pl.LazyFrame) -> pl.LazyFrame:
    """beta(e) = sum_g share_g beta_g(e), from ``cohort_effects``; null if any term is."""
    estimate = _strict_sum(pl.col("share") * pl.col("estimate"))
    return effects.group_by("event_time").agg(estimate=estimate).sort("event_time")


def scores(
    differences: pl.LazyFrame,
    *,
    covariates: IntoExprs = (),
    weights: IntoExpr | None = None,
    regressor: IntoExpr = "treatment",
) -> pl.LazyFrame:
    """Add each row's ``cohort_score``, psi_i(g, e), and its ``score``, a term of psi_i(e).

    psi_i(g, e) = w D~ (Z~ - beta_g D~) / sum(w D~^2). ``score`` is the cohort's share of that,
    plus w (beta_g - beta) / W for a treated unit: the uncertainty of the shares.
    """
    beta, residual = pl.col("__beta"), pl.col("__d_residual")
    own = pl.col("__w") * residual * (pl.col("__z_residual") - beta * residual) / pl.col("__size")
    pooled = _strict_sum(pl.col("__part") * beta).over("event_time")
    return (
        _fitted(differences, covariates, weights, regressor)
        .with_columns(cohort_score=own)
        .with_columns(
            score=pl.col("__share") * pl.col("cohort_score") + pl.col("__part") * (beta - pooled)
        )
        .drop("__w", "__d", "__z", "__d_residual", "__z_residual")
        .drop("__size", "__beta", "__part", "__share")
    )


def covariance_surface(
    scores: pl.LazyFrame, *, cluster: IntoExpr | None = None, by_cohort: bool = False
) -> pl.LazyFrame:
    """V = sum_i psi_i psi_i' in long form: ``event_time``, ``other_event_time``, ``covariance``.

    With G clusters, scores are summed within each first, and V is multiplied by G / (G - 1).
    ``df`` is the number of units or clusters less one. ``by_cohort`` gives each cohort's own
    surface, with a ``cohort`` column. The reference period, all zeros, is left out.
    """
    study = ["cohort"] if by_cohort else []
    draw = pl.col("unit") if cluster is None else expr(cluster)
    score = pl.col("cohort_score" if by_cohort else "score") + zero_unless(
        draw.is_null(), "covariance_surface: the cluster is null for some units; filter them out."
    )
    count = pl.col("draw").n_unique().cast(pl.Int64)
    sums = (
        scores.select(*study, "event_time", draw=draw, score=score)
        .group_by(*study, "draw", "event_time")
        .agg(score=_strict_sum(pl.col("score")))
        .with_columns(df=(count.over(study) if study else count) - 1)
    )
    others = sums.select(*study, "draw", other_event_time="event_time", other="score")
    factor = 1.0 if cluster is None else 1 + 1 / pl.max_horizontal("df", 1)
    keys = [*study, "event_time", "other_event_time"]
    return (
        sums.join(others, on=[*study, "draw"])
        .group_by(keys)
        .agg(covariance=_strict_sum(pl.col("score") * pl.col("other")), df=pl.col("df").first())
        .with_columns(pl.col("covariance") * factor)
        .sort(keys)
    )


def _strict_sum(values: pl.Expr) -> pl.Expr:
    return pl.when(values.null_count() == 0).then(values.sum())


def _fitted(
    differences: pl.LazyFrame, covariates: IntoExprs, weights: IntoExpr | None, regressor: IntoExpr
) -> pl.LazyFrame:
    weight, d, residual = pl.col("__w"), pl.col("__d"), pl.col("__d_residual")

    def total(product: pl.Expr) -> pl.Expr:
        return (weight * product).sum().over(CELL)

    inputs = [weight, d, *map(number, exprs(covariates))]
    known = pl.all_horizontal(one.is_not_null() for one in inputs)
    unfit = (weight < 0) | pl.any_horizontal(one.is_infinite() for one in inputs)
    refusal = zero_unless(
        unfit, "Weights must not be negative, nor weights or covariates infinite."
    )
    rows = (
        differences.with_columns(
            __w=pl.lit(1.0) if weights is None else number(weights),
            __d=number(regressor),
            __z="difference",
        )
        .with_columns(weight + refusal)
        .filter(known, weight > 0)
    )
    treated_weight = weight * (pl.col("treatment") != 0)
    floor = COLLINEAR * total((d - pl.col("__size")) ** 2) + CONSTANT * total(d**2)
    separated = pl.format(
        "In cohort {} at event time {}, the covariates separate treated from control units; "
        "leave one out.",
        *CELL,
    )
    size = pl.col("__size")
    if isinstance(regressor, str) and regressor == "treatment":
        size += zero_unless(size.is_null(), separated)
    return (
        fwl_residuals(rows, ["__d", "__z"], covariates=covariates, by=CELL, weights="__w")
        .with_columns(__size=total(d) / weight.sum().over(CELL))
        .with_columns(
            __size=pl.when(total(residual**2) > floor).then(total(residual**2)),
            __part=treated_weight / treated_weight.sum().over("event_time"),
        )
        .with_columns(size)
        .with_columns(
            __beta=total(residual * pl.col("__z_residual")) / pl.col("__size"),
            __share=pl.col("__part").sum().over(CELL),
        )
    )

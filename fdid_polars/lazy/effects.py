"""Cohort effects by Frisch-Waugh-Lovell, their average, and the scores, from long differences."""

from __future__ import annotations

import polars as pl

from fdid_polars.lazy import design
from fdid_polars.lazy.expressions import IntoExpr, IntoExprs, checked, exprs, number, strict_sum
from fdid_polars.lazy.least_squares import FIT, numbered, product, regress, residual, spent
from fdid_polars.lazy.moments import impossible_values

_CELL = ["cohort", "event_time"]
_WEIGHT, _TREATED = pl.col("__w"), pl.col("treatment") != 0
_EFFECT, _SHARE = pl.col(FIT + "effect"), pl.col(FIT + "share")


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
    counts = {name: pl.col(FIT + name) for name in ("treated", "controls")}
    fits = _fitted(differences, covariates, weights, regressor)[1]
    return fits.select(*_CELL, estimate=_EFFECT, share=_SHARE, **counts).sort(_CELL)


def event_effects(effects: pl.LazyFrame) -> pl.LazyFrame:
    """beta(e) = sum_g share_g beta_g(e), from ``cohort_effects``; null if any term is."""
    estimate = _average(pl.col("share"), pl.col("estimate"))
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
    rows, fits, xs = _fitted(differences, covariates, weights, regressor)
    average, total = pl.col(FIT + "average"), pl.col(FIT + "total")
    fits = fits.with_columns(
        _average(_SHARE, _EFFECT).over("event_time").alias(FIT + "average"),
        pl.col(FIT + "treated weight").sum().over("event_time").alias(FIT + "total"),
    )
    d, z = residual("__d", xs), residual("__z", xs)
    of_shares = design.share_score(_WEIGHT * _TREATED, _EFFECT, average, total)
    return (
        rows.join(fits, on=_CELL, build_side="force_right")
        .with_columns(cohort_score=_WEIGHT * d * (z - _EFFECT * d) / product("__d", "__d"))
        .with_columns(score=_SHARE * pl.col("cohort_score") + of_shares)
        .drop(*xs, "__w", "__d", "__z", pl.selectors.starts_with(FIT))
    )


def _average(share: pl.Expr, effect: pl.Expr) -> pl.Expr:
    return strict_sum(share * effect)


def _fitted(
    differences: pl.LazyFrame, covariates: IntoExprs, weights: IntoExpr | None, regressor: IntoExpr
) -> tuple[pl.LazyFrame, pl.LazyFrame, list[str]]:
    """The rows that take part, a fit for each cell, and the names of the covariates."""
    xs = numbered("__x", exprs(covariates))
    inputs = [pl.col(name) for name in ("__d", *xs)]
    everyone = differences.with_columns(
        **xs,
        __w=pl.lit(1.0) if weights is None else number(weights),
        __d=number(regressor),
        __z="difference",
    ).cache()
    takes_part = pl.all_horizontal(_WEIGHT > 0, *(one.is_not_null() for one in inputs))
    rows = everyone.filter(takes_part)
    counts = {
        FIT + "treated": _TREATED.sum().cast(pl.Int64),
        FIT + "controls": (~_TREATED).sum().cast(pl.Int64),
        FIT + "treated weight": (_WEIGHT * _TREATED).sum(),
    }
    fits = regress(rows, [*xs], ["__d", "__z"], _CELL, _WEIGHT, **counts).with_columns(
        pl.when(~spent("__d"))
        .then(product("__d", "__z") / product("__d", "__d"))
        .alias(FIT + "effect"),
        design.share(pl.col(FIT + "treated weight"), "event_time").alias(FIT + "share"),
    )
    unfit, refusal = impossible_values(_WEIGHT, inputs)
    left = pl.when(takes_part).then("treatment")
    cells = everyone.group_by(_CELL).agg(
        __unfit=unfit.any(), __emptied=~(left.min() < left.max()).fill_null(False)
    )
    where = "In cohort {} at event time {}, "
    emptied = (
        "a covariate or the weight is missing or zero for all treated or all control units; "
        "filter such units out before long_differences."
    )
    separated = "the covariates separate treated from control units; leave one out."
    is_effect = isinstance(regressor, str) and regressor == "treatment"
    fits = fits.cache()
    faults = (
        (pl.col("__unfit"), refusal),
        (pl.col("__emptied"), pl.format(where + emptied, *_CELL)),
        (_EFFECT.is_null() & is_effect, pl.format(where + separated, *_CELL)),
    )
    return rows, checked(fits, cells.join(fits, on=_CELL, how="left"), *faults), [*xs]

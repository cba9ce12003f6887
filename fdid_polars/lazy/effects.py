"""Cohort effects, their average, and the scores, from long differences."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from fdid_polars.base.errors import ArgumentError
from fdid_polars.design.averaging import share, share_score
from fdid_polars.estimate.estimators.exact_matching import matching_score
from fdid_polars.estimate.estimators.fwl import fwl_score
from fdid_polars.lazy.moments import impossible_values
from fdid_polars.plans.expressions import IntoExpr, IntoExprs, checked, exprs, number, strict_sum
from fdid_polars.plans.least_squares import FIT, explained, numbered, product, regress, residual

_CELL = ["cohort", "event_time"]
_WEIGHT, _TREATED = pl.col("__w"), pl.col("treatment") != 0
_EFFECT, _TREATED_WEIGHT = pl.col(FIT + "effect"), pl.col(FIT + "treated weight")
_TOTAL_WEIGHT = _TREATED_WEIGHT.sum().over("event_time")
_COUNTS = {
    FIT + "treated": _TREATED.sum().cast(pl.Int64),
    FIT + "controls": (~_TREATED).sum().cast(pl.Int64),
    FIT + "treated weight": (_WEIGHT * _TREATED).sum(),
}


def cohort_effects(
    differences: pl.LazyFrame,
    *,
    covariates: IntoExprs = (),
    weights: IntoExpr | None = None,
    regressor: IntoExpr = "treatment",
    strata: IntoExprs = (),
) -> pl.LazyFrame:
    """The effect for each cohort and event time, by Frisch-Waugh-Lovell.

    It is beta_g(e) = sum(w D~ Z~) / sum(w D~^2), where D~ and Z~ are the treatment and the long
    difference, each net of a constant and the covariates.

    The plan fails when it runs if the covariates separate treated from control units.

    Parameters
    ----------
    differences : LazyFrame
        The result of ``long_differences``.
    covariates : str, Expr or list of them
        Numbers among its kept columns.
    weights : str or Expr, optional
        One for each unit.
    regressor : str or Expr
        For a covariate's own path, pass it here, and ``"treatment"`` among the covariates. The path
        is null where that covariate is redundant.
    strata : str, Expr or list of them
        Match exactly on these: each treated unit is compared with the controls of its stratum, and
        left out without any. It takes no covariates here; ``lazy.event_study`` takes both.

    Returns
    -------
    LazyFrame
        ``cohort``, ``event_time``, ``estimate``, ``share`` (of the treated weight at that event
        time), and the numbers of ``treated`` and ``controls``.
    """
    cells = _fitted(differences, covariates, weights, regressor, strata).cells
    return cells.select(
        *_CELL,
        estimate=_EFFECT,
        share=share(_TREATED_WEIGHT, _TOTAL_WEIGHT),
        treated=FIT + "treated",
        controls=FIT + "controls",
    ).sort(_CELL)


def event_effects(effects: pl.LazyFrame) -> pl.LazyFrame:
    """The effect at each event time, averaged over cohorts: beta(e) = sum_g share_g beta_g(e).

    Parameters
    ----------
    effects : LazyFrame
        The result of ``cohort_effects``.

    Returns
    -------
    LazyFrame
        ``event_time`` and ``estimate``, which is null if any cohort's is.
    """
    estimate = strict_sum(pl.col("share") * pl.col("estimate"))
    return effects.group_by("event_time").agg(estimate=estimate).sort("event_time")


def scores(
    differences: pl.LazyFrame,
    *,
    covariates: IntoExprs = (),
    weights: IntoExpr | None = None,
    regressor: IntoExpr = "treatment",
    strata: IntoExprs = (),
) -> pl.LazyFrame:
    """Each unit's influence on its cell's effect, and on the average over cohorts.

    Parameters
    ----------
    differences : LazyFrame
        The result of ``long_differences``.
    covariates, weights, regressor, strata
        As for ``cohort_effects``.

    Returns
    -------
    LazyFrame
        The differences, with ``cohort_score``, psi_i(g, e) = w D~ (Z~ - beta_g D~) / sum(w D~^2),
        and ``score``, a term of psi_i(e). That is the cohort's share of the former, plus
        w (beta_g - beta) / W for a treated unit: the uncertainty of the shares.
    """
    fitted = _fitted(differences, covariates, weights, regressor, strata)
    own_share = share(_TREATED_WEIGHT, _TOTAL_WEIGHT)
    cells = fitted.cells.with_columns(
        own_share.alias(FIT + "share"), _TOTAL_WEIGHT.alias(FIT + "total")
    )
    average = strict_sum(pl.col(FIT + "share") * _EFFECT).over("event_time")
    cells = cells.with_columns(
        share_score(_EFFECT, average, pl.col(FIT + "total")).alias(FIT + "of share")
    )
    of_shares = _WEIGHT * _TREATED * pl.col(FIT + "of share")
    return (
        fitted.rows.join(cells, on=_CELL, build_side="force_right")
        .with_columns(cohort_score=fitted.score)
        .with_columns(score=pl.col(FIT + "share") * pl.col("cohort_score") + of_shares)
        .drop(*fitted.added, "__w", "__d", "__z", pl.selectors.starts_with(FIT))
    )


@dataclass(frozen=True, eq=False)
class _Fitted:
    rows: pl.LazyFrame
    """Those that take part."""
    cells: pl.LazyFrame
    score: pl.Expr
    """For rows that are joined to their cell."""
    added: list[str]


def _fitted(
    differences: pl.LazyFrame,
    covariates: IntoExprs,
    weights: IntoExpr | None,
    regressor: IntoExpr,
    strata: IntoExprs,
) -> _Fitted:
    xs = numbered("__x", exprs(covariates))
    labels = {f"__s{place}": one for place, one in enumerate(exprs(strata))}
    is_effect = isinstance(regressor, str) and regressor == "treatment"
    if labels and (xs or not is_effect):
        raise ArgumentError(
            "In these steps, strata= takes no covariates= and no regressor=. lazy.event_study "
            "takes both, with estimator='regression'."
        )
    everyone = differences.with_columns(
        **xs,
        **labels,
        __w=pl.lit(1.0) if weights is None else number(weights),
        __d=number(regressor),
        __z="difference",
    ).cache()
    inputs = [pl.col(name) for name in ("__d", *xs)]
    takes_part = pl.all_horizontal(
        _WEIGHT > 0, *(pl.col(one).is_not_null() for one in ("__d", *xs, *labels))
    )
    rows = everyone.filter(takes_part)
    fitted = _by_matching(rows, [*labels]) if labels else _by_fwl(rows, [*xs])

    unfit, refusal = impossible_values(_WEIGHT, inputs)
    left = pl.when(takes_part).then("treatment")
    evidence = everyone.group_by(_CELL).agg(
        __unfit=unfit.any(),
        __emptied=~(left.min() < left.max()).fill_null(False),
        __dose=(_TREATED & (pl.col("treatment") != 1)).any() if labels else False,
    )
    where = "In cohort {} at event time {}, "
    emptied = (
        "a covariate or the weight is missing or zero for all treated or all control units; "
        "filter such units out before long_differences."
    )
    separated = "the covariates separate treated from control units; leave one out."
    unmatched = (
        "no treated unit has a control in its stratum; pass strata= to long_differences too."
    )
    cells = fitted.cells.cache()
    faults = (
        (pl.col("__unfit"), refusal),
        (pl.col("__dose"), "strata= compares treated units with controls, and takes no dose."),
        (pl.col("__emptied"), pl.format(where + emptied, *_CELL)),
        (
            _EFFECT.is_null() & is_effect,
            pl.format(where + (unmatched if labels else separated), *_CELL),
        ),
    )
    cells = checked(cells, evidence.join(cells, on=_CELL, how="left"), *faults)
    return _Fitted(fitted.rows, cells, fitted.score, [*xs, *labels])


def _by_fwl(rows: pl.LazyFrame, xs: list[str]) -> _Fitted:
    effect = pl.when(~explained("__d")).then(product("__d", "__z") / product("__d", "__d"))
    cells = regress(rows, xs, ["__d", "__z"], _CELL, _WEIGHT, **_COUNTS)
    d, z = residual("__d", xs), residual("__z", xs)
    score = fwl_score(_WEIGHT, d / product("__d", "__d"), z - _EFFECT * d)
    return _Fitted(rows, cells.with_columns(effect.alias(FIT + "effect")), score, [])


def _by_matching(rows: pl.LazyFrame, labels: list[str]) -> _Fitted:
    treated, controls = (_WEIGHT * _TREATED).sum(), (_WEIGHT * ~_TREATED).sum()
    trend, odds = pl.col(FIT + "trend"), pl.col(FIT + "odds")
    strata = rows.group_by(*_CELL, *labels).agg(
        ((_WEIGHT * ~_TREATED * pl.col("__z")).sum() / controls).alias(FIT + "trend"),
        (treated / controls).alias(FIT + "odds"),
    )
    rows = rows.join(strata.filter(odds > 0, odds.is_finite()), on=[*_CELL, *labels])
    left = pl.col("__z") - trend
    effect = (_WEIGHT * _TREATED * left).sum() / treated
    cells = rows.group_by(_CELL).agg(effect.alias(FIT + "effect"), **_COUNTS)
    part = _WEIGHT / _TREATED_WEIGHT
    score = (
        pl.when(_TREATED)
        .then(matching_score(True, part, left, _EFFECT))
        .otherwise(matching_score(False, part * odds, left, _EFFECT))
    )
    return _Fitted(rows, cells, score, [])

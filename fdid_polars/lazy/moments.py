"""Sums over each cell's members: all that the estimators need for their point estimates."""

from __future__ import annotations

from itertools import combinations_with_replacement

import polars as pl

from fdid_polars.lazy import design
from fdid_polars.lazy.differences import COUNTS, CellPlans
from fdid_polars.lazy.expressions import IntoExpr, IntoExprs, checked, exprs, number, output_names
from fdid_polars.lazy.least_squares import numbered
from fdid_polars.spec.options import Controls
from fdid_polars.spec.values import Window

_SIDES = {"treated": design.IS_TREATED, "control": ~design.IS_TREATED}


def cell_moments(
    paths: pl.LazyFrame,
    *,
    covariates: IntoExprs = (),
    weights: IntoExpr | None = None,
    controls: Controls = "never",
    window: Window = "common",
    reference: int = -1,
) -> pl.LazyFrame:
    """One row for each cell of the window, from ``unit_paths``.

    Gives ``cohort``, ``event_time``, the numbers of ``treated`` and ``controls``, and the cohort's
    ``share``. For ``treated_`` and ``control_`` it gives the ``weight``, the weighted ``mean`` of
    the long difference, and that of each covariate under its name. Units without a covariate or a
    positive weight are left out.
    """
    xs = numbered("__x", exprs(covariates))
    weight = pl.lit(1.0) if weights is None else number(weights)
    paths = checked(paths, paths, impossible_values(weight, [*xs.values()]))
    eligible = pl.all_horizontal(weight > 0, *(x.is_not_null() for x in xs.values()))
    plans = CellPlans.of(paths, {**xs, "weight": weight}, controls, reference, window, eligible)
    means = {"mean": "outcome", **dict(zip(output_names(covariates), xs, strict=True))}
    sums = {}
    for side, rows in _SIDES.items():
        own = pl.col("weight") * rows
        sums[f"{side}_weight"] = own.sum()
        for name, column in means.items():
            sums[f"{side}_{name}"] = ((own * pl.col(column)).sum() / own.sum()).fill_nan(None)
    return (
        plans.used(plans.members.group_by(design.CELL).agg(**COUNTS, **sums))
        .select(
            pl.col("label").alias("cohort"),
            pl.col("offset").alias("event_time"),
            *("treated", "controls"),
            design.share(pl.col("treated_weight"), "offset").alias("share"),
            *sums,
        )
        .sort("cohort", "event_time")
    )


def impossible_values(weight: pl.Expr, others: list[pl.Expr]) -> tuple[pl.Expr, str]:
    unfit = (weight < 0) | pl.any_horizontal(one.is_infinite() for one in (weight, *others))
    return unfit, "Weights must not be negative, nor weights or covariates infinite."


def cross_products(members: pl.LazyFrame, terms: list[pl.Expr]) -> pl.LazyFrame:
    """By cell, ``control`` and ``phase``: ``units``, and weighted sums of q q' and q Z.

    ``members`` has ``weight``, ``count`` and ``outcome``. The sums are ``gram i j`` for i <= j,
    and ``response i``.
    """
    names = [f"__q{place}" for place in range(len(terms))]
    weighted = [pl.col("weight") * pl.col(name) for name in names]
    pairs = combinations_with_replacement(range(len(terms)), 2)
    return (
        members.with_columns(**dict(zip(names, terms, strict=True)), control=_SIDES["control"])
        .group_by(*design.CELL, "control", "phase")
        .agg(
            pl.col("count").sum().alias("units"),
            *((weighted[i] * pl.col(names[j])).sum().alias(f"gram {i} {j}") for i, j in pairs),
            *(
                (one * pl.col("outcome")).sum().alias(f"response {i}")
                for i, one in enumerate(weighted)
            ),
        )
    )

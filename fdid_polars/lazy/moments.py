"""Sums over each cell's members: all that the estimators need for their point estimates."""

from __future__ import annotations

import polars as pl

from fdid_polars.design.averaging import share
from fdid_polars.lazy.cell_plans import (
    CELL,
    COUNTS,
    DIFFERENCE,
    IS_TREATED,
    CellPlans,
    checked_design,
)
from fdid_polars.plans.expressions import IntoExpr, IntoExprs, checked, exprs, number, output_names
from fdid_polars.plans.least_squares import numbered
from fdid_polars.spec.options import Controls
from fdid_polars.spec.values import Gap, Window

_SIDES = {"treated": IS_TREATED, "control": ~IS_TREATED}


def cell_moments(
    paths: pl.LazyFrame,
    *,
    covariates: IntoExprs = (),
    weights: IntoExpr | None = None,
    controls: Controls = "never",
    window: Window = "common",
    reference: int = -1,
    control_gap: Gap | None = None,
) -> pl.LazyFrame:
    """Each side's weight and means in each cell of the window.

    Units without a covariate or a positive weight are left out.

    Parameters
    ----------
    paths : LazyFrame
        The result of ``unit_paths``.
    covariates : str, Expr or list of them
        Numbers among its kept columns.
    weights : str or Expr, optional
        One for each unit.
    controls, window, reference, control_gap
        As for ``fdid_polars.event_study``.

    Returns
    -------
    LazyFrame
        ``cohort``, ``event_time``, the numbers of ``treated`` and ``controls``, and the cohort's
        ``share``. After ``treated_`` and ``control_`` come the ``weight``, the weighted ``mean`` of
        the long difference, and that of each covariate under its name.
    """
    design = checked_design(controls, window, reference, control_gap)
    xs = numbered("__x", exprs(covariates))
    weight = pl.lit(1.0) if weights is None else number(weights)
    paths = checked(paths, paths, impossible_values(weight, [*xs.values()]))
    eligible = pl.all_horizontal(weight > 0, *(x.is_not_null() for x in xs.values()))
    plans = CellPlans.of(paths, {**xs, "weight": weight}, design, eligible)
    means = {
        "mean": DIFFERENCE,
        **dict(zip(output_names(covariates), map(pl.col, xs), strict=True)),
    }
    sums = {}
    for side, rows in _SIDES.items():
        own = pl.col("weight") * rows
        sums[f"{side}_weight"] = own.sum()
        for name, column in means.items():
            sums[f"{side}_{name}"] = ((own * column).sum() / own.sum()).fill_nan(None)
    treated_weight = pl.col("treated_weight")
    return (
        plans.used(plans.members.group_by(CELL).agg(**COUNTS, **sums))
        .select(
            pl.col("label").alias("cohort"),
            pl.col("offset").alias("event_time"),
            *("treated", "controls"),
            share(treated_weight, treated_weight.sum().over("offset")).alias("share"),
            *sums,
        )
        .sort("cohort", "event_time")
    )


def impossible_values(weight: pl.Expr, others: list[pl.Expr]) -> tuple[pl.Expr, str]:
    unfit = (weight < 0) | pl.any_horizontal(one.is_infinite() for one in (weight, *others))
    return unfit, "Weights must not be negative, nor weights or covariates infinite."

"""From a panel to long differences: one row for each unit in each cell of the window."""

from __future__ import annotations

import polars as pl

from fdid_polars.lazy.cell_plans import (
    CELL,
    COUNTS,
    DIFFERENCE,
    TREATMENT,
    CellPlans,
    checked_design,
)
from fdid_polars.lazy.paths import checked_paths, kept_names
from fdid_polars.plans.expressions import IntoExpr, IntoExprs, exprs, output_names
from fdid_polars.spec.options import Controls
from fdid_polars.spec.values import Gap, Window

_DIFFERENCE = ("cohort", "event_time", "unit", "treatment", "difference")


def long_differences(
    frame: pl.LazyFrame | pl.DataFrame,
    *,
    outcome: IntoExpr,
    unit: IntoExpr,
    time: IntoExpr,
    first_treated: IntoExpr,
    dose: IntoExpr | None = None,
    keep: IntoExprs = (),
    controls: Controls = "never",
    window: Window = "common",
    reference: int = -1,
    control_gap: Gap | None = None,
    strata: IntoExprs = (),
) -> pl.LazyFrame:
    """Each unit's change in the outcome since the reference period, in every cell it is in.

    For cohort g at event time e, that is Z = Y(g + e) - Y(g - 1), for treated units and controls.
    Duplicate rows and the like make the plan fail when it runs.

    Parameters
    ----------
    frame : LazyFrame or DataFrame
        The panel, with one row for each unit and period.
    outcome, unit, time : str or Expr
        ``time`` holds numbers or dates.
    first_treated : str or Expr
        Each unit's first treated period, in the coding of ``time``. Null, or 0 before the first
        period, means never treated. For one start date, pass ``pl.lit(start)`` and a ``dose``.
    dose : str or Expr, optional
        How much treatment each unit gets; 0 means none.
    keep : str, Expr or list of them
        Columns for later steps, each at the unit's first observed value.
    controls, window, reference, control_gap
        As for ``fdid_polars.event_study``.
    strata : str, Expr or list of them
        Columns to match on, which are kept too. A treated unit without a control in its stratum is
        left out before the window is chosen. Pass the same to ``cohort_effects`` and ``scores``.

    Returns
    -------
    LazyFrame
        ``cohort``, ``event_time``, ``unit``, ``treatment`` (0 for controls; else 1 or the dose),
        ``difference``, and the kept columns.
    """
    design = checked_design(controls, window, reference, control_gap)
    wanted = dict(zip(output_names(keep), exprs(keep), strict=True))
    wanted |= zip(output_names(strata), exprs(strata), strict=True)
    kept = kept_names(list(wanted), _DIFFERENCE)
    paths = checked_paths(frame, outcome, unit, time, first_treated, dose, list(wanted.values()))
    matched = [name for name, output in kept.items() if output in output_names(strata)]
    has_stratum = pl.all_horizontal(pl.col(matched).is_not_null()) if matched else True
    plans = CellPlans.of(paths, {name: pl.col(name) for name in kept}, design, has_stratum, matched)
    used = plans.used(plans.matched_members.group_by(CELL).agg(**COUNTS))
    # Joining anew costs less than holding every cell's rows until the window is known.
    return plans.members.join(used.select(*CELL, "label"), on=CELL).select(
        pl.col("label").alias("cohort"),
        pl.col("offset").alias("event_time"),
        "unit",
        TREATMENT.alias("treatment"),
        DIFFERENCE.alias("difference"),
        *(pl.col(name).alias(output) for name, output in kept.items()),
    )

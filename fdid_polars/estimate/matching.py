"""Exact matching: the sums by stratum, and what the strata's sizes mean for the errors."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from fdid_polars.design.sides import Pool, Side
from fdid_polars.estimate.member import Member, Strata, Variables, stratum_sum
from fdid_polars.estimate.passes import Passes
from fdid_polars.steps.columns import Column, greatest, indicator, inverse
from fdid_polars.steps.members import CLUSTER_CODE, Rows, Tables
from fdid_polars.steps.summing import Sum, Total

FEW_CONTROLS = 10


def with_strata(variables: Variables, tables: Tables, passes: Passes) -> Variables:
    """The same variables, measured within strata."""
    formula = partial(_stratum_formula, variables)
    pools = [Side(contrast.controls).number for contrast in variables.design.contrasts]
    treated = passes.sums_by_stratum(
        tables.on_sides([Side(Pool.TREATED).number]), formula, None, "Strata of the treated"
    )
    within = None if variables.regressors else treated
    controls = passes.sums_by_stratum(tables.on_sides(pools), formula, within, "Matching")
    return replace(variables, strata=Strata(treated, controls))


def _stratum_formula(variables: Variables, rows: Rows) -> dict[str, Column]:
    unit = next(variables.members(rows))
    base = unit.weight * unit.trend_base if variables.multiplicative else unit.weight
    sums = {"count": unit.count, "base": base}
    if rows.has(CLUSTER_CODE) and unit.is_treated:
        sums["cluster"] = unit.count * rows.at_base(CLUSTER_CODE)
    if not unit.is_treated:
        if variables.multiplicative:
            sums["size"] = abs(base)
        sums["change"] = unit.weight * unit.outcome
        sums |= {f"regressor {place}": unit.weight * x for place, x in enumerate(unit.regressors)}
    return {stratum_sum(unit.side.pool, name): values for name, values in sums.items()}


def diagnostics(variables: Variables, unit: Member) -> dict[Hashable, Sum]:
    """The sums by cell that ``estimate.thin_strata`` reads."""
    treated = unit.of_treated("count")
    lever = unit.weight if unit.is_treated else unit.weight * unit.stratum_odds
    square = lever * lever
    sums: dict[Hashable, Sum] = {"squares": Total(square), "fourths": Total(square * square)}
    if unit.rows.has(CLUSTER_CODE):
        gap = unit.rows.at_base(CLUSTER_CODE) - unit.of_treated("cluster") * inverse(treated)
        sums["other cluster"] = Total(unit.count * indicator((treated > 0) & (abs(gap) > 1e-9)))
    if unit.is_treated:
        sums["thin weight"] = Total(unit.weight * _has_few_controls(variables, unit, treated))
        sums["small weight"] = Total(unit.weight * _has_few_controls(variables, unit, math.inf))
        sums["strata"] = Total(unit.count * inverse(treated))
        sums["stratum squares"] = Total(unit.weight * unit.weight * treated)
        sums["at risk"] = Total(unit.count_at_risk)
    return sums


def thin_weight_across_cohorts(variables: Variables, tables: Tables, passes: Passes) -> float:
    """The treated weight in strata that are thin once the treated of all cohorts are counted.

    Cohorts that share a lone control share its noise, and it is in nobody's score.
    """
    treated = tables.on_sides([Side(Pool.TREATED).number])
    cohorts = treated.sides.filter(pl.col("arm").is_in(tables.cells["arm"].implode()))
    everyone = cohorts.drop("group").join(cohorts.select("group"), how="cross")
    counts = passes.sums_by_stratum(
        replace(tables, sides=everyone), _count, None, "Shared controls"
    )
    sums = passes.sums(treated, partial(_thin_weight, variables, counts), "Shared controls")
    return float(sum(by_cell.sum() for by_cell in sums.arrays.values()))


def _count(rows: Rows) -> dict[str, Column]:
    return {"count": rows.count}


def _thin_weight(variables: Variables, counts: Any, rows: Rows) -> dict[Hashable, Sum]:
    unit = next(variables.members(rows))
    is_thin = _has_few_controls(variables, unit, rows.stratum(counts, "count"))
    return {"thin weight": Total(unit.weight * is_thin)}


def _has_few_controls(variables: Variables, unit: Member, treated: Column) -> Column:
    """1 where a pool of the unit's stratum is small, and smaller than this number of treated."""
    pools = (unit.of_controls("count", one.controls) for one in variables.design.contrasts)
    return greatest(*(indicator((one < FEW_CONTROLS) & (one < treated)) for one in pools))

"""For the lazy engine: check the rows and describe each unit, in polars."""

from __future__ import annotations

from collections import Counter

import numpy as np
import polars as pl

from fdid_polars.engines.census import Group
from fdid_polars.engines.values import CONSTANT_ROLES
from fdid_polars.io import faults
from fdid_polars.io.columns import Columns
from fdid_polars.io.periods import Periods
from fdid_polars.io.reading import collect
from fdid_polars.spec.options import Options


def checked_rows(rows: pl.LazyFrame, columns: Columns, periods: Periods) -> pl.LazyFrame:
    """Rows with a ``period`` index and null for every missing value."""
    design = columns.options
    numbers = [
        role for role in columns.casts if role not in ("unit", "time", "cluster", "adoption")
    ]
    rows = rows.with_columns(pl.col(numbers).fill_nan(None))
    tests = {(faults.NULL, role): pl.col(role).is_null() for role in ("unit", "time")}
    for role in numbers:
        if role != "treated":
            tests[faults.INFINITE, role] = pl.col(role).is_infinite()
    if design.weights is not None:
        tests[faults.NEGATIVE, "weight"] = pl.col("weight") < 0
    if design.treated is not None:
        treated = pl.col("treated")
        if len(odd := collect(rows.filter(~treated.is_in([0.0, 1.0])).select(treated).head(1))):
            raise faults.not_binary(design, odd.item())
        observed = pl.any_horizontal(pl.col(design.outcome_roles).is_not_null())
        tests[faults.NULL, "treated"] = treated.is_null() & observed
    counts = rows.select(test.sum().alias(str(fault)) for fault, test in tests.items())
    faults.raise_row_faults(Counter(dict(zip(tests, collect(counts).row(0), strict=True))), design)
    if collect(rows.select(pl.struct("unit", "time").is_duplicated().any())).item():
        raise faults.duplicate_rows(rows, periods, design)
    index = pl.col("time").cast(pl.Float64).replace_strict(periods.keys, np.arange(len(periods)))
    return rows.with_columns(period=index)


def describe_units(
    rows: pl.LazyFrame, columns: Columns, periods: Periods
) -> tuple[pl.DataFrame, faults.Tally]:
    """One row a unit: its ``group``, its values, and the ``reason`` if it is left out."""
    design = columns.options
    held = [
        role
        for role in (*CONSTANT_ROLES, *design.covariate_roles, "weight")
        if role in columns.casts
    ]
    if "adoption" in held:
        rows = rows.with_columns(pl.col("adoption").cast(pl.Float64).fill_null(np.inf))
    facts = {role: pl.col(role).sort_by("period").drop_nulls().first() for role in held}
    facts |= {f"{role} varies": pl.col(role).drop_nulls().n_unique() > 1 for role in held}
    facts |= {f"{role} seen": pl.col(role).count() for role in design.outcome_roles}
    if design.treated is not None:
        facts["on"] = pl.col("period").filter(pl.col("treated") == 1).min()
        facts["off"] = pl.col("period").filter(pl.col("treated") == 0).max()
    units = collect(rows.group_by("unit").agg(**facts).sort("unit"))

    tally: faults.Tally = Counter()
    for role in held:
        varying = units.filter(f"{role} varies")["unit"]
        if len(varying) and role in CONSTANT_ROLES:
            raise faults.changes_within_unit(design, role, varying[0])
        tally[faults.VARYING, role] = len(varying)
    units, already = _with_groups(units, columns, periods, tally)
    reasons = [
        (pl.col(role).is_null(), faults.missing_reason(design, role))
        for role in faults.required_roles(design)
    ]
    if design.weights is not None:
        reasons.append((pl.col("weight") == 0, faults.ZERO_WEIGHT))
    reasons.append((already, faults.ALREADY_TREATED))
    regressors = {
        f"r{place}": pl.col(one.role) if one.code is None else (pl.col(one.role) == one.code) * 1.0
        for place, one in enumerate(columns.regressors)
    }
    return units.with_columns(
        **regressors,
        dose=pl.col("dose") if "dose" in held else pl.lit(1.0),
        weight=pl.col("weight") if "weight" in held else pl.lit(1.0),
        reason=pl.coalesce(pl.when(test).then(pl.lit(reason)) for test, reason in reasons),
    ), tally


def kept_units(
    units: pl.DataFrame, role: str, design: Options, periods: Periods, tally: faults.Tally
) -> pl.DataFrame:
    """The units that stay for one outcome. The others go into the tally."""
    gaps = len(periods) - pl.col(f"{role} seen").cast(pl.Int64)
    if design.balance == "drop":
        units = units.with_columns(
            reason=pl.coalesce("reason", pl.when(gaps > 0).then(pl.lit(faults.INCOMPLETE)))
        )
    for reason, count in units["reason"].drop_nulls().value_counts().rows():
        tally[faults.LEFT_OUT, reason] = count
    kept = units.filter(pl.col("reason").is_null())
    tally[faults.MISSING_OUTCOMES] = kept.select(gaps.sum()).item()
    return kept


def describe_groups(units: pl.DataFrame, regressors: list[str]) -> dict[int, Group]:
    groups = {}
    for (group,), members in units.group_by("group"):
        values = members.select(*regressors, "dose")
        summaries = (values.mean(), values.min(), values.max())
        groups[group] = Group(members.height, *(np.array(one.row(0)) for one in summaries))
    return groups


def _with_groups(
    units: pl.DataFrame, columns: Columns, periods: Periods, tally: faults.Tally
) -> tuple[pl.DataFrame, pl.Expr]:
    if columns.options.treated is not None:
        if len(relapsed := units.filter(pl.col("off") > pl.col("on"))["unit"]):
            raise faults.switches_off(columns.options, relapsed[0])
        already = pl.col("on").is_not_null() & pl.col("off").is_null()
        return units.with_columns(group=pl.col("on").fill_null(periods.never)), already
    if columns.start is None:
        adoption = units["adoption"].to_numpy()
    else:
        adoption = np.where(np.abs(units["dose"].to_numpy()) > 0, columns.start, np.inf)
    cohort = periods.cohort_of(periods.effective(adoption, columns.options))
    tally.update(
        faults.adoption_tally(adoption, np.ones_like(cohort), cohort, periods, columns.options)
    )
    return units.with_columns(group=pl.Series(cohort)), pl.col("group") == 0

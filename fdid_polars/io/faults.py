"""What can be wrong with a panel, in the words that every engine uses."""

from __future__ import annotations

from collections import Counter
from typing import Any

import polars as pl

from fdid_polars.base.errors import PanelError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, counted
from fdid_polars.io.cells import Place
from fdid_polars.io.periods import Periods
from fdid_polars.io.reading import collect
from fdid_polars.spec.combinations import CROSS_SECTIONS
from fdid_polars.spec.options import Options

Tally = Counter[tuple[str, str]]
"""Counts by (kind, subject). The subject is a private column name or a reason."""

NULL = "null"
INFINITE = "infinite"
NEGATIVE = "negative"
VARYING = "varying"
LEFT_OUT = "left out"
MISSING_OUTCOMES = ("missing", "outcome")

ALREADY_TREATED = "treated in or before its first observed period"
INCOMPLETE = "not observed in every period (balance='drop')"
ZERO_WEIGHT = "zero weight"


def missing_reason(options: Options, role: str) -> str:
    kinds = {"dose": "group", "eligible": "eligibility", "switching": "treatment"}
    kind = "covariate" if role in options.covariate_roles else kinds.get(role, role)
    return f"missing {kind} {options.subject(role)}"


def raise_row_faults(tally: Tally, options: Options) -> None:
    for (kind, role), count in sorted((+tally).items()):
        if kind not in (NULL, INFINITE, NEGATIVE):
            continue
        name, rows = options.roles[role], counted(count, "row")
        if kind == NULL:
            raise null_cells(options, role, count)
        if kind == INFINITE:
            raise PanelError(
                f"Column {name!r} is infinite in {rows} (the log of 0?). Transform it another "
                "way, or set those values to null."
            )
        raise PanelError(f"Column {name!r} has a negative weight in {rows}; weights must be >= 0.")


def null_cells(options: Options, role: str, count: int, first: Place | None = None) -> PanelError:
    where = "" if first is None else f" ({'such as ' * (count > 1)}{first})"
    fix = "Write 0 or 1 there" if role == "treated" else "Fill them in"
    return PanelError(
        f"Column {options.roles[role]!r} is null in {counted(count, 'row')}{where}. {fix}, or "
        "remove those rows."
    )


def no_rows() -> PanelError:
    return PanelError(
        "The data have no rows. If they come from a filter, check it; if from an Arrow stream, "
        "which can be read only once, collect it first."
    )


def unstable_source() -> PanelError:
    return PanelError(
        "The data changed between two readings. If they are sampled at random, still being "
        "written, or a stream that can be read only once, collect or sink them first."
    )


def duplicate_rows(rows: pl.LazyFrame, periods: Periods, options: Options) -> PanelError:
    """Name the first unit and period that have several of these rows."""
    placed = rows.drop_nulls(["unit", "time"])
    repeated = placed.group_by("unit", "time").len().filter(pl.col("len") > 1)
    found = collect(repeated.sort("unit", "time").head(1))
    if found.is_empty():
        return unstable_source()
    unit, _, count = found.row(0)
    period = periods.label(periods.index_of(found["time"].to_numpy())[0])
    return PanelError(
        f"Duplicate rows: {options.unit} {unit!r} has {count} rows for {options.time} {period}. "
        "Keep one row for each unit and period: remove copies, and aggregate parts. If they are "
        "different units, give each an id of its own. If each row is another person, such as a "
        f"pupil of a school, fit repeated cross-sections with {CROSS_SECTIONS} and "
        f"{argument('cluster', options.unit)}."
    )


def changes_within_unit(options: Options, role: str, unit: Any) -> PanelError:
    by_period = f"or pass a 0/1 column by period as {argument('treated')}."
    fix = {
        "adoption": f"Repeat the first treated period in all its rows, {by_period}",
        "dose": f"Give each unit one value, {by_period}",
        "eligible": "Give each unit one value, such as the one from before treatment.",
        "cluster": "Give each unit one cluster, such as the one that it starts in.",
    }[role]
    return PanelError(
        f"Column {options.roles[role]!r} changes within {options.unit} {unit!r}. {fix}"
    )


def switches_off(options: Options, unit: Any) -> PanelError:
    return PanelError(
        f"Column {options.treated!r} switches off again for {options.unit} {unit!r}. "
        f"With {argument('treated')}, treatment must last. For one that may end, pass the column "
        "as "
        f"{argument('switching')}. To study the effect of ever having been treated, keep it at 1 "
        "from the first treated period on."
    )


def not_binary(options: Options, role: str, value: float) -> PanelError:
    others = (
        f" Pass periods as {argument('first_treated')}, an amount by period as "
        f"{argument('switching')}, or a dose as {argument('group')} with {argument('start')}."
    )
    return PanelError(
        f"Column {options.roles[role]!r} holds {value:g}, but {argument(role)} takes 0/1, yes/no "
        f"or true/false. Recode it if it is a code such as 1/2.{others * (role == 'treated')}"
    )


def varying_notices(tally: Tally, options: Options) -> list[Notice]:
    return [
        Notice(
            "varying_values",
            f"Column {options.subject(role)} varies over time for {counted(count, 'unit')}; each "
            f"unit's first observed value is used. {argument('baseline')} picks another period.",
        )
        for (kind, role), count in sorted((+tally).items())
        if kind == VARYING and not options.follows_cohort
    ]

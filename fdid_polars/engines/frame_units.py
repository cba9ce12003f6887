"""The lazy engine's units: ``design``'s rules of who takes part, applied to checked rows."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from fdid_polars.design import eligibility, treatment
from fdid_polars.design.groups import GroupCode
from fdid_polars.design.treatment import Treatment
from fdid_polars.engines.checked_rows import CheckedRows, period_bits
from fdid_polars.estimate.census import Counts
from fdid_polars.io import faults
from fdid_polars.io.rows import Reading
from fdid_polars.plans.histories import Histories
from fdid_polars.plans.members import UnitFrames
from fdid_polars.steps.columns import Column, paired
from fdid_polars.steps.members import CLUSTER_CODE, STRATUM

_OUTCOME, _PERIOD = pl.col("outcome"), pl.col("period")


@dataclass(frozen=True, eq=False)
class Level:
    """The units of one level of ``by``, with all that does not depend on the outcome."""

    reading: Reading
    code: GroupCode
    units: pl.DataFrame
    """With ``group``, and whether to ``keep`` each."""
    rows: pl.DataFrame | None
    tally: faults.Tally

    @classmethod
    def of(cls, checked: CheckedRows, reading: Reading) -> Level:
        options, tally = reading.columns.options, Counter[tuple[str, str]]()
        code = GroupCode.of(options, len(checked.periods))
        units, rows, treated = _with_treatment(checked, reading, tally)
        if rows is not None:
            units = _with_dated_values(units, rows, reading)

        def lacks(role: str) -> pl.Expr:
            return pl.col(role if role in units else f"any {role}").is_null()

        unfit = eligibility.unfit_units(options, lacks, pl.col("weightless"), treated)
        units = _leave_out(units.with_columns(keep=True), unfit, tally)
        _count_doubts(units, reading, treated.adoption, tally)
        variant = pl.col("eligible") == 0 if "eligible" in units else treated.falls
        group = code.group(treated.adoption, None if variant is None else variant.cast(pl.Int64))
        units = units.with_columns(
            group=group if rows is not None else code.in_period(group, _PERIOD.cast(pl.Int64))
        )
        return cls(reading, code, *_with_strata(units, rows), tally)

    def with_outcome(self, role: str) -> tuple[UnitFrames, Counts]:
        options, periods, tally = self.reading.columns.options, self.code.periods, self.tally.copy()
        held = [*self.reading.baseline_roles, STRATUM, "dose", "cluster", CLUSTER_CODE]
        if self.rows is None:
            units = self.units.with_columns(
                outcome=role, seen=pl.col(role).is_not_null(), pattern=0
            )
            rows, seen, width = None, units.filter("seen", ~pl.col("weightless")), 1
            held += ["outcome", "period"]
        else:
            others = [one for one in options.outcome_roles if one != role]
            rows = seen = self.rows.drop(others).rename({role: "outcome"}).drop_nulls("outcome")
            units = self.units.join(_attendance(seen, periods), on="unit", how="left")
            width = periods
        gaps = width - pl.col("seen").cast(pl.Int64).fill_null(0)
        repeated = units.select((gaps < width - 1).sum()).item()
        units = _leave_out(units, eligibility.unfit_for_outcome(options, gaps > 0), tally)
        everyone, units = units.height, units.filter("keep")
        tally[faults.MISSING_OUTCOMES] += units.select(gaps.sum()).item()
        lacking = np.zeros(periods)
        if rows is not None:
            rows = rows if units.height == everyone else rows.join(units, on="unit", how="semi")
            rows = rows.filter(~pl.col("ended")).drop("ended") if "ended" in rows else rows
            if options.follows_cohort and (roles := self.reading.baseline_roles):
                lacking = _by_period(
                    rows.filter(pl.any_horizontal(pl.col(roles).is_null())), periods
                )
        names = dict.fromkeys(name for name in held if name in units)
        frames = UnitFrames(units.select("unit", "group", "pattern", *names), rows)
        return frames, Counts(tally, _by_period(seen, periods), repeated, lacking)


def _with_treatment(
    checked: CheckedRows, reading: Reading, tally: faults.Tally
) -> tuple[pl.DataFrame, pl.DataFrame | None, Treatment]:
    columns, options = reading.columns, reading.columns.options
    units, rows, periods = checked.units, checked.rows, len(checked.periods)
    if rows is not None and "at_risk" in rows:
        rows = rows.with_columns(pl.col("at_risk").fill_null(0.0))
    if rows is None or not {"treated", "switching"} & {*rows.columns}:
        date = pl.col("adoption").cast(pl.Float64).fill_null(np.inf)
        date = (
            date if columns.start is None else treatment.date_of_dose(pl.col("dose"), columns.start)
        )
        units = units.with_columns(date=date)
        dates = units["date"].value_counts().sort("date")
        counts = dates["count"].cast(pl.Int64).to_numpy()
        adoption, doubts = treatment.of_dates(
            dates["date"].to_numpy(), counts, checked.periods, options
        )
        tally.update(doubts)
        period = pl.col("date").replace_strict(dates["date"], pl.Series(adoption))
        return units.with_columns(adopts=period), rows, treatment.of_period(pl.col("adopts"))
    history = Histories(rows, periods)
    if "switching" in rows:
        found = treatment.of_switches(history, periods, options.reference)
        first_value = history.first_value("switching")
        rows = history.rows.select(*rows.columns, ended=found.ended)
        return _joined(units, history, **{"first value": first_value}), rows, found
    found = treatment.of_indicator(history, periods)
    for unit in history.rows.filter(found.relapses)["unit"].head(1):
        raise faults.switches_off(options, unit)
    has_outcome = pl.any_horizontal(pl.col(options.outcome_roles).is_not_null())
    tally[faults.NULL, "treated"] += history.rows.filter(found.unsettled, has_outcome).height
    return _joined(units, history), rows.drop("treated"), found


def _with_dated_values(units: pl.DataFrame, rows: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """For each role that is read by period, ``any <role>``: null if a unit never has a value."""
    dated = [role for role in rows.columns if role in (*reading.baseline_roles, "switching")]
    if not dated:
        return units
    found = {f"any {role}": pl.col(role).max() for role in dated}
    if STRATUM in dated:
        found[f"varies {STRATUM}"] = pl.col(STRATUM).min() < pl.col(STRATUM).max()
    by_unit = rows.group_by("unit").agg(**found)
    return units.join(by_unit, on="unit", how="left", maintain_order="left")


def _joined(units: pl.DataFrame, history: Histories, **more: pl.Expr) -> pl.DataFrame:
    found = history.by_unit().with_columns(**more)
    return units.join(found, on="unit", how="left", maintain_order="left")


def _with_strata(
    units: pl.DataFrame, rows: pl.DataFrame | None
) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """A switching treatment's first value joins the strata, which may serve as clusters."""
    stratum, first = pl.col(STRATUM), pl.col("first value") + 0.0
    is_dated = rows is not None and STRATUM in rows
    if "first value" in units and rows is not None and is_dated:
        firsts = units.select("unit", "first value")
        rows = rows.join(firsts, on="unit").with_columns(paired(stratum, first).alias(STRATUM))
        rows = rows.drop("first value")
    own = pl.col(f"any {STRATUM}") if is_dated else stratum
    if "first value" in units:
        own = paired(own, first) if is_dated or STRATUM in units else first
    elif not is_dated and STRATUM not in units:
        return units, rows
    if "cluster" in units:
        units = units.with_columns((pl.col("cluster").hash() / 2.0**64).alias(CLUSTER_CODE))
    else:
        units = units.with_columns(cluster=own.reinterpret(dtype=pl.UInt64))
    return units if is_dated else units.with_columns(own.alias(STRATUM)), rows


def _attendance(rows: pl.DataFrame, periods: int) -> pl.DataFrame:
    """How many periods each unit is ``seen`` in, and a ``pattern`` that tells which."""
    words = {f"word {place}": word for place, word in enumerate(period_bits(periods))}
    by_unit = rows.lazy().group_by("unit").agg(seen=pl.len(), **words)
    return by_unit.select("unit", "seen", pattern=pl.struct(*words)).collect()


def _count_doubts(
    units: pl.DataFrame, reading: Reading, adoption: pl.Expr, tally: faults.Tally
) -> None:
    for role in reading.baseline_roles:
        if f"varies {role}" in units:
            tally[faults.VARYING, role] += int(units[f"varies {role}"].sum())
        if f"read in {role}" in units:
            late = eligibility.is_read_late(
                pl.col(f"read in {role}"), adoption, reading.columns.options
            )
            tally[eligibility.LATE, role] += units.filter("keep", late).height


def _leave_out(units: pl.DataFrame, unfit: dict[str, Column], tally: faults.Tally) -> pl.DataFrame:
    for reason, found in unfit.items():
        kept = units.with_columns(pl.col("keep") & ~found.fill_null(False))
        tally[faults.LEFT_OUT, reason] += int((units["keep"] & ~kept["keep"]).sum())
        units = kept
    return units


def _by_period(rows: pl.DataFrame, periods: int) -> np.ndarray:
    counts, found = rows.lazy().group_by("period").len().collect(), np.zeros(periods)
    found[counts["period"].to_numpy()] = counts["len"].to_numpy()
    return found

"""The lazy engine's rows: the source in memory, checked, and one row for each unit."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from fdid_polars.io import faults
from fdid_polars.io.periods import Periods
from fdid_polars.io.reading import collect
from fdid_polars.io.rows import CONSTANT_ROLES, FLAG_ROLES, Reading, SharedIds
from fdid_polars.run.extent import distinct_times

_GLANCE_ROWS = 1 << 18
_LABELS = ("unit", "cluster", "by")
_PERIOD = pl.col("period")
_UNSEEN = -1


@dataclass(frozen=True, eq=False)
class CheckedRows:
    periods: Periods
    units: pl.DataFrame
    """``unit``, ``weightless``, and each role that a unit has one value of. Those that ``baseline``
    picks come with ``varies <role>`` and ``read in <role>``."""
    rows: pl.DataFrame | None
    """``unit``, ``period``, and the roles by period. In cross-sections the units have them."""

    @classmethod
    def of(cls, reading: Reading, source: pl.LazyFrame) -> CheckedRows:
        options, plan = reading.columns.options, reading.rows(source)
        distinct_times(plan.head(_GLANCE_ROWS), reading)  # Refuses swapped columns at once.
        periods = Periods.of(reading.columns.axis, distinct_times(plan, reading))
        numbers = pl.col(pl.Float64).exclude("time").fill_nan(None)
        rows = collect(plan.with_columns(numbers, period=_period(periods)).drop("time"))
        if rows.is_empty():
            raise faults.no_rows()
        nulls = {
            "unit": rows["unit"].null_count() if "unit" in rows else 0,
            "time": rows["period"].null_count(),
        }
        faults.raise_row_faults(
            Counter({(faults.NULL, role): nulls[role] for role in nulls}), options
        )
        if rows["period"].min() == _UNSEEN:
            raise faults.unstable_source()
        for role in (role for role in _LABELS if rows.schema.get(role) == pl.String):
            reading.check_labels(rows[role].drop_nulls().unique())
        if options.cross_sections:
            _check_values(rows, reading)
            weightless = (pl.col("weight") == 0).fill_null(False) if "weight" in rows else False
            return cls(
                periods, rows.with_row_index("unit").with_columns(weightless=weightless), None
            )
        observed = rows.filter(pl.col("weight").ne_missing(0)) if "weight" in rows else rows
        units = _one_row_each(observed, reading, periods)
        _check_values(observed, reading)
        if observed.height < rows.height:  # A row of weight 0 is not observed.
            others = rows.join(units, on="unit", how="anti").unique("unit")
            others = others.select(
                pl.selectors.by_name("unit", "by", require_all=False), weightless=True
            )
            units = pl.concat([units, others], how="diagonal")
        return cls(periods, units, observed.select("unit", "period", *reading.roles_by_period))


def period_bits(periods: int) -> list[pl.Expr]:
    """For a unit's rows: words with a bit for each period that it has a row in."""
    bit = pl.lit(2, pl.UInt64) ** (_PERIOD % 64).cast(pl.UInt32)
    words = range(-(-periods // 64))
    return [
        (bit * (word == _PERIOD // 64)).bitwise_or() if periods > 64 else bit.bitwise_or()
        for word in words
    ]


def _period(periods: Periods) -> pl.Expr:
    """The number of each row's period; null without a time."""
    time, keys = pl.col("time").cast(pl.Float64), periods.keys
    if len(keys) and (np.diff(keys) == 1).all() and keys[0].is_integer():
        steps = time - keys[0]  # Several times faster than a look-up.
        is_known = steps.is_between(0, len(keys) - 1) & (steps == steps.floor())
        return pl.when(~is_known).then(_UNSEEN).otherwise(steps).cast(pl.Int32)
    numbers = time.replace_strict(
        keys.tolist(), range(len(keys)), default=_UNSEEN, return_dtype=pl.Int32
    )
    return pl.when(time.is_not_null()).then(numbers)


def _check_values(rows: pl.DataFrame, reading: Reading) -> None:
    options, tally = reading.columns.options, Counter[tuple[str, str]]()
    for role in (role for role in rows.columns if role not in (*_LABELS, "period", "adoption")):
        values = rows[role]
        if role in FLAG_ROLES:
            for value in values.filter(~values.is_in([0.0, 1.0])).head(1):
                raise faults.not_binary(options, role, value)
        tally[faults.INFINITE, role] = int(values.is_infinite().sum())
        tally[faults.NEGATIVE, role] = int((values < 0).sum()) if role == "weight" else 0
    faults.raise_row_faults(tally, options)


def _one_row_each(rows: pl.DataFrame, reading: Reading, periods: Periods) -> pl.DataFrame:
    options, baseline = reading.columns.options, reading.baseline_period(periods)
    constants = [role for role in CONSTANT_ROLES if role in rows]
    seen_in = pl.sum_horizontal(word.bitwise_count_ones() for word in period_bits(len(periods)))
    columns = {"repeats": seen_in < pl.len(), "first row": _PERIOD.min()}
    for role in constants:
        value, has_both = pl.col(role), pl.col(role).count().is_between(1, pl.len() - 1)
        columns[role] = value.min()
        # Null is a value of its own for adoption, where it means never, and for levels.
        columns[f"varies {role}"] = (value.min() < value.max()) | (
            has_both & (role in ("adoption", "by"))
        )
    picked = [role for role in reading.baseline_roles if role not in reading.roles_by_period]
    for role in picked:
        value = pl.col(role) if baseline is None else pl.when(baseline == _PERIOD).then(role)
        seen = pl.when(value.is_not_null()).then(_PERIOD)
        columns |= {role: value.min_by(seen), f"varies {role}": value.min() < value.max()}
        columns[f"read in {role}"] = seen.min()
    units = rows.lazy().group_by("unit", maintain_order=True).agg(**columns).collect()
    for role in constants:
        for unit in units.filter(f"varies {role}")["unit"].head(1):
            raise SharedIds if role == "by" else faults.changes_within_unit(options, role, unit)
    if units["repeats"].any():
        rows = rows.with_columns(time=pl.Series(periods.keys).gather(rows["period"]))
        raise (
            SharedIds
            if reading.may_share_ids
            else faults.duplicate_rows(rows.lazy(), periods, options)
        )
    for role in picked if baseline is None else ():
        read_in = pl.col(f"read in {role}")
        units = units.with_columns(
            pl.when(read_in > pl.col("first row")).then(read_in).otherwise(-1)
        )
    return units.drop(
        "repeats", "first row", *(f"varies {role}" for role in constants)
    ).with_columns(weightless=False)

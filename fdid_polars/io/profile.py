"""What text columns hold, gathered batch by batch in a form that merges across machines."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any

import polars as pl

from fdid_polars.io.cells import MISSING_CODES
from fdid_polars.io.dates import to_moment
from fdid_polars.io.labels import LabelEvidence, tidied
from fdid_polars.io.numbers import NumberEvidence
from fdid_polars.io.periods import MAX_PERIODS, check_period_count
from fdid_polars.io.reading import batches
from fdid_polars.spec.options import Options

MAX_LEVELS = 200
MAX_ADOPTION_DATES = 100_000
LABEL_ROLES = ("unit", "cluster", "by")
_AMOUNT_ROLES = ("treated", "switching", "eligible", "at_risk", "dose", "weight")


@dataclass(frozen=True, eq=False)
class ColumnProfile:
    numbers: Mapping[str, NumberEvidence] = field(default_factory=dict)
    labels: Mapping[str, LabelEvidence] = field(default_factory=dict)
    values: Mapping[str, frozenset[Any]] = field(default_factory=dict)
    """Distinct values, cut off just past the column's limit."""
    missing_times: Counter[str] = field(default_factory=Counter)

    def __add__(self, other: ColumnProfile) -> ColumnProfile:
        def merged(role: str) -> frozenset[Any]:
            mine = self.values[role]
            return mine if len(mine) > _limit(role) else mine | other.values[role]

        return ColumnProfile(
            {role: found + other.numbers[role] for role, found in self.numbers.items()},
            {role: found + other.labels[role] for role, found in self.labels.items()},
            {role: merged(role) for role in self.values},
            self.missing_times + other.missing_times,
        )


@dataclass(frozen=True)
class ProfileTask:
    """The columns whose values must be seen before they can be cast."""

    options: Options
    numbers: tuple[str, ...]
    labels: tuple[str, ...]
    values: tuple[str, ...]

    @classmethod
    def of(cls, options: Options, schema: pl.Schema, inspect_labels: bool) -> ProfileTask:
        text = [role for role, dtype in schema.items() if is_text(dtype)]
        categorical = [
            role for role in options.covariate_roles if options.roles[role] in options.categorical
        ]
        amounts = (*options.outcome_roles, *options.covariate_roles, *_AMOUNT_ROLES)
        numbers = [role for role in text if role in amounts and role not in categorical]
        values = [role for role in options.covariate_roles if role in text + categorical]
        if "adoption" in schema and _scale(schema["adoption"]) != (_scale(schema["time"]) or "?"):
            values += ["time", "adoption"]
        elif "time" in text or _named_scales(options) - {_scale(schema["time"])}:
            values.append("time")
        if options.treated_units:
            values.append("unit")
        labels = [
            role for role in text if role in LABEL_ROLES and (inspect_labels or role in values)
        ]
        labels += [role for role in text if role in options.strata_roles]
        return cls(options, tuple(numbers), tuple(labels), tuple(values))

    def __bool__(self) -> bool:
        return bool(self.numbers or self.labels or self.values)

    def __call__(self, frame: pl.LazyFrame) -> ColumnProfile | None:
        used = frame.select(dict.fromkeys([*self.numbers, *self.labels, *self.values]).keys())
        with closing(batches(used, 3 << 17)) as parts:
            first = next(parts, None)
            return None if first is None else reduce(add, map(self._of, parts), self._of(first))

    def _of(self, batch: pl.DataFrame) -> ColumnProfile:
        values = {role: self._distinct(batch[role]) for role in self.values}
        check_period_count(len(values.get("time", ())), self.options.time)
        missing = Counter[str]()
        if "time" in values and is_text(batch["time"].dtype):
            times = batch["time"].cast(pl.String)
            missing.update(dict(times.filter(times.is_in(MISSING_CODES)).value_counts().rows()))
        return ColumnProfile(
            {role: NumberEvidence.of(batch[role].cast(pl.String)) for role in self.numbers},
            {role: LabelEvidence.of(batch[role].cast(pl.String)) for role in self.labels},
            values,
            missing,
        )

    def _distinct(self, column: pl.Series) -> frozenset[Any]:
        role, distinct = column.name, column.unique().to_frame()
        if role not in ("time", "adoption"):
            distinct = distinct.select(id_text(pl.col(role), column.dtype))
        if role == "unit":
            wanted = pl.lit(pl.Series(id_texts(self.options.treated_units)))
            distinct = distinct.filter(_loosely(pl.col(role)).is_in(_loosely(wanted).implode()))
        return frozenset(distinct[role].drop_nulls().head(_limit(role) + 1).to_list())


def is_text(dtype: pl.DataType) -> bool:
    return dtype in (pl.String, pl.Categorical, pl.Enum)


def is_date(dtype: pl.DataType) -> bool:
    return dtype in (pl.Date, pl.Datetime)


def id_text(ids: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    if dtype.is_float():
        return ids.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return ids.cast(pl.String)


def id_texts(ids: tuple[Any, ...]) -> list[str]:
    return [str(one).removesuffix(".0") if isinstance(one, float) else str(one) for one in ids]


def _loosely(ids: pl.Expr) -> pl.Expr:
    return tidied(ids).str.replace(r"\.0+$", "")


def _scale(dtype: pl.DataType) -> str | None:
    return "number" if dtype.is_numeric() else "date" if is_date(dtype) else None


def _named_scales(options: Options) -> set[str | None]:
    named = [options.start] * options.one_date + [options.baseline] * options.named_baseline
    return {moment.scale for value in named if (moment := to_moment(value, None))}


def _limit(role: str) -> int:
    limits = {"time": MAX_PERIODS, "adoption": MAX_ADOPTION_DATES, "unit": 2**31}
    return limits.get(role, 5 * MAX_LEVELS)  # Several spellings may be one level.

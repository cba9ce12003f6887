"""What text columns hold, gathered batch by batch in a form that merges across machines."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from fdid_polars.io.numbers import MISSING_CODES, NumberEvidence
from fdid_polars.io.periods import MAX_PERIODS, check_period_count
from fdid_polars.io.reading import batches
from fdid_polars.spec.options import Options

MAX_LEVELS = 200
MAX_ADOPTION_DATES = 100_000


@dataclass(frozen=True)
class ColumnProfile:
    numbers: Mapping[str, NumberEvidence]
    values: Mapping[str, frozenset[Any]]
    """Distinct values, cut off just past the column's limit."""

    def __add__(self, other: ColumnProfile) -> ColumnProfile:
        def merged(role: str) -> frozenset[Any]:
            mine = self.values[role]
            return mine if len(mine) > _limit(role) else mine | other.values[role]

        return ColumnProfile(
            {role: found + other.numbers[role] for role, found in self.numbers.items()},
            {role: merged(role) for role in self.values},
        )


@dataclass(frozen=True)
class Questions:
    """The columns whose values must be seen before they can be cast."""

    options: Options
    untyped: bool
    numbers: tuple[str, ...]
    values: tuple[str, ...]

    @classmethod
    def about(cls, options: Options, schema: pl.Schema, untyped: bool) -> Questions:
        text = [role for role, dtype in schema.items() if is_text(dtype)]
        categorical = [
            role for role in options.covariate_roles if options.roles[role] in options.categorical
        ]
        numbers = [
            role for role in text if role in (*options.outcome_roles, "treated", "dose", "weight")
        ]
        values = [role for role in options.covariate_roles if role in text + categorical]
        if untyped:
            numbers += [
                *({"unit"} & set(schema)),
                *(role for role in values if role not in categorical),
            ]
        if "time" in text:
            values.append("time")
        if "adoption" in schema and not (
            (schema["time"].is_numeric() and schema["adoption"].is_numeric())
            or (is_date(schema["time"]) and is_date(schema["adoption"]))
        ):
            values.append("adoption")
        if options.treated_units:
            values.append("unit")
        return cls(options, untyped, tuple(numbers), tuple(values))

    def __bool__(self) -> bool:
        return bool(self.numbers or self.values)

    def ask(self, frame: pl.LazyFrame) -> ColumnProfile | None:
        used = frame.select(dict.fromkeys([*self.numbers, *self.values]).keys())
        answers = [self.answer(batch) for batch in batches(used, 3 << 17)]
        return sum(answers[1:], answers[0]) if answers else None

    def answer(self, batch: pl.DataFrame) -> ColumnProfile:
        values = {}
        for role in self.values:
            column = batch[role].unique()
            if role == "unit":
                ids = column.to_frame().select(id_text(pl.col(role), column.dtype)).to_series()
                column = ids.filter(ids.is_in(id_texts(self.options.treated_units)))
            elif role in self.options.covariate_roles:
                column = column.to_frame().select(level(role, column.dtype, self.untyped))[role]
            values[role] = frozenset(column.drop_nulls().head(_limit(role) + 1).to_list())
        check_period_count(len(values.get("time", ())), self.options.time)
        numbers = {role: NumberEvidence.of(batch[role].cast(pl.String)) for role in self.numbers}
        return ColumnProfile(numbers, values)


def is_text(dtype: pl.DataType) -> bool:
    return dtype in (pl.String, pl.Categorical, pl.Enum)


def is_date(dtype: pl.DataType) -> bool:
    return dtype in (pl.Date, pl.Datetime)


def level(role: str, dtype: pl.DataType, untyped: bool) -> pl.Expr:
    """A categorical value as text, null where it is missing."""
    text = id_text(pl.col(role), dtype)
    return pl.when(~text.is_in(MISSING_CODES if untyped else [""])).then(text)


def id_text(ids: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    if dtype.is_float():
        return ids.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return ids.cast(pl.String)


def id_texts(ids: tuple[Any, ...]) -> list[str]:
    return [str(one).removesuffix(".0") if isinstance(one, float) else str(one) for one in ids]


def _limit(role: str) -> int:
    limits = {"time": MAX_PERIODS, "adoption": MAX_ADOPTION_DATES, "unit": 2**31}
    return limits.get(role, MAX_LEVELS)

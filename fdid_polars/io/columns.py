"""The lazy plan that casts a source's columns to what the engines expect."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import polars as pl

from fdid_polars.base.errors import PanelError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import listed
from fdid_polars.io import faults
from fdid_polars.io.cells import Locate
from fdid_polars.io.numbers import decimal_marks, parse_numbers
from fdid_polars.io.periods import TimeAxis
from fdid_polars.io.profile import (
    MAX_LEVELS,
    ColumnProfile,
    Questions,
    id_text,
    id_texts,
    is_text,
    level,
)
from fdid_polars.io.timing import resolve_timing
from fdid_polars.spec.options import Options


@dataclass(frozen=True)
class Regressor:
    """A numeric covariate, or the dummy for one level of a categorical one."""

    name: str
    role: str
    code: int | None = None


@dataclass(frozen=True, eq=False)
class Columns:
    options: Options
    axis: TimeAxis
    start: float | None
    regressors: tuple[Regressor, ...]
    casts: dict[str, pl.Expr]
    baseline: float | None = None
    notices: tuple[Notice, ...] = ()

    def level(self, value: Any) -> Any:
        """The dict key for a cast value of the "by" column."""
        return value

    def rows(self, source: pl.LazyFrame) -> pl.LazyFrame:
        """Ids as numbers or text, time as a key, and all else as numbers with null for missing."""
        return source.select(**self.casts)


def read_columns(
    options: Options,
    schema: pl.Schema,
    untyped: bool,
    semicolons: bool,
    reduce_rows: Callable[[Callable[[pl.LazyFrame], Any]], Any],
    *,
    inspect_labels: bool = False,
    locate: Locate | None = None,
) -> Columns:
    """Decide how each column is read, scanning only those whose type does not settle it.

    ``reduce_rows`` runs a task over parts of the source and adds up the results that are not None.
    Pass ``Source.locate`` as ``locate``, so that an error about a cell names its file and row.
    """
    questions = Questions.about(options, schema, untyped)
    profile = reduce_rows(questions.ask) if questions else ColumnProfile({}, {})
    if profile is None:
        raise faults.no_rows()
    return _resolve(questions, schema, profile, semicolons)


def _resolve(
    questions: Questions, schema: pl.Schema, profile: ColumnProfile, semicolons: bool
) -> Columns:
    options, untyped = questions.options, questions.untyped
    timing = resolve_timing(options, schema, profile)
    categorical = [
        role
        for role in options.covariate_roles
        if role in profile.values
        and (role not in profile.numbers or "word" in profile.numbers[role].examples)
    ]
    marks = decimal_marks(
        {
            role: evidence
            for role, evidence in profile.numbers.items()
            if role not in ("unit", *categorical)
        },
        options.roles,
        options.decimal,
        semicolons,
    )
    # "NA" is a missing id among numbers, and may be Namibia among words.
    coded_missing = untyped and "unit" in schema and "word" not in profile.numbers["unit"].examples
    casts = dict(timing.casts)
    regressors: list[Regressor] = []
    for role, name in options.roles.items():
        if role == "by" and not is_text(schema[role]):
            casts[role] = pl.col(role)
        elif role in ("unit", "cluster", "by"):
            casts[role] = _ids(
                role, schema[role], name, untyped and (role != "unit" or coded_missing)
            )
        elif role in categorical:
            levels = _levels(role, name, profile)
            codes = {text: code for code, text in enumerate(levels)}
            casts[role] = level(role, schema[role], untyped).replace_strict(
                codes, default=None, return_dtype=pl.Float64
            )
            dummies = levels[1:] or levels  # A lone level stays, to be reported as constant.
            regressors += [Regressor(f"{name}={text}", role, codes[text]) for text in dummies]
        elif role not in casts:
            casts[role] = _number(role, schema[role], name, marks.get(role))
            if role in options.covariate_roles:
                regressors.append(Regressor(name, role))
    if options.treated_units:
        casts["dose"] = _listed_units(options, schema["unit"], profile)
    return Columns(options, timing.axis, timing.start, tuple(regressors), casts, timing.baseline)


def _ids(role: str, dtype: pl.DataType, name: str, coded_missing: bool) -> pl.Expr:
    column = pl.col(role)
    if dtype.is_nested() or dtype == pl.Object:
        raise PanelError(f"Column {name!r} has type {dtype}; ids must be numbers or text.")
    if dtype == pl.UInt64:
        return column
    if dtype.is_integer() and dtype not in (pl.Int128, pl.UInt128):
        return column.cast(pl.Int64)
    if dtype.is_float():
        return column.cast(pl.Float64).fill_nan(None)
    if dtype == pl.Binary:
        return column.bin.encode("hex")
    return level(role, dtype, coded_missing)


def _number(role: str, dtype: pl.DataType, name: str, mark: str | None) -> pl.Expr:
    column = pl.col(role)
    if mark is not None:
        return parse_numbers(column.cast(pl.String), mark)
    if dtype == pl.Date and role.startswith("x"):
        return column.to_physical().cast(pl.Float64)
    if not (dtype.is_numeric() or dtype in (pl.Boolean, pl.Null)):
        raise PanelError(f"Column {name!r} has type {dtype}; cast it to a number.")
    return column.cast(pl.Float64)


def _levels(role: str, name: str, profile: ColumnProfile) -> list[str]:
    examples = profile.numbers[role].examples if role in profile.numbers else {}
    if "number" in examples:
        raise PanelError(
            f"Covariate {name!r} mixes numbers and words, such as {examples['number']!r} and "
            f"{examples['word']!r}. Correct the words, or name it in categorical= to get dummies."
        )
    levels = sorted(profile.values[role])
    if len(levels) > MAX_LEVELS:
        raise PanelError(
            f"Covariate {name!r} is categorical (it holds {levels[0]!r}) and has more than "
            f"{MAX_LEVELS} levels. Make it a number, or merge levels."
        )
    if not levels:
        raise PanelError(f"Covariate {name!r} is missing in every row; leave it out.")
    return levels


def _listed_units(options: Options, dtype: pl.DataType, profile: ColumnProfile) -> pl.Expr:
    wanted = id_texts(options.treated_units)
    if absent := [text for text in wanted if text not in profile.values["unit"]]:
        raise PanelError(
            f"treated_units names {listed(absent)}, which column {options.unit!r} does not hold; "
            "spell each id as the data do."
        )
    return id_text(pl.col("unit"), dtype).is_in(wanted).cast(pl.Float64)

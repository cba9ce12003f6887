"""The lazy plan that casts a source's columns to what the engines expect."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import polars as pl

from fdid_polars.base.errors import PanelError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, listed
from fdid_polars.io import faults
from fdid_polars.io.cells import Cells, Locate
from fdid_polars.io.cluster_dates import dates_by_cluster
from fdid_polars.io.covariates import Regressor, dummies, kind_of_text, text_numbers_notice
from fdid_polars.io.hive import typed_values
from fdid_polars.io.numbers import NumberFormat, decimal_marks, number_notices, parse_numbers
from fdid_polars.io.periods import TimeAxis
from fdid_polars.io.profile import (
    LABEL_ROLES,
    ColumnProfile,
    ProfileTask,
    id_text,
    id_texts,
    is_text,
)
from fdid_polars.io.timing import resolve_timing
from fdid_polars.spec.options import Options


@dataclass(frozen=True, eq=False)
class Columns:
    options: Options
    axis: TimeAxis
    start: float | None
    regressors: tuple[Regressor, ...]
    casts: dict[str, pl.Expr]
    baseline: float | None = None
    notices: tuple[Notice, ...] = ()
    typed_levels: Mapping[str, Any] = field(default_factory=dict)

    def level(self, value: Any) -> Any:
        """The dict key for a cast value of the "by" column: 1 in a CSV file is 1, and not '1'."""
        return self.typed_levels.get(value, value)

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
    # A table that was loaded with every column as text is a CSV file in all but name.
    untyped = untyped or all(dtype == pl.String for dtype in schema.values())
    task = ProfileTask.of(options, schema, inspect_labels or untyped)
    profile = reduce_rows(task) if task else ColumnProfile()
    if profile is None:
        raise faults.no_rows()
    columns = _Reader(options, schema, profile, untyped, semicolons, locate).columns()
    if options.cross_sections and options.treated is not None:
        columns.casts["adoption"] = dates_by_cluster(options, columns.casts, reduce_rows)
        del columns.casts["treated"]
    return columns


def _stratum(labels: list[pl.Expr]) -> pl.Expr:
    """One number for each combination of labels, null if any is. It is 62 bits of their hash."""
    key = labels[0].hash(0)
    for seed, label in enumerate(labels[1:], 1):
        key = key.xor(label.hash(seed)).hash(0)
    complete = pl.all_horizontal(label.is_not_null() for label in labels)
    return pl.when(complete).then((key // 4).reinterpret(dtype=pl.Float64))


@dataclass(frozen=True, eq=False)
class _Reader:
    options: Options
    schema: pl.Schema
    profile: ColumnProfile
    untyped: bool
    semicolons: bool
    locate: Locate | None

    def columns(self) -> Columns:
        options, schema, profile = self.options, self.schema, self.profile
        for role, labels in profile.labels.items():
            labels.check(self._cells(role))
        if options.by is None:  # With levels, a faulty row costs only its own.
            self._check_filled()
        timing = resolve_timing(options, schema, profile, self.untyped, self.locate)
        casts, regressors, notices = dict(timing.casts), list[Regressor](), list[Notice]()
        for role, name in options.roles.items():
            cells, numbers = self._cells(role), profile.numbers.get(role)
            if role in (*LABEL_ROLES, *options.strata_roles):
                casts[role] = self._label(role)
                if role in profile.labels:
                    notices += profile.labels[role].notices(cells, self.untyped)
            elif self._kinds.get(role) == "levels":
                found = dummies(cells, schema[role], profile.values[role], self.untyped)
                casts[role] = found.codes
                regressors += found.regressors
                notices += found.notices
                if numbers is not None and schema[role] == pl.String:
                    notices += text_numbers_notice(name, numbers)
            elif role not in casts:
                casts[role] = self._number(role)
                regressors += [Regressor(name, role)] * (role in options.covariate_roles)
                notices += [] if numbers is None else number_notices(numbers, cells)
        if options.treated_units:
            casts["dose"] = self._listed_units()
        if options.strata:
            casts["stratum"] = _stratum([casts.pop(role) for role in options.strata_roles])
        named = (timing.baseline, tuple(notices), self._typed_levels())
        return Columns(options, timing.axis, timing.start, tuple(regressors), casts, *named)

    def _cells(self, role: str) -> Cells:
        return Cells(role, self.options.roles[role], self.locate)

    @cached_property
    def _kinds(self) -> dict[str, str]:
        values, numbers = self.profile.values, self.profile.numbers
        return {
            role: kind_of_text(
                self._cells(role), self.schema[role], values[role], numbers[role], self.untyped
            )
            if role in numbers
            else "levels"
            for role in self.options.covariate_roles
            if role in values
        }

    @cached_property
    def _formats(self) -> dict[str, NumberFormat]:
        evidence = {
            role: found
            for role, found in self.profile.numbers.items()
            if self._kinds.get(role, "number") == "number"
        }
        roles, decimal = self.options.roles, self.options.decimal
        return decimal_marks(evidence, roles, decimal, self.semicolons, self.locate)

    def _check_filled(self) -> None:
        """The engines would find these too, but cannot say where."""
        missing = {"time": self.profile.missing_times}
        if (ids := self.profile.labels.get("unit")) is not None:
            codes = {raw: rows for raw, rows in ids.special_rows.items() if raw in ids.missing}
            missing["unit"] = Counter(codes)
        for role, rows in missing.items():
            if rows:
                where = self._cells(role).place(min(rows))
                raise faults.null_cells(self.options, role, rows.total(), where)

    def _label(self, role: str) -> pl.Expr:
        column, dtype = pl.col(role), self.schema[role]
        if dtype.is_nested() or dtype == pl.Object:
            name = self.options.roles[role]
            raise PanelError(f"Column {name!r} has type {dtype}; ids must be numbers or text.")
        if role in self.profile.labels:
            return self.profile.labels[role].cast(column.cast(pl.String), self.untyped)
        if dtype == pl.UInt64 or (role == "by" and not is_text(dtype)):
            return column
        if dtype.is_integer() and dtype not in (pl.Int128, pl.UInt128):
            return column.cast(pl.Int64)
        if dtype.is_float():
            return column.cast(pl.Float64).fill_nan(None)
        if role in self.options.strata_roles and (dtype.is_temporal() or dtype == pl.Boolean):
            return column.to_physical().cast(pl.Int64)
        if dtype == pl.Binary:
            return column.bin.encode("hex")
        return pl.when(column.cast(pl.String) != "").then(column.cast(pl.String))

    def _number(self, role: str) -> pl.Expr:
        column, dtype = pl.col(role), self.schema[role]
        if self._kinds.get(role) == "date":
            column, dtype = column.str.to_date("%Y-%m-%d", strict=False), pl.Date()
        elif role in self._formats:
            return parse_numbers(column.cast(pl.String), self._formats[role])
        if dtype == pl.Date and role in self.options.covariate_roles:
            return column.to_physical().cast(pl.Float64)
        if not (dtype.is_numeric() or dtype in (pl.Boolean, pl.Null)):
            name = self.options.roles[role]
            raise PanelError(f"Column {name!r} has type {dtype}; cast it to a number.")
        return column.cast(pl.Float64)

    def _listed_units(self) -> pl.Expr:
        given = id_texts(self.options.treated_units)
        wanted, held = given, sorted(self.profile.values["unit"])
        ids = id_text(pl.col("unit"), self.schema["unit"])
        if "unit" in self.profile.labels:
            ids = self._label("unit")
            wanted, held = (self._as_labels("unit", texts) for texts in (wanted, held))
        absent = [text for text, one in zip(given, wanted, strict=True) if one not in held]
        if absent:
            raise PanelError(
                f"{argument('treated_units')} names {listed(absent)}, which column "
                f"{self.options.unit!r} does not hold; spell each id as the data do."
            )
        return ids.is_in(wanted).cast(pl.Float64)

    def _as_labels(self, role: str, texts: list[str]) -> list[str]:
        column = pl.DataFrame({role: texts}, schema={role: pl.String})
        return column.select(self._label(role)).to_series().to_list()

    def _typed_levels(self) -> dict[str, Any]:
        if not self.untyped or "by" not in self.profile.labels:
            return {}
        texts = self._as_labels("by", self.profile.labels["by"].sample["raw"].to_list())
        return {text: key.value for text, key in typed_values(set(filter(None, texts))).items()}

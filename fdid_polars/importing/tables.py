"""Estimates and a covariance as tables or files, matched by event time."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Floats
from fdid_polars.base.errors import ArgumentError
from fdid_polars.importing.arrays import as_floats
from fdid_polars.io.numbers import NumberEvidence, decimal_marks, parse_numbers
from fdid_polars.io.reading import collect
from fdid_polars.io.source import ReadOptions, column_names, is_path, open_source

_TIME = re.compile(r"[+-]?\d+([.,]\d+)?")


def read_numbers(data: Any, names: list[str]) -> Floats:
    """These columns of a table or file, as rows by columns."""
    roles = {str(place): name for place, name in enumerate(names)}
    source = open_source(data, roles, ReadOptions())
    table = collect(source.frame)
    text = {
        role: NumberEvidence.of(table[role]) for role in roles if table[role].dtype == pl.String
    }
    marks = decimal_marks(text, roles, None, source.semicolons)
    parsed = table.with_columns(parse_numbers(pl.col(role), mark) for role, mark in marks.items())
    return collect(parsed.lazy().cast(pl.Float64)).to_numpy()


def _is_labelled(covariance: Any) -> bool:
    """Whether a covariance names its event times, so that position must not be trusted."""
    if isinstance(covariance, pl.LazyFrame):
        covariance = pl.DataFrame(schema=covariance.collect_schema())
    if not (is_path(covariance) or hasattr(covariance, "columns")):
        return False
    names = _names(covariance)
    is_positional = type(getattr(covariance, "columns", None)).__name__ == "RangeIndex"
    labels = is_path(covariance) or "covariance" in names or any(map(_TIME.fullmatch, names))
    return labels and not is_positional


def matched_covariance(covariance: Any, event_time: Any, reference: float) -> Any:
    """The matrix in the order of these event times, from a wide or a long table."""
    if not _is_labelled(covariance):
        return covariance
    times = as_floats(event_time, "event_time").ravel()
    names = _names(covariance)
    entries = _long(covariance, names) if "covariance" in names else _wide(covariance, names)
    matrix = np.zeros((len(times), len(times)))
    for row, one in enumerate(times.tolist()):
        for column, other in enumerate(times.tolist()):
            value = entries.get((one, other), entries.get((other, one)))
            if value is None and reference not in (one, other):
                raise ArgumentError(
                    f"The covariance has no entry for event times {one:g} and {other:g}. Head its "
                    "columns with the event times of the estimates."
                )
            matrix[row, column] = value or 0.0
    return matrix


def stated_df(covariance: Any) -> float | None:
    """The smallest in the column ``df`` of a long table, as ``lazy.covariance_surface`` has it."""
    if not (_is_labelled(covariance) and {"covariance", "df"} <= set(_names(covariance))):
        return None
    values = read_numbers(covariance, ["df"])
    return None if np.isnan(values).all() else float(np.nanmin(values))


def _names(table: Any) -> list[str]:
    if is_path(table):
        return column_names(table)
    if isinstance(table, pl.LazyFrame):
        return table.collect_schema().names()
    return [str(name) for name in getattr(table, "column_names", table.columns)]


def _long(table: Any, names: list[str]) -> dict[tuple[float, float], float]:
    keys = [name for name in names if name not in ("covariance", "df")]
    if len(keys) != 2:
        raise ArgumentError(
            "A covariance in long form needs two columns of event times and one named "
            f"'covariance'; this one has {names}."
        )
    return _once(
        [
            ((one, other), value)
            for one, other, value in read_numbers(table, [*keys, "covariance"]).tolist()
        ]
    )


def _wide(table: Any, names: list[str]) -> dict[tuple[float, float], float]:
    headed = [name for name in names if _TIME.fullmatch(name)]
    labels = [name for name in names if name not in headed]
    columns = [float(name.replace(",", ".")) for name in headed]
    values = read_numbers(table, headed) if headed else np.empty((0, 0))
    if len(labels) > 1 or values.shape != (len(columns), len(columns)) or not headed:
        raise ArgumentError(
            f"The covariance table has {len(values)} rows and {len(columns)} columns headed by an "
            "event time. Give a square table with event times as its header, or a long one."
        )
    rows = columns
    index = [str(label) for label in getattr(table, "index", ())] if hasattr(table, "iloc") else []
    if labels:
        rows = read_numbers(table, labels)[:, 0].tolist()
    elif sorted(index) == sorted(headed):
        rows = [float(label) for label in index]
    return _once(
        [
            ((one, other), float(values[row, column]))
            for row, one in enumerate(rows)
            for column, other in enumerate(columns)
        ]
    )


def _once(entries: list[tuple[tuple[float, float], float]]) -> dict[tuple[float, float], float]:
    if len(found := dict(entries)) < len(entries):
        raise ArgumentError(
            "The covariance names a pair of event times twice; keep one entry each."
        )
    return found

"""Whole units as they were read, before any is left out: what a first pass is given."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Array, Floats, Ints, Mask
from fdid_polars.io import faults
from fdid_polars.io.columns import Columns
from fdid_polars.io.labels import looks_untidy
from fdid_polars.io.periods import Periods
from fdid_polars.kernels.columns import UNSET, gathered
from fdid_polars.kernels.keys import id_keys
from fdid_polars.kernels.units import grouped

LABEL_ROLES = ("cluster", "by")
NO_LEVEL = UNSET + 2


class ReadAgain(Exception):
    """The rows turned out to need another ``Reading``."""


class UntidyLabels(ReadAgain):
    """Labels must be inspected before they are used."""


class SharedIds(ReadAgain):
    """An id occurs in several levels of ``by``."""


@dataclass(frozen=True, eq=False)
class Reading:
    """How the source's rows become the rows of a pass."""

    columns: Columns
    labels_inspected: bool = False
    ids_by_level: bool = False
    only: pl.Expr | None = None

    def rows(self, source: pl.LazyFrame) -> pl.LazyFrame:
        rows = self.columns.rows(source)
        if self.only is not None:
            rows = rows.filter(self.only)
        if not self.ids_by_level:
            return rows
        level = pl.col("by").cast(pl.String).fill_null("")
        return rows.with_columns(unit=pl.format("{} (in {})", "unit", level))

    def check_labels(self, distinct: pl.Series) -> None:
        if not self.labels_inspected and looks_untidy(distinct):
            raise UntidyLabels


@dataclass(frozen=True, eq=False)
class Block:
    """Arrays have units along the first axis. In cross-sections, each row is a unit."""

    periods: Periods
    ids: pl.Series | None
    cells: Mapping[str, Array]
    """By period: outcomes (``UNSET`` without a row), ``treated`` (-1 where unknown), and for
    ``baseline="reference"`` covariates and weights."""
    values: Mapping[str, Floats]
    """One for each unit, ``UNSET`` where it has none. A label's value holds the bits of its key."""
    row_faults: faults.Tally
    levels: Mapping[int, Any] = field(default_factory=dict)
    """The label behind each key of ``by``."""
    varies: Mapping[str, Mask] = field(default_factory=dict)
    weightless: Mask | None = None
    """Units whose rows all have weight 0."""
    period: Ints | None = None
    count: Floats | None = None

    def counted(self, among: Mask) -> int:
        """How many real units these rows stand for."""
        return int(np.count_nonzero(among) if self.count is None else self.count[among].sum())

    @property
    def without_level(self) -> int:
        return (
            self.counted(self.values["by"].view(np.int64) == NO_LEVEL) if "by" in self.values else 0
        )

    def by_level(self) -> Iterator[tuple[Any, Block]]:
        """Each level of ``by`` with its units; without that column, all under None."""
        if "by" not in self.values:
            yield None, self
            return
        keys = self.values["by"].view(np.int64)
        known = np.array(sorted({*self.levels, int(NO_LEVEL)}))
        for place, rows in grouped(known.searchsorted(keys)):
            if (key := int(known[place])) != NO_LEVEL:
                yield self.levels[key], self._take(rows)

    def _take(self, rows: Ints) -> Block:
        def taken(one: Any) -> Any:
            if isinstance(one, dict):
                return {role: taken(array) for role, array in one.items()}
            return one.take(rows, axis=0) if isinstance(one, np.ndarray) else one

        names = ("cells", "values", "varies", "weightless", "period", "count")
        ids = None if self.ids is None else gathered(self.ids, rows)
        return replace(self, ids=ids, **{name: taken(getattr(self, name)) for name in names})


def is_unset(values: Floats) -> Mask:
    return np.asarray(values.view(np.int64) == UNSET)


def label_values(labels: pl.Series, reading: Reading, levels: dict[int, Any] | None) -> Floats:
    """Labels as the bits of their keys. ``levels`` learns the label behind each."""
    present = labels.drop_nulls()
    if levels is not None or present.dtype == pl.String:
        distinct = present.unique()
        reading.check_labels(distinct)
        if levels is not None:
            levels.update(zip(_keys(distinct).tolist(), distinct.to_list(), strict=True))
    if len(present) == len(labels):
        return _keys(present).view(np.float64)
    bits = np.full(len(labels), UNSET)
    bits[labels.is_not_null().to_numpy()] = _keys(present)
    return bits.view(np.float64)


def _keys(labels: pl.Series) -> Ints:
    if labels.dtype.is_temporal() or labels.dtype == pl.Boolean:
        labels = labels.to_physical().cast(pl.Int64)
    elif labels.dtype.is_float():
        labels = labels.cast(pl.Float64)
    elif not labels.dtype.is_integer() or labels.dtype in (pl.Int128, pl.UInt128):
        labels = labels.cast(pl.String)
    return id_keys(labels).view(np.int64)

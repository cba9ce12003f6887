"""Whole units as they were read, before any is left out: what a first pass is given."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Array, Floats, Ints, Mask
from fdid_polars.base.keys import label_keys
from fdid_polars.io import faults
from fdid_polars.io.periods import Periods
from fdid_polars.io.rows import Reading
from fdid_polars.kernels.columns import UNSET, gathered
from fdid_polars.kernels.units import grouped

LABEL_ROLES = ("cluster", "by")
NO_LEVEL = UNSET + 2


@dataclass(frozen=True, eq=False)
class Block:
    """Arrays have units along the first axis. In cross-sections, each row is a unit."""

    periods: Periods
    ids: pl.Series | None
    cells: Mapping[str, Array]
    """By period: outcomes (``UNSET`` without a row), flags (-1 where unknown), and the other
    roles that are read anew in each period."""
    values: Mapping[str, Floats]
    """One for each unit, ``UNSET`` where it has none. A label's value holds the bits of its key."""
    row_faults: faults.Tally
    levels: Mapping[int, Any] = field(default_factory=dict)
    """The label behind each key of ``by``."""
    varies: Mapping[str, Mask] = field(default_factory=dict)
    read_in: Mapping[str, Ints] = field(default_factory=dict)
    """The period that each value comes from, or -1 for the unit's first row."""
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

    @property
    def lacks_cluster(self) -> Mask:
        return is_unset(self.values["cluster"])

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

        names = ("cells", "values", "varies", "read_in", "weightless", "period", "count")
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
    return label_keys(labels).view(np.int64)

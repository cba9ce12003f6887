"""A block's values by period, as the design's rules of treatment read them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fdid_polars.base.arrays import Array, Ints, Mask
from fdid_polars.kernels.unit_values import UNKNOWN


@dataclass(frozen=True, eq=False)
class Histories:
    """``History`` as arrays of units by periods. A result for each unit has a single column."""

    cells: Mapping[str, Array]
    periods: int

    def __getitem__(self, name: str) -> Array:
        return self.cells[name]

    def is_missing(self, name: str) -> Mask:
        values = self.cells[name]
        return np.asarray(values == UNKNOWN if values.dtype == np.int8 else np.isnan(values))

    @property
    def period(self) -> Ints:
        return np.arange(self.periods, dtype=np.int16)

    def first(self, test: Mask) -> Ints:
        place = test.argmax(axis=1, keepdims=True)
        return np.where(np.take_along_axis(test, place, axis=1), place, self.periods)

    def last(self, test: Mask) -> Ints:
        return self.periods - 1 - self.first(test[:, ::-1])

    def first_value(self, name: str) -> Array:
        values = self.cells[name]
        return np.take_along_axis(values, (values == values).argmax(axis=1, keepdims=True), axis=1)

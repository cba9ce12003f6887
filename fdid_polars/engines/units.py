"""Whole units in wide form: what the streaming engine passes from step to step."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Array, Floats, Ints, Keys, Mask
from fdid_polars.io.faults import Tally


@dataclass(frozen=True, eq=False)
class Units:
    outcome: Floats
    """Units by periods, NaN where missing."""
    cohort: Ints
    complete: Mask
    regressors: Floats | None = None
    dose: Floats | None = None
    weight: Floats | None = None
    key: Keys | None = None
    """The key of the cluster, or of the unit where a bootstrap needs one."""
    stands_for: Floats | None = None
    """How many real units each row counts as, if not one."""

    def __len__(self) -> int:
        return len(self.cohort)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._arrays().values())

    def take(self, rows: Ints) -> Units:
        return Units(**{name: array.take(rows, axis=0) for name, array in self._arrays().items()})

    def where(self, keep: Mask) -> Units:
        return self if keep.all() else self.take(np.flatnonzero(keep))

    @staticmethod
    def concat(parts: Sequence[Units]) -> Units:
        if len(parts) == 1:
            return parts[0]
        names = parts[0]._arrays()
        return Units(
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        )

    def write(self, path: Path) -> None:
        with path.open("wb") as file:
            pl.DataFrame([pl.Series(*column) for column in self._arrays().items()]).write_ipc(file)

    @staticmethod
    def read(path: Path) -> Units:
        return Units(
            **{column.name: column.to_numpy() for column in pl.read_ipc(path.read_bytes())}
        )

    def _arrays(self) -> dict[str, Array]:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: array for name, array in arrays.items() if array is not None}


Block = list[tuple[Units, Tally]]
"""For each outcome: the units kept, and counts of faults and of units left out."""


def grouped(labels: Ints) -> Iterator[tuple[int, Ints]]:
    """Each small non-negative label, with its rows in order."""
    order = np.argsort(labels.astype(np.int16), kind="stable")
    edges = np.concatenate([[0], np.cumsum(np.bincount(labels))]).tolist()
    for label, (start, end) in enumerate(pairwise(edges)):
        if end > start:
            yield label, order[start:end]

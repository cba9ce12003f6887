"""How evenly the clusters share in the treated and the control means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats
from fdid_polars.kernels.cells import Part


def slot_of(part: Part) -> int:
    """Each side of each phase is a mean of its own."""
    return 2 * part.phase + part.side


@dataclass(frozen=True, eq=False)
class ShareSums(Additive):
    """By slot and event time, over clusters."""

    total: Floats
    squares: Floats

    @classmethod
    def empty(cls, slots: int, size: int) -> ShareSums:
        return cls(np.zeros((slots, size)), np.zeros((slots, size)))

    def add(self, rows: slice, shares: Floats) -> None:
        self.total[:, rows] += shares.sum(axis=2)
        self.squares[:, rows] += np.einsum("sei,sei->se", shares, shares)

    @property
    def effective(self) -> Floats:
        """The number of treated and of control clusters that equal shares would need; or 0."""
        by_slot = self.total**2 / np.where(self.squares > 0, self.squares, np.inf)
        return np.asarray(by_slot.reshape(-1, 2, by_slot.shape[1]).min(axis=0))

"""The band whose edges the user gives."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.errors import ArgumentError
from fdid_polars.inference.reference.shape import Edge, Shape


class Fixed(Shape):
    """Its centre is 0. The classical line is this band without width."""

    is_estimated = False

    def weights(self, times: Floats, anchor: float) -> Floats:
        return np.zeros((1, 2, len(times)))

    def offsets(self, times: Floats) -> tuple[Floats, Floats]:
        if not (callable(self.lower) or callable(self.upper)):
            return np.array([self.lower]), np.array([self.upper])
        low, high = _at(self.lower, times), _at(self.upper, times)
        if len(bad := times[~(np.isfinite(low) & np.isfinite(high) & (low <= high))]):
            raise ArgumentError(
                f"At event time {bad[0]:g} the fixed band's edges are not finite with "
                "lower <= upper; correct the functions."
            )
        return low[:, None], high[:, None]


def _at(edge: Edge, times: Floats) -> Floats:
    if not callable(edge):
        return np.full(len(times), float(edge))
    return np.array([edge(time) for time in times], dtype=float)

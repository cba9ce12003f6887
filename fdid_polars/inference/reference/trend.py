"""The band for a differential trend."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.errors import DesignError
from fdid_polars.inference.reference.shape import FIXED_BAND, Shape


class Trend(Shape):
    """Its centre is m (t - r), with m the mean of beta(s) / (s - r) for s < r."""

    def weights(self, times: Floats, anchor: float) -> Floats:
        slope = slope_weights(times, anchor, "trend")
        return np.array([[-anchor * slope, slope]])


def slope_weights(times: Floats, anchor: float, kind: str) -> Floats:
    earlier = times < anchor
    if not earlier.any():
        raise DesignError(
            f"A {kind} band needs an estimate before event time {anchor:g} to take its slope "
            f"from. Add earlier periods, or use {FIXED_BAND}."
        )
    slope = np.zeros(len(times))
    slope[earlier] = 1 / (times[earlier] - anchor) / earlier.sum()
    slope[times == anchor] = -slope.sum()
    return slope

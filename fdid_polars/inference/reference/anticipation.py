"""The band for reactions before treatment."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.inference.reference.shape import Shape


class Anticipation(Shape):
    """Its centre is c, the mean of beta(s) for s <= A."""

    has_level = True

    def weights(self, times: Floats, anchor: float) -> Floats:
        return np.array([[level_weights(times, anchor), np.zeros(len(times))]])


def level_weights(times: Floats, anchor: float) -> Floats:
    return np.asarray((times <= anchor) / np.count_nonzero(times <= anchor))

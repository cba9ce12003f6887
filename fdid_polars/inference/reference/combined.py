"""The band for anticipation and a trend together."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.inference.reference.anticipation import level_weights
from fdid_polars.inference.reference.shape import Shape
from fdid_polars.inference.reference.trend import slope_weights


class Combined(Shape):
    """Its centres are c and c + m_A (t - A), with m_A the mean slope up to A."""

    has_level = True

    def weights(self, times: Floats, anchor: float) -> Floats:
        level, slope = level_weights(times, anchor), slope_weights(times, anchor, "combined")
        return np.array([[level, np.zeros(len(times))], [level - anchor * slope, slope]])

    def offsets(self, times: Floats) -> tuple[Floats, Floats]:
        return (
            -self.lower - np.array([0, self.trend_lower]),
            self.upper + np.array([0, self.trend_upper]),
        )

    @property
    def may_switch(self) -> bool:
        return bool(self.trend_lower or self.trend_upper)

    def edge_mixes(self, count: int) -> Floats:
        """An edge follows the trend, then the level."""
        switches = range(count + 1) if self.may_switch else (0, count)
        on_trend = np.arange(count) < np.array(switches)[:, None]
        return np.stack([~on_trend, on_trend], axis=-1).astype(float)

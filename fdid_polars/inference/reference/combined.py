"""The band for anticipation and a trend together."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.inference.reference.anticipation import Anticipation
from fdid_polars.inference.reference.band import ReferenceBand, check_margins
from fdid_polars.inference.reference.registry import register
from fdid_polars.inference.reference.shape import Line, margins_around
from fdid_polars.inference.reference.trend import mean_slope, the_trend


class Combined(Anticipation):
    """Its centres are c and c + m_A (t - A), with m_A the mean slope up to A."""

    kind = "combined"
    flag_help: ClassVar = {
        "trend_lower": "further margin below a combined band's trend",
        "trend_upper": "further margin above it",
    }

    def lines(self, times: Floats, end: float) -> list[Line]:
        (level,) = super().lines(times, end)
        slope = mean_slope(times, end, self.kind)
        return [level, Line(intercept=level.intercept - end * slope, slope=slope)]

    def offsets(self, times: Floats) -> tuple[Floats, Floats]:
        low, high = super().offsets(times)
        further_below = np.array([0, self.band.trend_lower])
        further_above = np.array([0, self.band.trend_upper])
        return low - further_below, high + further_above

    @property
    def may_switch(self) -> bool:
        return bool(self.band.trend_lower or self.band.trend_upper)

    def edge_mixes(self, count: int) -> Floats:
        """An edge follows the trend, then the level."""
        switches = range(count + 1) if self.may_switch else (0, count)
        on_trend = np.arange(count) < np.array(switches)[:, None]
        return np.stack([~on_trend, on_trend], axis=-1).astype(float)

    def extent(self) -> str:
        text = f"{super().extent()}, and around {the_trend(self)}"
        if self.may_switch:
            further = margins_around(self.band.trend_lower, self.band.trend_upper, self.symbol)
            text += f", with further {further} the trend"
        return text


@register(Combined)
def combined_band(
    last_unaffected: float,
    lower: float,
    upper: float,
    *,
    trend_lower: float = 0.0,
    trend_upper: float = 0.0,
) -> ReferenceBand:
    """The envelope of the anticipation band and of trend bands built on each of its edges.

    Parameters
    ----------
    last_unaffected, lower, upper : float
        As for ``anticipation_band``.
    trend_lower, trend_upper : float, default 0
        The further margins of those trend bands.

    Returns
    -------
    ReferenceBand
    """
    check_margins(lower=lower, upper=upper, trend_lower=trend_lower, trend_upper=trend_upper)
    return ReferenceBand("combined", lower, upper, last_unaffected, trend_lower, trend_upper)

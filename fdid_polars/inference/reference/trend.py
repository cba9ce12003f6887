"""The band for a differential trend."""

from __future__ import annotations

from typing import ClassVar, Literal, get_args

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.errors import DesignError, check_choice
from fdid_polars.inference.reference.band import ReferenceBand, check_margins
from fdid_polars.inference.reference.registry import register
from fdid_polars.inference.reference.shape import FIXED_BAND, Line, Shape, margins_around

Slope = Literal["mean", "least_squares"]


class Trend(Shape):
    """Its centre is m (t - r), with m a slope of the estimates before the reference r."""

    kind = "trend"
    variants = ({"slope": "mean"}, {"slope": "least_squares"})
    flag_help: ClassVar = {"slope": "of a trend band (default: mean, the paper's)"}

    @property
    def _by_least_squares(self) -> bool:
        return self.band.options.get("slope") == "least_squares"

    def lines(self, times: Floats, end: float) -> list[Line]:
        rule = least_squares_slope if self._by_least_squares else mean_slope
        slope = rule(times, end, self.kind)
        return [Line(intercept=-end * slope, slope=slope)]

    @property
    def name(self) -> str:
        return "least-squares trend" if self._by_least_squares else "trend"

    def extent(self) -> str:
        margins = margins_around(self.band.lower, self.band.upper, self.symbol)
        return f"{margins} {the_trend(self)}" + " by least squares" * self._by_least_squares


@register(Trend)
def trend_band(lower: float, upper: float, *, slope: Slope = "mean") -> ReferenceBand:
    """Margins around the line through the reference period with the earlier periods' slope.

    Parameters
    ----------
    lower, upper : float
        Distances from the line, 0 or more, in the estimates' units.
    slope : {'mean', 'least_squares'}, default 'mean'
        'mean' is Fang and Liebl's, the mean of beta(s) / (s - r). It gives most weight to the
        period next to the reference, and can slope against the visible trend. 'least_squares'
        fits the line through the reference, and is less noisy.

    Returns
    -------
    ReferenceBand
    """
    check_margins(lower=lower, upper=upper)
    check_choice("slope", slope, get_args(Slope))
    return ReferenceBand("trend", lower, upper, options={"slope": slope})


def mean_slope(times: Floats, anchor: float, kind: str) -> Floats:
    """The mean of (beta(s) - beta(anchor)) / (s - anchor) over earlier s, as weights."""
    distance = _distance_before(times, anchor, kind)
    slope = np.divide(1, distance, out=np.zeros(len(times)), where=distance < 0)
    slope /= np.count_nonzero(distance)
    slope[times == anchor] = -slope.sum()
    return slope


def least_squares_slope(times: Floats, anchor: float, kind: str) -> Floats:
    """Of the line through beta(anchor) that is nearest to the earlier estimates, as weights."""
    distance = _distance_before(times, anchor, kind)
    slope = distance / (distance @ distance)
    slope[times == anchor] = -slope.sum()
    return np.asarray(slope)


def the_trend(shape: Shape) -> str:
    return f"the pre-treatment trend ({shape.amount(shape.centres.coefficients[-1, 1])} a period)"


def _distance_before(times: Floats, anchor: float, kind: str) -> Floats:
    if not (times < anchor).any():
        raise DesignError(
            f"A {kind} band needs an estimate before event time {anchor:g} to take its slope "
            f"from. Add earlier periods, or use {FIXED_BAND}."
        )
    return np.minimum(times - anchor, 0.0)

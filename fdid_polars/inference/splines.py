"""Natural cubic splines through estimates, with their standard errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from fdid_polars.base.arrays import Floats, Mask

NO_VARIANCE = 1e-7
"""A standard error below this share of those that went into it is rounding noise."""
_POINTS_PER_INTERVAL = 16
_PEAKS = 6

Measure = Callable[[Floats, Floats, Floats], Floats]
"""A number for each time, from the times and the curves' values and standard errors there."""


def spline(knots: Floats, values: Floats) -> scipy.interpolate.PPoly:
    """Through values along the first axis. Two knots give a line, and one a constant."""
    if len(knots) == 1:
        return scipy.interpolate.CubicSpline(
            knots[0] + np.arange(2), np.concatenate([values, values])
        )
    return scipy.interpolate.CubicSpline(knots, values, bc_type="natural")


@dataclass(frozen=True, eq=False)
class Segment:
    """One or two curves on one side of treatment, looked at from the first knot to ``end``.

    A spline is linear in its knots, so with knot noise F z (V = F F') the curve's noise is
    a(t) F z. No covariance is ever inverted, and none is formed on a grid.
    """

    knots: Floats
    values: Floats
    """Knots by curves."""
    loadings: Floats
    """Knots by curves by independent standard normal sources."""
    smooth: bool
    end: float

    def points(self, per_interval: int) -> Floats:
        knots = self.knots[self.knots <= self.end]
        if not self.smooth:
            return knots
        steps = np.diff(knots)[:, None] * np.arange(per_interval) / per_interval
        return np.append(knots[:-1, None] + steps, knots[-1])

    def points_within(self, budget: int, least: int) -> Floats:
        """As fine as a budget of points allows."""
        intervals = max(int(np.count_nonzero(self.knots <= self.end)) - 1, 1)
        return self.points(int(np.clip(budget // intervals, least, _POINTS_PER_INTERVAL)))

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """Values and standard errors, as times by curves."""
        errors = np.sqrt(np.maximum(self._variance(times), 0))
        return self._exact(times, self._curve(times), self.values), self._exact(
            times, errors, self._knot_errors
        )

    @cached_property
    def grid(self) -> tuple[Floats, Floats, Floats]:
        times = self.points(_POINTS_PER_INTERVAL)
        return times, *self.at(times)

    @cached_property
    def varies(self) -> bool:
        return bool(self._knot_errors[self.knots <= self.end].any())

    def covers(self, times: Floats) -> Mask:
        within = (times >= self.knots[0]) & (times <= self.end)
        return np.asarray(within if self.smooth else within & np.isin(times, self.knots))

    def evaluate(self, measure: Measure, times: Floats | None = None) -> Floats:
        """The measure at these times, or on the grid."""
        times, values, errors = self.grid if times is None else (times, *self.at(times))
        return measure(times, values, np.maximum(errors, self._least_error(times)))

    def peak(self, measure: Measure) -> tuple[float, float]:
        """Where the measure is largest, and its value, found by zooming in on the best peaks."""
        times, heights = self.grid[0], self.evaluate(measure)
        if self.smooth and len(times) > 1:
            padded = np.concatenate([[-np.inf], heights, [-np.inf]])
            tops = np.flatnonzero((heights >= padded[:-2]) & (heights >= padded[2:]))
            tops = tops[np.argsort(heights[tops])[-_PEAKS:]]
            centres, reach = times[tops], np.diff(times).max()
            for _ in range(4):
                around = centres[:, None] + reach * np.linspace(-1, 1, 17)
                around = np.clip(around, times[0], times[-1])
                found = self.evaluate(measure, around.ravel()).reshape(around.shape)
                centres, reach = around[np.arange(len(around)), found.argmax(axis=1)], reach / 8
            times, heights = centres, found.max(axis=1)
        best = heights.argmax()
        return float(times[best]), float(heights[best])

    def standardised(self, noise: Floats, times: Floats) -> Floats:
        """Knot noise (knots by curves by any) at these times, in standard errors; 0 without any."""
        errors = self.at(times)[1]
        varying = errors > self._least_error(times)
        scale = np.divide(1, errors, out=np.zeros_like(errors), where=varying)
        interpolated = self._exact(times, spline(self.knots, noise)(times), noise)
        return np.asarray(interpolated * scale[..., None])

    def _exact(self, times: Floats, interpolated: Floats, at_knots: Floats) -> Floats:
        """A knot keeps its own figure: the spline's is rounded to the size of its neighbours."""
        knot = np.minimum(np.searchsorted(self.knots, times), len(self.knots) - 1)
        exact = self.knots[knot] == times
        interpolated[exact] = at_knots[knot[exact]]
        return interpolated

    def _least_error(self, times: Floats) -> Floats:
        """Rounding noise: between knots it grows with their errors, and at a knot it does not."""
        errors, last = self._knot_errors, len(self.knots) - 1
        right = np.minimum(np.searchsorted(self.knots, times), last)
        around = np.maximum(errors[right], errors[np.maximum(right - 1, 0)])
        around[self.knots[right] == times] = 0
        return np.asarray(NO_VARIANCE * np.maximum(around, self._smallest_error))

    @cached_property
    def _knot_errors(self) -> Floats:
        return np.asarray(np.linalg.norm(self.loadings, axis=-1))

    @cached_property
    def _smallest_error(self) -> float:
        positive = self._knot_errors[self._knot_errors > 0]
        return float(positive.min()) if len(positive) else 0.0

    @cached_property
    def _curve(self) -> scipy.interpolate.PPoly:
        return spline(self.knots, self.values)

    @cached_property
    def _variance(self) -> scipy.interpolate.PPoly:
        """a(t) V a(t)' is a polynomial of degree six between knots."""
        cubic = spline(self.knots, self.loadings)
        products = np.einsum("aijk,bijk->abij", cubic.c, cubic.c)
        coefficients = np.zeros((7, *products.shape[2:]))
        for power, row in enumerate(products):
            coefficients[power : power + 4] += row
        return scipy.interpolate.PPoly(coefficients, cubic.x)

"""The interval when no step of the bias after the reference exceeds M times the largest before."""

from __future__ import annotations

import numpy as np
import scipy

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.inference.averages import checked_df
from fdid_polars.inference.curve import Curve
from fdid_polars.inference.distributions import Student

_FIRST_STAGE = 0.1
"""kappa / alpha."""
_ANGLES = (np.arange(720) + 0.5) * np.pi / 360


class RelativeMagnitudes:
    """The union, over the place and sign of that largest step D, of what the hybrid test keeps.

    Steps are per unit of event time. With x = l' beta, c_j the weight that x puts on step j and C
    their sum, the vertices of the test's dual problem are x - theta - M C D, its mirror image, and
    -2 M D for each period. So the test of each D is a problem in the two dimensions of x and D.
    """

    natural_bound = 1.0

    def __init__(self, curve: Curve, target: Floats, alpha: float) -> None:
        self._curve, self._alpha, self._target = curve, alpha, target
        times, place = curve.times, int(np.searchsorted(curve.times, curve.reference))
        lengths = np.diff(times)
        steps = np.diff(np.eye(len(times)), axis=0) / lengths[:, None]
        self._after, self._before = steps[place:], steps[:place]
        self._weights = (np.cumsum(target[::-1])[::-1][1:] * lengths)[place:]

    def interval(self, bound: float) -> tuple[float, float]:
        ends = [
            self._test(bound * sign * step).kept_range()
            for step in self._before
            for sign in (1, -1)
        ]
        kept = [end for pair in ends for end in pair]
        return min(kept), max(kept)

    def _test(self, allowance: Floats) -> _HybridTest:
        """For the allowance M D, as weights on the estimates."""
        curve, total = self._curve, self._weights.sum() * allowance
        upper, lower = (
            np.linalg.norm((sign * self._after - allowance) @ curve.root, axis=1)
            for sign in (1, -1)
        )
        # The periods' own vertices are multiples of each other, so only the extreme two can bind.
        both = upper + lower
        sizes = np.array([self._weights @ upper, self._weights @ lower, both.min(), both.max()])
        sizes = np.maximum(sizes, 1e-9 * np.linalg.norm(self._target @ curve.root))
        rows = np.array([self._target - total, -self._target - total, *[-2 * allowance] * 2])
        student = Student(checked_df(curve, rows[:2], "the robust estimate"))
        rows /= sizes[:, None]
        slopes = np.array([-1, 1, 0, 0]) / sizes
        return _HybridTest(
            rows @ curve.record.estimate, slopes, rows @ curve.root, student, self._alpha
        )


class _HybridTest:
    """Andrews, Roth and Pakes's test that every vertex, values + slopes theta, has mean <= 0."""

    def __init__(
        self, values: Floats, slopes: Floats, loadings: Floats, student: Student, alpha: float
    ) -> None:
        self._values, self._slopes, self._student = values, slopes, student
        self._covariance = loadings @ loadings.T
        kappa = _FIRST_STAGE * alpha
        self._level = (alpha - kappa) / (1 - kappa)
        self._ceiling = self._least_favourable(kappa)

    def kept_range(self) -> tuple[float, ...]:
        """The least and the greatest theta that is kept; nothing if none is."""
        ends = []
        for vertex in (0, 1):
            # From where this vertex alone rejects, inwards to where it is no longer positive.
            outer, inner = (np.array([self._ceiling, 0]) - self._values[vertex]) / self._slopes[
                vertex
            ]
            for points in (129, 65, 65, 65):
                thetas = np.linspace(outer, inner, points)
                kept = np.flatnonzero(self._keeps(thetas))
                if not len(kept):
                    break
                outer, inner = thetas[max(kept[0] - 1, 0)], thetas[kept[0]]
            else:
                ends.append(float(inner))
        return tuple(ends)

    def _least_favourable(self, kappa: float) -> float:
        """The 1 - kappa quantile of the largest vertex when all means are 0.

        In a plane, the chance of exceeding c is the mean over directions of the radius's tail.
        """
        values, vectors = np.linalg.eigh(self._covariance)
        plane = vectors[:, -2:] * np.sqrt(np.maximum(values[-2:], 0))
        reach = (plane @ [np.cos(_ANGLES), np.sin(_ANGLES)]).max(axis=0)
        inverse, df = reach[reach > 1e-9] ** -2, self._student.df

        def excess(value: float) -> float:
            square = value * value * inverse
            decay = -square / 2 if df is None else -df / 2 * np.log1p(square / df)
            return float(np.exp(decay).sum()) / len(_ANGLES) - kappa

        if excess(0) <= 0:
            return 0.0
        return scipy.optimize.brentq(excess, 0, 1.01 * reach.max() * Student(df, 4).critical(kappa))

    def _keeps(self, thetas: Floats) -> Mask:
        vertices = self._values + np.outer(thetas, self._slopes)
        best, largest = vertices.argmax(axis=1), vertices.max(axis=1)
        variance = self._covariance[best, best]
        error = np.sqrt(np.where(variance > 0, variance, 1))
        # Given all that is independent of it, the best vertex stays the best within these limits.
        gain = 1 - self._covariance[best] / error[:, None] ** 2
        limits = largest[:, None] + (vertices - largest[:, None]) / np.where(
            np.abs(gain) > 1e-9, gain, np.inf
        )
        low = np.where(gain > 1e-9, limits, -np.inf).max(axis=1)
        high = np.where(gain < -1e-9, limits, np.inf).min(axis=1).clip(max=self._ceiling)
        above_low, above, above_high = self._student.tails(np.array([low, largest, high]) / error)
        plausible = (above - above_high >= self._level * (above_low - above_high)) & (above > 0)
        return np.asarray(
            (largest <= 1e-9) | (plausible & (variance > 0) & (largest < self._ceiling))
        )

"""The fixed-length interval when the slope of the bias changes by at most M a period."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy

from fdid_polars.base.arrays import Floats, square_root
from fdid_polars.inference.averages import checked_df
from fdid_polars.inference.curve import Curve
from fdid_polars.inference.distributions import Student

_DF_FOR_EACH_WEIGHT = 10
_TOO_MANY, _SAFE = 1 / 12, 1 / 50
"""Weights that are in effect tuned to the estimated covariance, for each degree of freedom."""


class Smoothness:
    """Estimators v' beta with v = l after treatment that cancel a linear trend.

    The bias is a line plus a kink at each inner knot, of at most M times the mean length of the
    two intervals there. The weights w that v puts on the kinks before the reference are free and
    settle v. So the worst bias is M (fixed + |w|_1), and the noise is linear in w.
    """

    def __init__(self, curve: Curve, target: Floats, alpha: float) -> None:
        self._curve, self._alpha = curve, alpha
        times, place = curve.times, int(np.searchsorted(curve.times, curve.reference))
        steps = np.diff(times)
        spans = (steps[1:] + steps[:-1]) / 2
        slopes = np.diff(np.eye(len(times)), axis=0) / steps[:, None]
        kinks = np.diff(slopes, axis=0) / spans[:, None]
        later = np.maximum(times - times[place:-1, None], 0) @ target * spans[place - 1 :]
        # With w = 0 this extrapolates the last slope before the reference.
        self._plain = target + (target @ (times - times[place])) * -slopes[place - 1]
        self._free, self._fixed = kinks[: place - 1], float(later.sum())
        self._student = Student(checked_df(curve, self._plain, "the robust estimate"))

    @property
    def natural_bound(self) -> float:
        """The bound at which bias is about as large as noise."""
        return float(np.linalg.norm(self._plain @ self._curve.root)) / self._fixed

    def interval(self, bound: float) -> tuple[float, float]:
        kinks = self._best_kinks(bound)
        weights = self._plain + kinks @ self._free
        student = Student(checked_df(self._curve, weights, "the robust estimate"))
        error = float(np.linalg.norm(weights @ self._curve.root))
        reach = self._half_length(bound * (self._fixed + np.abs(kinks).sum()), error, student)
        centre = float(weights @ self._curve.record.estimate)
        return centre - reach, centre + reach

    def _best_kinks(self, bound: float) -> Floats:
        if not len(self._free):
            return np.zeros(0)
        plain, free = self._noise
        quietest = np.linalg.lstsq(free.T, -plain, rcond=None)[0]
        if bound == 0:
            return np.asarray(quietest)

        def half_length(budget: float) -> float:
            error = np.linalg.norm(plain + self._quietest_within(budget) @ free)
            return self._half_length(bound * (self._fixed + budget), float(error), self._student)

        # The half-length is convex in the budget, and at least the bias that the budget allows.
        most = min(np.abs(quietest).sum(), half_length(0) / bound - self._fixed)
        if most <= 0:
            return np.zeros(len(free))
        found = scipy.optimize.minimize_scalar(
            half_length, bounds=(0, most), method="bounded", options={"xatol": 1e-7 * most}
        )
        return self._quietest_within(found.x)

    def _quietest_within(self, budget: float) -> Floats:
        """The w of least variance with |w|_1 <= budget.

        The noise then ranges over a polytope. Non-negative least squares finds its point nearest
        to the origin exactly, whatever the covariance's rank.
        """
        plain, free = self._noise
        size = np.linalg.norm(plain) or 1.0
        corners = np.concatenate([plain + budget * free, plain - budget * free]) / size
        system = np.vstack([corners.T, np.ones(len(corners))])
        mix = scipy.optimize.nnls(system, np.eye(len(system))[-1], maxiter=50 * len(corners))[0]
        return np.asarray(budget * np.subtract(*np.split(mix / mix.sum(), 2)))

    @cached_property
    def _noise(self) -> tuple[Floats, Floats]:
        """Loadings of the plain estimator and of each free kink, to choose the weights by."""
        loadings = np.vstack([self._plain, self._free]) @ square_root(self._working_covariance())
        # Only the span of the loadings matters, and directions of mere rounding must not be used.
        sizes = np.linalg.norm(loadings, axis=1, keepdims=True)
        left, values, _ = np.linalg.svd(loadings / np.where(sizes > 0, sizes, 1), False)
        loadings = sizes * (left * values)[:, values >= 1e-12 * values[0]]
        return loadings[0], loadings[1:]

    def _working_covariance(self) -> Floats:
        """Weights tuned to a covariance from few clusters would fit its errors, and undercover.

        So they are chosen on a blend with a plain shape: a random walk plus independent noise.
        """
        curve, df, count = self._curve, self._student.df, len(self._free)
        if df is None or not (shape := self._plain_shape()).any():
            return curve.covariance
        share = count / (count + df / _DF_FOR_EACH_WEIGHT) if curve.small else 0.0
        if count > (4 if curve.small else 1):  # Fewer weights cannot fit much noise.
            share = self._safe_share(share, shape, df)
        return np.asarray((1 - share) * curve.covariance + share * shape)

    def _safe_share(self, share: float, shape: Floats, df: float) -> float:
        """Each weight that is tuned to the estimate makes the error too short by about 1 / df.

        As in a ridge regression, their effective number is a sum over eigenvalues.
        """
        own, plain = (self._free @ one @ self._free.T for one in (self._curve.covariance, shape))
        ratios = np.linalg.eigvals(np.linalg.pinv(plain, hermitian=True) @ own).real.clip(0)

        def tuned(share: float) -> float:
            return float(((1 - share) * ratios / ((1 - share) * ratios + max(share, 1e-9))).sum())

        if tuned(share) <= _TOO_MANY * df:
            return share
        return scipy.optimize.brentq(lambda more: tuned(more) - _SAFE * df, share, 1.0)

    def _plain_shape(self) -> Floats:
        """Scaled to the variances before the reference."""
        curve = self._curve
        distance = (curve.times - curve.reference) / np.median(np.diff(curve.times))
        walk = np.minimum.outer(*[np.abs(distance)] * 2) * (np.outer(distance, distance) > 0)
        thinness = (distance != 0).astype(float)
        if curve.small is not None:
            thinness = np.sqrt(np.nan_to_num(1 / curve.small.treated))
        shape = (walk + 1 + np.eye(len(walk))) * np.outer(thinness, thinness)
        others = (np.diag(shape) > 0) & (distance < 0)
        scale = np.median(np.diag(curve.covariance)[others] / np.diag(shape)[others])
        return np.asarray(scale * shape)

    def _half_length(self, bias: float, error: float, student: Student) -> float:
        """The 1 - alpha quantile of |bias + error T|."""
        if error <= 1e-12 * bias or not error:
            return float(bias)
        shift, alpha = bias / error, self._alpha
        excess = scipy.optimize.brentq(
            lambda value: student.tail(value) + student.tail(value + 2 * shift) - alpha,
            student.critical(alpha) - 1e-3,
            student.critical(alpha / 2) + 1e-3,
        )
        return float(bias + error * excess)

"""Robust intervals for the mean effect, by bound, and the bound at which they reach zero."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
import polars as pl
import scipy

from fdid_polars.base.errors import ArgumentError, DesignError, check_choice
from fdid_polars.base.notices import Notice
from fdid_polars.base.number_words import event_times, figure, interval
from fdid_polars.base.phrases import argument
from fdid_polars.inference import few_clusters
from fdid_polars.inference.averages import times_from, treated_range
from fdid_polars.inference.curve import Curve
from fdid_polars.inference.derived import history
from fdid_polars.inference.robust.relative_magnitudes import RelativeMagnitudes
from fdid_polars.inference.robust.smoothness import Smoothness

Restriction = Literal["relative_magnitudes", "smoothness"]
Over = tuple[float, float] | float | None

_RESTRICTIONS: dict[str, type[RelativeMagnitudes | Smoothness]] = {
    "relative_magnitudes": RelativeMagnitudes,
    "smoothness": Smoothness,
}


@dataclass(frozen=True, repr=False)
class RobustInterval:
    """Covers a mean effect if the bias keeps to a bound. It prints as a sentence.

    Attributes
    ----------
    kind : str
        'relative_magnitudes' or 'smoothness'.
    bound : float
        M, the bound on the bias.
    start, end : float
        The first and the last event time in the mean.
    alpha : float
        One less the interval's level.
    estimate : float
        The plain mean of the estimates, which need not be the interval's middle.
    lower, upper : float
        The ends of the interval.
    notices : tuple of Notice
        Doubts about it.
    """

    kind: str
    bound: float
    start: float
    end: float
    alpha: float
    estimate: float
    lower: float
    upper: float
    notices: tuple[Notice, ...]
    _symbol: str = field(default="", kw_only=True)

    def __repr__(self) -> str:
        return (
            f"Average effect {event_times(self.start, self.end)}, under "
            f"{self.kind.replace('_', ' ')} with M = {self.bound:.4g}: "
            f"{interval(self.alpha, self.lower, self.upper, self._symbol)} (plain estimate "
            f"{figure(self.estimate)}{self._symbol})."
        )


class RobustIntervals:
    """One study, one kind of restriction and one target. Errors are the strict verdict's."""

    def __init__(self, curve: Curve, kind: str, over: Over, alpha: float) -> None:
        check_choice("kind", kind, get_args(Restriction))
        self._curve, self._kind, self._alpha = curve.strict, kind, float(alpha)
        self._ends = checked_range(curve, over)
        inside = times_from(curve.record, *self._ends, post_only=True)
        self._target = inside / inside.sum()
        self.estimate = float(self._target @ curve.record.estimate)
        if curve.times[0] == curve.reference:
            raise DesignError(
                "A robust interval needs at least one estimate before the reference period, to "
                "judge the bias by; this study has none. Add earlier periods, or widen the window."
            )
        if not (self._target @ self._curve.root).any():
            raise DesignError(
                "The mean effect has no variance, so it has no robust interval. Choose other "
                f"periods with {argument('over')}."
            )
        self._restriction = _RESTRICTIONS[kind](self._curve, self._target, self._alpha)

    @cached_property
    def notices(self) -> tuple[Notice, ...]:
        curve, notices = self._curve, few_clusters.uncorrected_notices(self._curve.record)
        before = curve.root[curve.times < curve.reference]
        before = before[before.any(axis=1)]
        if self._kind == "smoothness" and curve.small is None and len(before) > 1:
            directions = before / np.linalg.norm(before, axis=1, keepdims=True)
            if (rank := np.linalg.matrix_rank(directions, 1e-5)) < len(before):
                text = (
                    f"The covariance of the {len(before)} estimates before treatment has rank "
                    f"{rank}, so some combinations seem free of noise. At small bounds the "
                    "interval rests on them, and is too short unless they really are."
                )
                notices.append(Notice("singular_covariance", text))
        return tuple(notices)

    def at(self, bound: Any) -> RobustInterval:
        if not (isinstance(bound, Real) and 0 <= float(bound) < math.inf):
            raise ArgumentError(
                f"{argument(self._kind, bound)} is not a bound; give a finite number, 0 or more."
            )
        lower, upper = self._restriction.interval(float(bound))
        start, end = map(float, self._ends)
        return RobustInterval(
            self._kind,
            float(bound),
            start,
            end,
            self._alpha,
            self.estimate,
            lower,
            upper,
            self.notices,
            _symbol=history.symbol(self._curve.record),
        )

    def table(self, bounds: Any) -> pl.DataFrame:
        if bounds is None:
            bounds = self._default_bounds()
        elif isinstance(bounds, Real | str):
            bounds = [bounds]
        rows = [(one.bound, one.lower, one.upper) for one in map(self.at, bounds)]
        schema = dict.fromkeys(("bound", "lower", "upper"), pl.Float64)
        return pl.DataFrame(rows, schema=schema, orient="row")

    @cached_property
    def breakdown(self) -> float:
        """The smallest bound whose interval holds zero; infinite if none does."""
        at_zero = self._restriction.interval(0.0)
        if at_zero[0] <= 0 <= at_zero[1]:
            return 0.0

        def clearance(bound: float) -> float:
            lower, upper = self._restriction.interval(bound)
            return lower if at_zero[0] > 0 else -upper

        # An interval's middle moves with the bound, so climb from below to the first crossing.
        low, high = 0.0, (self._restriction.natural_bound or abs(at_zero[0])) / 64
        for _ in range(60):
            if clearance(high) <= 0:
                return scipy.optimize.brentq(clearance, low, high, xtol=1e-7 * high)
            low, high = high, 2 * high
        return math.inf

    def _default_bounds(self) -> list[float]:
        """Round numbers from 0 to half as much again as the breakdown."""
        last = 1.5 * self.breakdown
        if not 0 < last < math.inf:
            last = 2 * self._restriction.natural_bound or 1.0
        unit = 10.0 ** math.floor(math.log10(last / 10))
        step = next(unit * size for size in (1, 2, 2.5, 5, 10) if unit * size * 10 >= last)
        return [float(f"{step * count:.6g}") for count in range(math.ceil(last / step) + 1)]


def checked_range(curve: Curve, over: Any) -> tuple[float, float]:
    if over is None:
        return treated_range(curve.record)
    ends = list(over) if np.iterable(over) and not isinstance(over, str) else [over]
    if len(ends) not in (1, 2):
        raise ArgumentError(
            f"{argument('over')} takes the first and the last event time to average, as in "
            f"{argument('over', (0, 4))}; got {over!r}."
        )
    return ends[0], ends[-1]

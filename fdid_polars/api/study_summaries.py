"""The methods of EventStudy that sum it up in one number, one interval or one test."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable

import polars as pl

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.notices import emit
from fdid_polars.base.phrases import argument
from fdid_polars.inference import averages
from fdid_polars.inference.averages import Average
from fdid_polars.inference.curve import Curve
from fdid_polars.inference.distributions import check_alpha
from fdid_polars.inference.pretrend import PretrendTest, pretrend_test
from fdid_polars.inference.robust.intervals import (
    Over,
    Restriction,
    RobustInterval,
    RobustIntervals,
)


class StudySummaries(ABC):
    @abstractmethod
    def _curve(self, interpolation: str) -> Curve: ...

    def average(
        self,
        lo: float,
        hi: float,
        alpha: float = 0.05,
        *,
        against: tuple[float, float] | None = None,
    ) -> Average:
        """The mean of the estimates over a range of event times, with its interval.

        Parameters
        ----------
        lo, hi : float
            The first and the last event time. The reference period is left out.
        alpha : float, default 0.05
            One less the level of the interval.
        against : (lo, hi), optional
            Earlier event times whose mean is subtracted. The reference period counts among them,
            with its estimate of 0. All later less all earlier periods is the usual two-period
            difference in differences.

        Returns
        -------
        Average

        Examples
        --------
        >>> from fdid_polars import EventStudy
        >>> study = EventStudy.from_estimates([-2, 0], [0.5, 1.0], [[0.04, 0.0], [0.0, 0.09]])
        >>> study.average(0, 0).estimate, study.average(0, 0, against=(-2, -1)).estimate
        (1.0, 0.75)
        """
        check_alpha(alpha)
        return averages.plain_average(self._curve("spline"), lo, hi, alpha, against)

    def overall_effect(self, alpha: float = 0.05) -> Average:
        """The mean over all treated cells from event time 0 on, by treated weight.

        Its error is of the study's own kind, and includes the uncertainty of the weights.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the intervals.

        Returns
        -------
        Average
        """
        check_alpha(alpha)
        return averages.overall_effect(self._curve("spline"), alpha)

    def pretrend_test(self) -> PretrendTest:
        """The joint test that all estimates before the reference are zero.

        Passing it validates nothing; ``honest`` has the test that can.

        Returns
        -------
        PretrendTest
        """
        test = pretrend_test(self._curve("spline"))
        emit(test.notices)
        return test

    def robust_interval(
        self,
        *,
        relative_magnitudes: float | None = None,
        smoothness: float | None = None,
        over: Over = None,
        alpha: float = 0.05,
    ) -> RobustInterval:
        """Rambachan and Roth's interval for a mean effect, given a bound on the bias.

        Give one of the two bounds. Errors are those of the strict verdict, so they allow for few
        clusters.

        Parameters
        ----------
        relative_magnitudes : float, optional
            No step of the bias after the reference exceeds this multiple of the largest step
            before it.
        smoothness : float, optional
            The slope of the bias changes by at most this much a period, in the outcome's units. 0
            allows for a straight line.
        over : (lo, hi) or float, optional
            The event times that are averaged; by default, all treated ones.
        alpha : float, default 0.05
            One less the level of the intervals.

        Returns
        -------
        RobustInterval

        Examples
        --------
        >>> from fdid_polars import EventStudy
        >>> study = EventStudy.from_estimates([-2, 0], [-0.1, 1.0], [[0.01, 0.0], [0.0, 0.01]])
        >>> interval = study.robust_interval(smoothness=0)
        >>> round(interval.lower, 2), round(interval.upper, 2)
        (0.62, 1.18)
        """
        if (relative_magnitudes is None) == (smoothness is None):
            raise ArgumentError(
                f"Give one bound: either {argument('relative_magnitudes', 1)}, or "
                f"{argument('smoothness')} in the outcome's units."
            )
        if smoothness is None:
            return self._robust("relative_magnitudes", over, alpha).at(relative_magnitudes)
        return self._robust("smoothness", over, alpha).at(smoothness)

    def robust_intervals(
        self,
        kind: Restriction = "relative_magnitudes",
        bounds: Iterable[float] | None = None,
        *,
        over: Over = None,
        alpha: float = 0.05,
    ) -> pl.DataFrame:
        """Rambachan and Roth's intervals for several bounds on the bias.

        Parameters
        ----------
        kind : {'relative_magnitudes', 'smoothness'}, default 'relative_magnitudes'
            The restriction on the bias; see ``robust_interval``.
        bounds : list of float, optional
            The values of M; by default, round ones from 0 to past the breakdown value.
        over : (lo, hi) or float, optional
            The event times that are averaged; by default, all treated ones.
        alpha : float, default 0.05
            One less the level of the intervals.

        Returns
        -------
        polars.DataFrame
            ``bound``, ``lower`` and ``upper``.
        """
        return self._robust(kind, over, alpha).table(bounds)

    def breakdown(
        self, kind: Restriction = "relative_magnitudes", *, over: Over = None, alpha: float = 0.05
    ) -> float:
        """How much bias undoes the finding: the smallest bound whose interval holds zero.

        Parameters
        ----------
        kind : {'relative_magnitudes', 'smoothness'}, default 'relative_magnitudes'
            The restriction on the bias; see ``robust_interval``.
        over : (lo, hi) or float, optional
            The event times that are averaged; by default, all treated ones.
        alpha : float, default 0.05
            One less the level of the intervals.

        Returns
        -------
        float
            0 if every interval holds zero, and infinite if none does.
        """
        return self._robust(kind, over, alpha).breakdown

    def _robust(self, kind: str, over: Over, alpha: float) -> RobustIntervals:
        check_alpha(alpha)
        intervals = RobustIntervals(self._curve("spline"), kind, over, alpha)
        emit(intervals.notices)
        return intervals

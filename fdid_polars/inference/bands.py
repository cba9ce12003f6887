"""Confidence bands: the curve plus and minus a critical value times its standard error."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Floats
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.notices import Notice
from fdid_polars.base.number_words import event_times, percent
from fdid_polars.inference import few_clusters
from fdid_polars.inference.curve import Curve, Method
from fdid_polars.inference.distributions import Distribution, Student
from fdid_polars.inference.splines import Segment


@dataclass(frozen=True, eq=False, repr=False)
class Band:
    """A confidence band: the curve plus and minus ``critical_value`` standard errors.

    Attributes
    ----------
    kind : str
        'pointwise', 'bonferroni', 'sup' or 'inf'.
    method : str
        How the critical value was found.
    alpha, level : float
        The level asked for, and the band's two-sided confidence level.
    critical_value : float
        Its half-width, in standard errors.
    start, end : float
        The event times between which it holds.
    warnings, notices : tuple
        Doubts about it, as texts and as ``Notice``.
    """

    kind: str
    method: str
    alpha: float
    level: float
    critical_value: float
    start: float
    end: float
    warnings: tuple[str, ...]
    _curve: Curve = field(repr=False)
    notices: tuple[Notice, ...] = field(default=(), repr=False)

    def __repr__(self) -> str:
        return (
            f"{percent(self.level)} {self.kind} band {event_times(self.start, self.end)}: "
            f"{self.critical_value:.3g} standard errors either way ({self.method})."
        )

    def tidy(self, points: Any = None) -> pl.DataFrame:
        """The curve, its error and the band's edges.

        Parameters
        ----------
        points : array_like, optional
            Times from ``start`` to ``end``; by default, the event times.

        Returns
        -------
        polars.DataFrame
            ``event_time``, ``estimate``, ``std_error``, ``lower`` and ``upper``.
        """
        knots = self._curve.times
        inside = knots[(knots >= self.start) & (knots <= self.end)]
        table = curve_table(self._curve, inside if points is None else points)
        if not table["event_time"].is_between(self.start, self.end).all():
            raise ArgumentError(
                f"This band holds from {self.start:g} to {self.end:g}; choose points in that range."
            )
        reach = self.critical_value * pl.col("std_error")
        return table.with_columns(
            lower=pl.col("estimate") - reach, upper=pl.col("estimate") + reach
        )


def curve_table(curve: Curve, points: Any) -> pl.DataFrame:
    times = curve.checked_times(points)
    estimate, error = np.zeros(len(times)), np.zeros(len(times))
    for segment, rows in sides(curve, times):
        values, errors = segment.at(times[rows])
        estimate[rows], error[rows] = values[:, 0], errors[:, 0]
    # At a knot, give the error itself, not its rounding in the covariance's root.
    error[np.isin(times, curve.times)] = np.sqrt(np.diag(curve.covariance))[
        np.searchsorted(curve.times, times[np.isin(times, curve.times)])
    ]
    return pl.DataFrame(
        {"event_time": time_column(times), "estimate": estimate, "std_error": error}
    )


def sides(curve: Curve, times: Floats) -> list[tuple[Segment, Any]]:
    return [(curve.pre, times <= curve.reference), (curve.post, times > curve.reference)]


def time_column(times: Floats) -> pl.Series:
    whole = (times == np.round(times)).all()
    return pl.Series("event_time", times, dtype=pl.Float64).cast(pl.Int64 if whole else pl.Float64)


def sup_band(curve: Curve, alpha: float, method: Method) -> Band:
    value = sup_critical(curve.sup_distribution(method), alpha, curve.small is not None)
    if value is None:
        notice = few_clusters.no_claim(curve.record, curve.tested, "there is no sup band")
        raise few_clusters.refusal(notice)
    start, end = curve.times[curve.tested][[0, -1]].tolist()
    notices = (
        *few_clusters.thin_notices(curve.record, curve.is_post, curve.tested),
        *curve.notices_on(method),
    )
    texts = tuple(notice.text for notice in notices)
    return Band("sup", method.name, alpha, 1 - alpha, value, start, end, texts, curve, notices)


def sup_critical(distribution: Distribution | None, alpha: float, few: bool) -> float | None:
    """None where few clusters leave no band worth the name."""
    if distribution is None:
        return None
    value = distribution.critical(alpha / 2)
    return None if few and value > few_clusters.WIDEST else value


def inf_band(curve: Curve, alpha: float, method: Method, end: float) -> Band:
    if (distribution := curve.inf_distribution(method, end)) is None:
        notice = few_clusters.no_claim(curve.record, curve.times <= end, "there is no inf band")
        raise few_clusters.refusal(notice)
    value, notices = inf_critical(distribution, alpha)
    notices += tuple(curve.notices_on(method))
    start, texts = float(curve.times[0]), tuple(notice.text for notice in notices)
    return Band("inf", method.name, alpha, 1 - 2 * alpha, value, start, end, texts, curve, notices)


def inf_critical(distribution: Distribution, alpha: float) -> tuple[float, tuple[Notice, ...]]:
    value = distribution.critical(alpha)
    if value >= 0:
        return value, ()
    text = (
        f"The critical value of Fang and Liebl's equivalence test is negative ({value:.2f}), so 0 "
        "is used: their validation then allows nothing for sampling error."
    )
    return 0.0, (Notice("negative_inf_quantile", text),)


def student_band(curve: Curve, alpha: float, kind: str, points: int) -> Band:
    value = Student(curve.record.df, points).critical(alpha / 2)
    method = "normal" if curve.record.df is None else "t"
    first, last = curve.times[[0, -1]].tolist()
    return Band(kind, method, alpha, 1 - alpha, value, first, last, (), curve)

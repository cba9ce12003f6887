"""Intervals for one number: a mean over event times, plain, honest or by treated weight."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from fdid_polars.base import number_words
from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.errors import ArgumentError, DesignError
from fdid_polars.base.phrases import argument, either
from fdid_polars.base.record import Record, TreatedWeight
from fdid_polars.inference import few_clusters
from fdid_polars.inference.curve import Centres, Curve
from fdid_polars.inference.derived import history
from fdid_polars.inference.distributions import Student
from fdid_polars.inference.reference import ReferenceBand


@dataclass(frozen=True, repr=False)
class Average:
    """A mean effect with its interval. It prints as a sentence.

    Attributes
    ----------
    start, end : float
        The first and the last event time in the mean.
    estimate, std_error : float
        For an honest average, of the mean less the reference band's centre.
    lower, upper : float
        The ends of the interval.
    p_value : float or None
        Two-sided; None where the estimate has no variance.
    alpha : float
        One less the interval's level.
    against : (float, float) or None
        The earlier event times whose mean was subtracted, if any.
    """

    start: float
    end: float
    estimate: float
    std_error: float
    lower: float
    upper: float
    p_value: float | None
    alpha: float = field(default=0.05, kw_only=True)
    against: tuple[float, float] | None = field(default=None, kw_only=True)
    _symbol: str = field(default="", kw_only=True)
    _name: ClassVar[str] = "Average effect"

    def __repr__(self) -> str:
        when = number_words.event_times(self.start, self.end)
        if self.against is not None:
            when += f", less the mean {number_words.event_times(*self.against)}"
        return f"{self._name} {when}: {self._figures}."

    @property
    def _figures(self) -> str:
        interval = number_words.interval(self.alpha, self.lower, self.upper, self._symbol)
        p = "" if self.p_value is None else f", {number_words.p_value(self.p_value)}"
        return f"{number_words.figure(self.estimate)}{self._symbol} ({interval}{p})"


class _Overall(Average):
    _name = "Overall effect"


class _Honest(Average):
    _name = "Honest average effect"


def times_from(record: Record, lo: float, hi: float, post_only: bool = False) -> Mask:
    """The event times of a checked range, without the reference."""
    if not (isinstance(lo, Real) and isinstance(hi, Real)):
        raise ArgumentError(f"A range needs two event times, such as 0 and 4; got {lo!r}, {hi!r}.")
    times = record.event_time
    allowed = times[times > record.reference] if post_only else times
    inside = (times >= lo) & (times <= hi) & (times != record.reference)
    if lo < allowed[0] or hi > allowed[-1] or not inside.any():
        raise ArgumentError(
            f"Cannot average from {lo:g} to {hi:g}: event times{' after treatment' * post_only} "
            f"run from {allowed[0]:g} to {allowed[-1]:g}. Choose a range inside them that holds "
            "an estimate."
        )
    return np.asarray(inside)


def treated_range(record: Record) -> tuple[float, float]:
    """From the first treated period to the last. With an earlier reference, -1 is not treated."""
    post = record.event_time[record.event_time > record.reference]
    treated = post[post >= 0] if (post >= 0).any() else post
    return float(treated[0]), float(treated[-1])


def checked_df(
    curve: Curve, weights: Floats, subject: str, centres: Centres | None = None
) -> float | None:
    df = curve.df_of(weights, centres)
    if df == 0:
        involved = few_clusters.involved(weights)
        notice = few_clusters.no_claim(curve.record, involved, f"{subject} has no interval")
        raise few_clusters.refusal(notice)
    return df


def plain_average(curve: Curve, lo: float, hi: float, alpha: float, against: Any = None) -> Average:
    inside = times_from(curve.record, lo, hi)
    weights = inside / inside.sum()
    if against is None:
        return _with_interval(curve, weights, 0.0, (lo, hi), alpha)
    earlier = _earlier_times(curve.record, against, lo)
    # The reference counts in the earlier mean with its estimate of 0, which has no noise.
    weights -= (earlier & (curve.times != curve.reference)) / earlier.sum()
    first, last = map(float, against)
    return replace(_with_interval(curve, weights, 0.0, (lo, hi), alpha), against=(first, last))


def _earlier_times(record: Record, against: Any, before: float) -> Mask:
    ends, times = list(against) if np.iterable(against) else [], record.event_time
    if len(ends) == 2 and all(isinstance(end, Real) for end in ends):
        inside = (times >= ends[0]) & (times <= ends[1])
        if inside.any() and times[0] <= ends[0] and ends[1] < before:
            return np.asarray(inside)
    raise ArgumentError(
        f"{argument('against', against)} must be two event times, the lower first, from "
        f"{times[0]:g} on and before {before:g}, where the average starts."
    )


def overall_effect(curve: Curve, alpha: float) -> Average:
    """theta = sum W(e) beta(e) / S over treated periods, S = sum W(e).

    A cluster's influence is u' psi + v' t, with u = W / S and v = (beta - theta) / S.
    """
    record, ends = curve.record, treated_range(curve.record)
    weight, inside = _treated_weight(record), record.event_time >= ends[0]
    total = weight.total[inside].sum()
    shares = inside * weight.total / total
    leverage = inside * (record.estimate - shares @ record.estimate) / total
    from_weights = 2 * shares @ weight.cross @ leverage + leverage @ weight.square @ leverage
    return _Overall(**vars(_with_interval(curve, shares, from_weights, ends, alpha)))


def honest_average(
    curve: Curve, band: ReferenceBand, lo: float, hi: float, alpha: float
) -> Average:
    """The t interval of the mean of curve less centre, widened by the mean margins.

    With two centres, it is the union over the ways in which the true edge can follow them.
    """
    curve = curve.strict
    inside = times_from(curve.record, lo, hi, post_only=True)
    shape = band._on(curve, alpha)
    if shape.unbounded:
        raise few_clusters.refusal(shape.unbounded)
    centres = shape.centres
    segment = curve.segment(inside, None, centres, exact=True)
    low, high = (
        np.broadcast_to(offset, segment.values.shape) for offset in shape.offsets(segment.knots)
    )
    mixes = shape.edge_mixes(len(segment.knots)) / len(segment.knots)
    weights = np.tensordot(mixes, curve.contrasts(inside, centres))
    student = Student(checked_df(curve, weights, "the average effect", centres))
    loadings = np.tensordot(mixes, segment.loadings)
    errors = np.linalg.norm(loadings, axis=1)
    least, most = (np.tensordot(mixes, segment.values - offset) for offset in (high, low))
    reach = student.critical(alpha / 2) * errors
    p_value = None
    if errors.all():
        beyond = max((least / errors).min(), (-most / errors).min())
        p_value = min(2 * student.tail(beyond), 1.0)
    return _Honest(
        float(lo),
        float(hi),
        float(segment.values.mean()),
        float(np.linalg.norm(segment.loadings.mean(axis=(0, 1)))),
        float((least - reach).min()),
        float((most + reach).max()),
        p_value,
        alpha=alpha,
        _symbol=history.symbol(curve.record),
    )


def _with_interval(
    curve: Curve, weights: Floats, more_variance: float, ends: tuple[float, float], alpha: float
) -> Average:
    student = Student(checked_df(curve, weights, "the average effect"))
    estimate = float(weights @ curve.record.estimate)
    error = float(np.sqrt(max(float(weights @ curve.covariance @ weights) + more_variance, 0.0)))
    reach = student.critical(alpha / 2) * error
    p_value = 2 * student.tail(abs(estimate) / error) if error else None
    start, end = map(float, ends)
    lower, upper, symbol = estimate - reach, estimate + reach, history.symbol(curve.record)
    return Average(start, end, estimate, error, lower, upper, p_value, alpha=alpha, _symbol=symbol)


def _treated_weight(record: Record) -> TreatedWeight:
    if record.treated_weight is not None:
        return record.treated_weight
    if history.is_binned(record) or history.is_difference(record):
        raise DesignError(
            "The overall effect weights each period by its treated units, and a binned study or a "
            "difference has no such weights. Take the average, which weights its estimates equally."
        )
    if len(record.cohorts) == 1 and record.settings.get("weights") is None:
        counts = np.array(record.cohorts[0].treated, dtype=float)
        return TreatedWeight(counts, *np.zeros((2, len(counts), len(counts))))
    lo, hi = treated_range(record)
    average = either(f"average({lo:g}, {hi:g})", f"--over {lo:g} {hi:g}")
    raise DesignError(
        "overall_effect weights each period by its treated units, and this study does not hold "
        f"them: it was imported, or saved by an earlier release. {average} weights the periods "
        "equally; or fit the panel again."
    )

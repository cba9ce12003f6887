"""Reference bands: the bias that the researcher is prepared to allow for."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Protocol

import numpy as np

from fdid_polars.base.arrays import Floats, plain_number
from fdid_polars.base.errors import ArgumentError, DesignError
from fdid_polars.base.phrases import argument, either
from fdid_polars.inference.curve import Centres, Curve

Edge = float | Callable[[Any], Any]
FIXED_BAND = either("fixed_band", "--band fixed")


class HasCurve(Protocol):
    def _curve(self, interpolation: str) -> Curve: ...


@dataclass(frozen=True, eq=False)
class ReferenceBand:
    """Made by ``fixed_band``, ``anticipation_band``, ``trend_band`` or ``combined_band``."""

    kind: str
    lower: Edge
    upper: Edge
    last_unaffected: float | None = None
    trend_lower: float = 0.0
    trend_upper: float = 0.0
    _training: Curve | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in ("lower", "upper", "last_unaffected", "trend_lower", "trend_upper"):
            object.__setattr__(self, name, plain_number(getattr(self, name)))

    def trained_on(self, study: HasCurve) -> ReferenceBand:
        """The same band with its centre estimated on another, independent study.

        The published verdict takes that centre as known. The strict one adds its variance.
        """
        if self.kind == "fixed":
            raise ArgumentError("A fixed band has no centre to estimate; use it as it is.")
        training = Curve(study._curve("spline").record, "spline", None)
        _weights(self, training)
        return replace(self, _training=training)


NO_BAND = ReferenceBand("none", 0.0, 0.0)


def fixed_band(lower: Edge, upper: Edge, *, last_unaffected: float | None = None) -> ReferenceBand:
    """A band with these edges: numbers, or functions of event time.

    It is validated up to ``last_unaffected``, by default the reference period.
    """
    for name, edge in (("lower", lower), ("upper", upper)):
        if not (callable(edge) or _is_finite(edge)):
            raise ArgumentError(
                f"{argument(name, edge)} must be a finite number or a function of time."
            )
    if not (callable(lower) or callable(upper)) and lower > upper:
        raise ArgumentError(
            f"{argument('lower', lower)} is above {argument('upper', upper)}. A fixed band takes "
            f"its edges, not margins: say {argument('lower', -0.5)}, {argument('upper', 0.5)}."
        )
    return ReferenceBand("fixed", lower, upper, last_unaffected)


def anticipation_band(last_unaffected: float, lower: float, upper: float) -> ReferenceBand:
    """Margins around the mean estimate up to the last period before anticipation."""
    _check_margins(lower=lower, upper=upper)
    return ReferenceBand("anticipation", lower, upper, last_unaffected)


def trend_band(lower: float, upper: float) -> ReferenceBand:
    """Margins around the line through the reference period with the mean pre-period slope."""
    _check_margins(lower=lower, upper=upper)
    return ReferenceBand("trend", lower, upper)


def combined_band(
    last_unaffected: float,
    lower: float,
    upper: float,
    *,
    trend_lower: float = 0.0,
    trend_upper: float = 0.0,
) -> ReferenceBand:
    """The envelope of the anticipation band and of trend bands built on each of its edges.

    ``trend_lower`` and ``trend_upper`` are the further margins of those trend bands.
    """
    _check_margins(lower=lower, upper=upper, trend_lower=trend_lower, trend_upper=trend_upper)
    return ReferenceBand("combined", lower, upper, last_unaffected, trend_lower, trend_upper)


def with_margins(band: ReferenceBand, lower: float, upper: float) -> ReferenceBand:
    """The margins of a fixed band, or of none, are its edges' distances from zero."""
    if band.kind in ("fixed", "none"):
        return fixed_band(-lower, upper, last_unaffected=band.last_unaffected)
    _check_margins(lower=lower, upper=upper)
    return replace(band, lower=lower, upper=upper)


def validation_end(band: ReferenceBand, curve: Curve) -> float:
    if band.last_unaffected is None and band.kind not in ("anticipation", "combined"):
        return curve.reference
    return curve.pre_date(band.last_unaffected)


def centres_of(band: ReferenceBand, curve: Curve) -> Centres:
    source = band._training
    if source is None or _same(source, curve):
        weights = _weights(band, curve)
        return Centres(weights @ curve.record.estimate, weights, np.zeros((len(weights), 2, 0)))
    if source.reference != curve.reference:
        raise ArgumentError(
            f"The band was trained on a study with reference period {source.reference:g}, and "
            f"this one's is {curve.reference:g}; use studies with the same reference."
        )
    weights = _weights(band, source)
    unrelated = np.zeros((len(weights), 2, len(curve.times)))
    source = source.strict
    df = source.df_of(weights) if source.small else None
    return Centres(weights @ source.record.estimate, unrelated, weights @ source.root, df)


def offsets(band: ReferenceBand, times: Floats) -> tuple[Floats, Floats]:
    """The lower and upper edge relative to each centre, broadcastable to times by centres."""
    if not (callable(band.lower) or callable(band.upper)):
        lines = 2 if band.kind == "combined" else 1
        lower = band.lower if band.kind == "fixed" else -band.lower
        return (
            np.array([lower, lower - band.trend_lower])[:lines],
            np.array([band.upper, band.upper + band.trend_upper])[:lines],
        )
    low, high = _edge(band.lower, times), _edge(band.upper, times)
    if len(bad := times[~(np.isfinite(low) & np.isfinite(high) & (low <= high))]):
        raise ArgumentError(
            f"At event time {bad[0]:g} the fixed band's edges are not finite with lower <= upper; "
            "correct the functions."
        )
    return low[:, None], high[:, None]


def edges(band: ReferenceBand, centres: Centres, times: Floats) -> tuple[Floats, Floats]:
    low, high = offsets(band, times)
    lines = centres.at(times)
    return (lines + low).min(axis=1), (lines + high).max(axis=1)


def _edge(edge: Edge, times: Floats) -> Floats:
    if not callable(edge):
        return np.full(len(times), float(edge))
    return np.array([edge(time) for time in times], dtype=float)


def _weights(band: ReferenceBand, curve: Curve) -> Floats:
    """Each centre's intercept and slope, as linear functions of the estimates."""
    times, nothing = curve.times, np.zeros(len(curve.times))
    anchor = validation_end(band, curve)
    if band.kind in ("none", "fixed"):
        return np.array([[nothing, nothing]])
    level = (times <= anchor) / np.count_nonzero(times <= anchor)
    if band.kind == "anticipation":
        return np.array([[level, nothing]])
    earlier = times < anchor
    if not earlier.any():
        raise DesignError(
            f"A {band.kind} band needs an estimate before event time {anchor:g} to take its slope "
            f"from. Add earlier periods, or use {FIXED_BAND}."
        )
    slope = nothing.copy()
    slope[earlier] = 1 / (times[earlier] - anchor) / earlier.sum()
    slope[times == anchor] = -slope.sum()
    if band.kind == "trend":
        return np.array([[-anchor * slope, slope]])
    return np.array([[level, nothing], [level - anchor * slope, slope]])


def _same(one: Curve, other: Curve) -> bool:
    """Training on the study itself must not pass for an independent sample."""
    names = ("event_time", "estimate", "covariance")
    return np.array_equal(one.times, other.times) and all(
        np.allclose(getattr(one.record, name), getattr(other.record, name), rtol=1e-8, atol=0)
        for name in names
    )


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _check_margins(**margins: float) -> None:
    for name, margin in margins.items():
        if not (_is_finite(margin) and margin >= 0):
            raise ArgumentError(
                f"{argument(name, margin)} is not a margin. Margins are distances from the band's "
                f"centre, so give a non-negative number; {FIXED_BAND} takes edges instead."
            )

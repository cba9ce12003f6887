"""The public ReferenceBand, and the functions that make one."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Protocol

from fdid_polars.base.arrays import Floats, plain_number
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.phrases import argument
from fdid_polars.inference.curve import Curve
from fdid_polars.inference.reference.anticipation import Anticipation
from fdid_polars.inference.reference.combined import Combined
from fdid_polars.inference.reference.fixed import Fixed
from fdid_polars.inference.reference.shape import FIXED_BAND, Edge, Shape
from fdid_polars.inference.reference.trend import Trend

SHAPES: dict[str, type[Shape]] = {
    "none": Fixed,
    "fixed": Fixed,
    "anticipation": Anticipation,
    "trend": Trend,
    "combined": Combined,
}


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

    @property
    def _shape(self) -> Shape:
        return SHAPES[self.kind](self.lower, self.upper, self.trend_lower, self.trend_upper)

    def trained_on(self, study: HasCurve) -> ReferenceBand:
        """The same band with its centre estimated on another, independent study.

        The published verdict takes that centre as known. The strict one adds its variance.
        """
        if not self._shape.is_estimated:
            raise ArgumentError("A fixed band has no centre to estimate; use it as it is.")
        training = Curve(study._curve("spline").record, "spline", None)
        centre_weights(self, training)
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
    if not band._shape.is_estimated:
        return fixed_band(-lower, upper, last_unaffected=band.last_unaffected)
    _check_margins(lower=lower, upper=upper)
    return replace(band, lower=lower, upper=upper)


def validation_end(band: ReferenceBand, curve: Curve) -> float:
    if band.last_unaffected is None and not band._shape.has_level:
        return curve.reference
    return curve.pre_date(band.last_unaffected)


def centre_weights(band: ReferenceBand, curve: Curve) -> Floats:
    return band._shape.weights(curve.times, validation_end(band, curve))


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _check_margins(**margins: float) -> None:
    for name, margin in margins.items():
        if not (_is_finite(margin) and margin >= 0):
            raise ArgumentError(
                f"{argument(name, margin)} is not a margin. Margins are distances from the band's "
                f"centre, so give a non-negative number; {FIXED_BAND} takes edges instead."
            )

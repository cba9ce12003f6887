"""The band whose edges the user gives, and the classical line, which is that band without width."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.cluster_notices import listed_times
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument
from fdid_polars.inference.reference.band import Edge, ReferenceBand, is_finite
from fdid_polars.inference.reference.registry import register
from fdid_polars.inference.reference.shape import Line, Shape


class Fixed(Shape):
    """Its centre is 0, and its margins are its edges' distances from that."""

    kind = "fixed"
    why_untrainable = "A fixed band has no centre to estimate"

    def lines(self, times: Floats, end: float) -> list[Line]:
        return [Line(intercept=np.zeros(len(times)), slope=np.zeros(len(times)))]

    @property
    def margins(self) -> tuple[float, float] | None:
        edges = super().margins
        return edges and (-edges[0], edges[1])

    @classmethod
    def with_margins(cls, band: ReferenceBand, lower: float, upper: float) -> ReferenceBand:
        return fixed_band(-lower, upper, last_unaffected=band.last_unaffected)

    def offsets(self, times: Floats) -> tuple[Floats, Floats]:
        if self.margins is not None:
            return super().offsets(times)
        low, high = _at(self.band.lower, times), _at(self.band.upper, times)
        if len(bad := times[~(np.isfinite(low) & np.isfinite(high) & (low <= high))]):
            raise ArgumentError(
                f"At event time {bad[0]:g} the fixed band's edges are not finite with "
                "lower <= upper; correct the functions."
            )
        return low[:, None], high[:, None]

    def extent(self) -> str:
        if self.margins is None:
            return "fixed edges that vary over time"
        return f"from {self.band.lower:.4g}{self.symbol} to {self.band.upper:.4g}{self.symbol}"

    def notices(self) -> list[Notice]:
        times = self.curve.times[self.curve.is_post]
        low, high = self.edges(times)
        if not (excluded := (low > 0) | (high < 0)).any():
            return []
        where = f" at event time {listed_times(times[excluded])}" * (not excluded.all())
        text = (
            f"The fixed band excludes zero{where}. It assumes that there is a bias, and an "
            "effect's sign is that of the estimate less this bias."
        )
        if self.margins is not None:
            below, above = -abs(low[0].item()), abs(high[0].item())
            text += (
                " A fixed band takes its edges, not margins: for a band around zero, say "
                f"{argument('lower', below)}, {argument('upper', above)}."
            )
        return [Notice("band_excludes_zero", text)]


class Zero(Fixed):
    kind = "none"


NO_BAND = ReferenceBand("none", 0.0, 0.0)


@register(Zero)
def no_band() -> ReferenceBand:
    return NO_BAND


@register(Fixed)
def fixed_band(lower: Edge, upper: Edge, *, last_unaffected: float | None = None) -> ReferenceBand:
    """A band with edges of your own.

    Parameters
    ----------
    lower, upper : float or callable
        The edges, as numbers or functions of event time. They are not margins: a band around
        zero has a negative ``lower``. One that excludes zero gets a notice.
    last_unaffected : float, optional
        It is validated up to this event time; by default, the reference period.

    Returns
    -------
    ReferenceBand
    """
    for name, edge in (("lower", lower), ("upper", upper)):
        if not (callable(edge) or is_finite(edge)):
            raise ArgumentError(
                f"{argument(name, edge)} must be a finite number or a function of time."
            )
    if not (callable(lower) or callable(upper)) and lower > upper:
        raise ArgumentError(
            f"{argument('lower', lower)} is above {argument('upper', upper)}. A fixed band takes "
            f"its edges, not margins: say {argument('lower', -0.5)}, {argument('upper', 0.5)}."
        )
    return ReferenceBand("fixed", lower, upper, last_unaffected)


def _at(edge: Edge, times: Floats) -> Floats:
    if not callable(edge):
        return np.full(len(times), float(edge))
    return np.array([edge(time) for time in times], dtype=float)

"""A reference band laid on a study: lines taken from the estimates, and edges around them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.notices import Notice
from fdid_polars.base.number_words import figure
from fdid_polars.base.phrases import either
from fdid_polars.inference.curve import Centres, Curve
from fdid_polars.inference.derived import history

if TYPE_CHECKING:
    from fdid_polars.inference.reference.band import ReferenceBand

FIXED_BAND = either("fixed_band", "--band fixed")
DRIFT_BAND = either("drift_band()", "--band drift")


class Line(NamedTuple):
    """A centre a + b t, with a and b as weights on the estimates."""

    intercept: Floats
    slope: Floats


class Shape(ABC):
    """All that is particular to one kind of band. A new kind needs ``lines`` and ``extent``.

    An edge lies a margin, times ``unit(t)``, from the outermost centre.
    """

    kind: ClassVar[str]
    has_level: ClassVar[bool] = False
    """Whether its centre is a mean up to ``last_unaffected``; else it is 0 at the reference."""
    is_self_sized: ClassVar[bool] = False
    """Whether the earlier periods set its ``unit``, so that margins are multiples of that.

    Nothing is then left for them to validate, and Fang and Liebl have no verdict on it.
    """
    why_untrainable: ClassVar[str] = ""
    """Empty if its centre may come from another study."""
    variants: ClassVar[tuple[Mapping[str, Any], ...]] = ({},)
    """The arguments, besides margins and date, of each choice that the explorer offers."""
    flag_help: ClassVar[Mapping[str, str]] = {}
    """For the arguments that only this kind has."""

    def __init__(self, band: ReferenceBand, curve: Curve, alpha: float) -> None:
        self.band, self.curve, self.alpha = band, curve, alpha

    # Its centres.

    @abstractmethod
    def lines(self, times: Floats, end: float) -> list[Line]:
        """Each centre, from the estimates at these event times up to ``end``."""

    def weights(self) -> Floats:
        """Centres by (intercept, slope) by event times."""
        return np.array(self.lines(self.curve.times, self.end))

    @property
    def end(self) -> float:
        """The last event time that is taken to be free of any effect."""
        if self.band.last_unaffected is None and not self.has_level:
            return self.curve.reference
        return self.curve.pre_date(self.band.last_unaffected)

    @cached_property
    def centres(self) -> Centres:
        curve, source = self.curve, self.band._training
        if source is None or _same(source, curve):
            weights = self.weights()
            return Centres(weights @ curve.record.estimate, weights, np.zeros((len(weights), 2, 0)))
        if source.reference != curve.reference:
            raise ArgumentError(
                f"The band was trained on a study with reference period {source.reference:g}, and "
                f"this one's is {curve.reference:g}; use studies with the same reference."
            )
        if history.is_relative(source.record) != history.is_relative(curve.record):
            raise ArgumentError(
                "The band was trained on a study with another scale; fit both in percent, or "
                "neither."
            )
        weights = self.band._on(source, self.alpha).weights()
        unrelated = np.zeros((len(weights), 2, len(curve.times)))
        source = source.strict
        df = source.df_of(weights) if source.small else None
        return Centres(weights @ source.record.estimate, unrelated, weights @ source.root, df)

    @property
    def is_estimated(self) -> bool:
        """Whether a centre has sampling error."""
        return bool(self.centres.weights.any() or self.centres.outside_noise.size)

    # Its edges.

    @property
    def margins(self) -> tuple[float, float] | None:
        """Below and above the centre; None if no two margins give its edges."""
        lower, upper = self.band.lower, self.band.upper
        return None if callable(lower) or callable(upper) else (lower, upper)

    @classmethod
    def with_margins(cls, band: ReferenceBand, lower: float, upper: float) -> ReferenceBand:
        return replace(band, lower=lower, upper=upper)

    def resized(self, band: ReferenceBand) -> Self:
        """For a band that differs only in its margins, so that nothing is estimated again."""
        other = copy(self)
        other.band = band
        return other

    def unit(self, times: Floats) -> Floats:
        """How far a margin of 1 moves an edge at each time."""
        return np.ones(len(times))

    @property
    def unbounded(self) -> Notice | None:
        """Why the study gives this band no finite edges, if it does not."""
        return None

    def offsets(self, times: Floats) -> tuple[Floats, Floats]:
        """The lower and upper edge relative to each centre, broadcastable to times by centres."""
        lower, upper = self.margins or (0.0, 0.0)
        unit = self.unit(times)[:, None]
        return -lower * unit, upper * unit

    def edges(self, times: Floats) -> tuple[Floats, Floats]:
        low, high = self.offsets(times)
        lines = self.centres.at(times)
        return (lines + low).min(axis=1), (lines + high).max(axis=1)

    @property
    def may_switch(self) -> bool:
        """Whether an edge can pass from one centre to another after treatment."""
        return False

    def edge_mixes(self, count: int) -> Floats:
        """Each way in which a true edge can follow the centres, as ways by knots by centres."""
        return np.ones((1, count, 1))

    # Its words.

    @property
    def name(self) -> str:
        """Among the explorer's choices."""
        return self.kind

    @property
    def symbol(self) -> str:
        """What follows an amount of the study's, such as '%'."""
        return history.symbol(self.curve.record)

    def amount(self, value: float) -> str:
        return figure(value) + self.symbol

    @abstractmethod
    def extent(self) -> str:
        """Ends the sentence 'The reference band is the bias allowed for: ...'."""

    def headline(self, largest_margin: float | None) -> str:
        """How much bias the effect survives, for a band that leads with that."""
        return ""

    @property
    def margin_title(self) -> str:
        """For an axis of margins."""
        return "Margin of the reference band" + f" ({self.symbol.strip()})" * bool(self.symbol)

    def facts(self) -> dict[str, Any]:
        """What ``to_dict`` says of this kind alone."""
        return dict(self.band.options)

    def notices(self) -> list[Notice]:
        """Doubts about this kind of band on this study."""
        return []


def margins_around(lower: Any, upper: Any, symbol: str = "") -> str:
    if lower == upper:
        return f"margins of {lower:.4g}{symbol} around"
    return f"margins of {lower:.4g}{symbol} below and {upper:.4g}{symbol} above"


def _same(one: Curve, other: Curve) -> bool:
    """Training on the study itself must not pass for an independent sample."""
    names = ("event_time", "estimate", "covariance")
    return np.array_equal(one.times, other.times) and all(
        np.allclose(getattr(one.record, name), getattr(other.record, name), rtol=1e-8, atol=0)
        for name in names
    )

"""The public ReferenceBand: what the user asked for, before it meets a study."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Protocol

from fdid_polars.base.arrays import plain_number
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.phrases import argument
from fdid_polars.inference.curve import Curve
from fdid_polars.inference.reference.registry import KINDS
from fdid_polars.inference.reference.shape import FIXED_BAND

if TYPE_CHECKING:
    from fdid_polars.inference.reference.shape import Shape

Edge = float | Callable[[Any], Any]


class HasCurve(Protocol):
    def _curve(self, interpolation: str) -> Curve: ...


@dataclass(frozen=True, eq=False, repr=False)
class ReferenceBand:
    """The bias that is allowed for, to be given to ``EventStudy.honest``.

    Made by ``drift_band``, ``fixed_band``, ``anticipation_band``, ``trend_band`` or
    ``combined_band``.

    Attributes
    ----------
    kind : str
        'drift', 'fixed', 'anticipation', 'trend' or 'combined'.
    lower, upper : float or callable
        The margins. For a fixed band they are its edges, and for a drift band its ``times``.
    last_unaffected : float or None
        The last event time before anticipation.
    trend_lower, trend_upper : float
        The further margins of a combined band's trend.
    options : mapping
        The arguments that only this kind has, such as ``slope`` or ``around``.
    """

    kind: str
    lower: Edge
    upper: Edge
    last_unaffected: float | None = None
    trend_lower: float = 0.0
    trend_upper: float = 0.0
    _training: Curve | None = None
    options: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("lower", "upper", "last_unaffected", "trend_lower", "trend_upper"):
            object.__setattr__(self, name, plain_number(getattr(self, name)))

    def __repr__(self) -> str:
        values = {**vars(self), **self.options}
        names = [name for name in KINDS[self.kind].arguments if name in values]
        call = f"{self.kind}_band({', '.join(f'{name}={values[name]!r}' for name in names)})"
        return call + ".trained_on(...)" * (self._training is not None)

    def trained_on(self, study: HasCurve) -> ReferenceBand:
        """The same band with its centre estimated on another, independent study.

        The published verdict takes that centre as known. The strict one adds its variance.

        Parameters
        ----------
        study : EventStudy
            With the same reference period as the study to be tested.

        Returns
        -------
        ReferenceBand
        """
        if reason := KINDS[self.kind].shape.why_untrainable:
            raise ArgumentError(f"{reason}; use it as it is.")
        training = Curve(study._curve("spline").record, "spline", None)
        self._on(training, 0.05).weights()  # Refuses a study that is too short for this band.
        return replace(self, _training=training)

    def _on(self, curve: Curve, alpha: float) -> Shape:
        return KINDS[self.kind].shape(self, curve, alpha)

    def _with_margins(self, lower: float, upper: float) -> ReferenceBand:
        check_margins(lower=lower, upper=upper)
        return KINDS[self.kind].shape.with_margins(self, lower, upper)


def is_finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def check_margins(**margins: float) -> None:
    for name, margin in margins.items():
        if not (is_finite(margin) and margin >= 0):
            raise ArgumentError(
                f"{argument(name, margin)} is not a margin. Margins are distances from the band's "
                f"centre, so give a non-negative number; {FIXED_BAND} takes edges instead."
            )

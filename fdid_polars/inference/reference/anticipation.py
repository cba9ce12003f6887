"""The band for reactions before treatment."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.inference.reference.band import ReferenceBand, check_margins
from fdid_polars.inference.reference.registry import register
from fdid_polars.inference.reference.shape import Line, Shape, margins_around


class Anticipation(Shape):
    """Its centre is c, the mean of beta(s) for s <= A."""

    kind = "anticipation"
    has_level = True

    def lines(self, times: Floats, end: float) -> list[Line]:
        level = (times <= end) / np.count_nonzero(times <= end)
        return [Line(intercept=level, slope=np.zeros(len(times)))]

    def extent(self) -> str:
        level = self.amount(self.centres.coefficients[0, 0])
        margins = margins_around(self.band.lower, self.band.upper, self.symbol)
        return (
            f"{margins} the mean estimate up to event time {self.end:g} ({level}), after which "
            "treatment may be anticipated"
        )


@register(Anticipation)
def anticipation_band(last_unaffected: float, lower: float, upper: float) -> ReferenceBand:
    """Margins around the mean estimate up to the last period before anticipation.

    Parameters
    ----------
    last_unaffected : float
        The last event time at which nobody reacts to the coming treatment.
    lower, upper : float
        Distances from the centre, 0 or more, in the estimates' units.

    Returns
    -------
    ReferenceBand
    """
    check_margins(lower=lower, upper=upper)
    return ReferenceBand("anticipation", lower, upper, last_unaffected)

"""Whether the drift before treatment would by itself leave a reference band after it."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.notices import Notice
from fdid_polars.inference.curve import Curve
from fdid_polars.inference.distributions import Student
from fdid_polars.inference.reference.shape import DRIFT_BAND, Line, Shape
from fdid_polars.inference.reference.trend import least_squares_slope


def escape_notices(shape: Shape) -> list[Notice]:
    """Validation shows only that the bias was inside the band so far, and not where it is going.

    A drift counts if it differs significantly from zero, and from each centre's own slope.
    """
    curve, end = shape.curve.strict, shape.end
    if curve.times[0] == end:
        return []
    drift, centres = _fitted_line(curve, end), shape.centres
    outside = np.linalg.norm(centres.outside_noise[:, 1], axis=-1)
    slope = float(drift.slope @ curve.record.estimate)
    differences = zip(
        [slope, *(slope - centres.coefficients[:, 1])],
        [drift.slope, *(drift.slope - centres.weights[:, 1])],
        [0.0, *outside],
        strict=True,
    )
    if not all(_is_significant(curve, *one, shape.alpha) for one in differences):
        return []
    times = curve.times[curve.tested]
    carried_on = drift.intercept @ curve.record.estimate + slope * times
    low, high = shape.edges(times)
    if not (leaves := times[(carried_on < low) | (carried_on > high)]).size:
        return []
    text = (
        f"The estimates drift by {shape.amount(slope)} a period before treatment. Carried on, that "
        f"alone leaves the reference band at event time {leaves[0]:g}, so an effect found from "
        f"then on may be this drift, even if the band is validated. {DRIFT_BAND} allows for it."
    )
    return [Notice("drift_leaves_band", text)]


def _fitted_line(curve: Curve, end: float) -> Line:
    """By least squares on the estimates up to ``end``; through the reference if that is one."""
    times = curve.times
    if end == curve.reference:
        slope = least_squares_slope(times, end, "drift")
        return Line(intercept=-end * slope, slope=slope)
    mean = (times <= end) / np.count_nonzero(times <= end)
    centred = (times - mean @ times) * (times <= end)
    slope = centred / (centred @ centred)
    return Line(intercept=mean - (mean @ times) * slope, slope=slope)


def _is_significant(
    curve: Curve, value: float, weights: Floats, outside_error: float, alpha: float
) -> bool:
    if np.allclose(weights, 0, atol=1e-12) or (df := curve.df_of(weights)) == 0:
        return False
    error = np.hypot(np.linalg.norm(weights @ curve.root), outside_error)
    return bool(abs(value) > Student(df).critical(alpha / 2) * error)

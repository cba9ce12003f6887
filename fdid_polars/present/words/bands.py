"""The bands by what they are for."""

from __future__ import annotations

from fdid_polars.inference import reference
from fdid_polars.inference.analysis import Analysis
from fdid_polars.present.words.numbers import figure, percent

REFERENCE_BAND = "Reference band (bias allowed for)"
EQUIVALENCE_LIMITS = "Equivalence test limits (not a confidence band)"


def pointwise_name(alpha: float) -> str:
    return f"{percent(1 - alpha)} pointwise interval"


def simultaneous_name(alpha: float) -> str:
    return f"{percent(1 - alpha)} simultaneous band"


def reference_band(analysis: Analysis) -> str:
    band = analysis.band
    if band.kind == "none":
        return "No bias is allowed for: the effect is tested against zero."
    return f"The reference band is the bias allowed for: {_extent(analysis)}."


def relative(analysis: Analysis, verdict: str) -> str:
    """The strict band can be narrower than the pointwise intervals, which needs explaining."""
    estimated = analysis.band.kind not in ("none", "fixed")
    if verdict != "strict" or not estimated or not analysis.tests[verdict].can_test:
        return ""
    return "The simultaneous band is for the distance from the reference band's centre."


def _extent(analysis: Analysis) -> str:
    band = analysis.band
    if callable(band.lower) or callable(band.upper):
        return "fixed edges that vary over time"
    if band.kind == "fixed":
        return f"from {band.lower:.4g} to {band.upper:.4g}"
    lines = analysis.tests["published"].centres.coefficients
    end = reference.validation_end(band, analysis.curve)
    level = (
        f"the mean estimate up to event time {end:g} ({figure(lines[0, 0])}), "
        "after which treatment may be anticipated"
    )
    trend = f"the pre-treatment trend ({figure(lines[-1, 1])} a period)"
    centre = {"anticipation": level, "trend": trend, "combined": f"{level}, and around {trend}"}
    text = f"{_margins(band.lower, band.upper)} {centre[band.kind]}"
    if band.trend_lower or band.trend_upper:
        text += f", with further {_margins(band.trend_lower, band.trend_upper)} the trend"
    return text + ", as estimated on a separate study" * (band._training is not None)


def _margins(lower: float, upper: float) -> str:
    if lower == upper:
        return f"margins of {lower:.4g} around"
    return f"margins of {lower:.4g} below and {upper:.4g} above"

"""The bands by what they are for. What is particular to a reference band is in its own file."""

from __future__ import annotations

from fdid_polars.inference.analysis import Analysis
from fdid_polars.present.words.numbers import percent

REFERENCE_BAND = "Reference band (bias allowed for)"
EQUIVALENCE_LIMITS = "Equivalence test limits (not a confidence band)"


def pointwise_name(alpha: float) -> str:
    return f"{percent(1 - alpha)} pointwise interval"


def simultaneous_name(alpha: float) -> str:
    return f"{percent(1 - alpha)} simultaneous band"


def reference_band(analysis: Analysis) -> str:
    if not analysis.has_band:
        return "No bias is allowed for: the effect is tested against zero."
    trained = ", as estimated on a separate study" * (analysis.band._training is not None)
    return f"The reference band is the bias allowed for: {analysis.shape.extent()}{trained}."


def relative(analysis: Analysis, verdict: str) -> str:
    """The strict band can be narrower than the pointwise intervals, which needs explaining."""
    if verdict == "strict" and analysis.shape.is_estimated and analysis.tests[verdict].can_test:
        return "The simultaneous band is for the distance from the reference band's centre."
    return ""

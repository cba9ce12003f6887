"""The note under a figure in a paper: what is drawn, and what it rests on."""

from __future__ import annotations

from fdid_polars.base.record import Record
from fdid_polars.inference.analysis import Analysis
from fdid_polars.present.words import bands, numbers, study, verdicts

_METHODS = {
    "kac-rice": "Kac-Rice formula",
    "parametric": "parametric bootstrap",
    "multiplier": "multiplier bootstrap",
}


def study_caption(record: Record, alpha: float) -> str:
    cautions = study.cautions(record, record.notices)
    return paragraph([*study.basis(record), _estimates(alpha, True), *cautions])


def result_caption(analysis: Analysis, verdict: str, pointwise: bool) -> str:
    record, told = analysis.curve.record, verdicts.told(analysis, verdict)
    return paragraph(
        [
            *study.basis(record),
            _estimates(analysis.alpha, pointwise),
            "A natural cubic spline joins the dots." * analysis.curve.smooth,
            _simultaneous_band(analysis, verdict),
            bands.reference_band(analysis),
            _equivalence_limits(analysis, verdict),
            verdicts.whose_bands(verdict) * (len(told) > 1),
            *(verdicts.one_line(analysis, name) for name in told),
            analysis.headline,
            *result_cautions(analysis, verdict),
        ]
    )


def result_cautions(analysis: Analysis, verdict: str, limits_drawn: bool = True) -> list[str]:
    """The doubts, and then what a reader needs to make sense of the bands."""
    explanations = [bands.relative(analysis, verdict)]
    if analysis.verdicts[verdict].validation_critical_value == 0 and limits_drawn:
        explanations.append(
            "Fang and Liebl's equivalence test has no limits to draw here: it holds the curve "
            "itself against the reference band."
        )
    return [*result_doubts(analysis, verdict), *filter(None, explanations)]


def result_doubts(analysis: Analysis, verdict: str) -> list[str]:
    record, found = analysis.curve.record, analysis.verdicts[verdict]
    corrected = verdict == "strict" and record.small_sample is not None
    affected = "pointwise intervals" if corrected else "intervals and bands"
    cautions = study.cautions(record, analysis.notices, affected)
    if found.relevance_p_value is None:
        reason = verdicts.no_claim_reason(analysis, verdict)
        cautions.append(f"The effect has no simultaneous band: {reason}.")
    cautions.append(verdicts.tested_range(analysis, verdict))
    return [caution for caution in cautions if caution]


def paragraph(sentences: list[str]) -> str:
    # A caution may repeat the end of the sentence on errors.
    text = ""
    for sentence in sentences:
        text += "" if sentence in text else f" {sentence}"
    return text.strip()


def _estimates(alpha: float, pointwise: bool) -> str:
    whiskers = f", with {bands.pointwise_name(alpha)}s" * pointwise
    return (
        f"Dots are estimates{whiskers}; the open dot is the reference period, and the vertical "
        "line marks the start of treatment."
    )


def _simultaneous_band(analysis: Analysis, verdict: str) -> str:
    if analysis.verdicts[verdict].relevance_p_value is None:
        return ""
    method = f"Fang and Liebl 2026; {_METHODS[analysis.sup.name]}"
    text = (
        f"The {bands.simultaneous_name(analysis.alpha)} holds in all the periods that it covers "
        f"at once ({method}), and uses {verdicts.errors(analysis, verdict)}."
    )
    against = "the reference band" if analysis.has_band else "zero"
    bar = f" A bar along the bottom marks where it clears {against}."
    return text + bar * analysis.verdicts[verdict].significant


def _equivalence_limits(analysis: Analysis, verdict: str) -> str:
    if not analysis.verdicts[verdict].validation_critical_value:
        return ""
    end = analysis.shape.end
    return (
        f"The dotted limits up to event time {end:g} belong to an equivalence test at the "
        f"{numbers.percent(analysis.alpha)} level, and are not a confidence band: the reference "
        "band is validated if they lie inside it."
    )

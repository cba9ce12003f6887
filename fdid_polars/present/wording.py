"""Studies and verdicts in plain words."""

from __future__ import annotations

import math

from fdid_polars.base.phrases import counted, joined
from fdid_polars.base.record import Record
from fdid_polars.inference import reference
from fdid_polars.inference.analysis import Analysis
from fdid_polars.inference.verdicts import Verdict

_CONTROLS = {
    "never": "never-treated controls",
    "not_yet": "not-yet-treated controls",
    "last": "the last cohort as controls",
}


def heading(record: Record, kind: str = "Event study") -> str:
    return f"{kind} of {record.outcome}" if record.outcome else kind


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def describe_study(record: Record) -> str:
    facts = [] if record.n_units is None else [counted(record.n_units, "unit")]
    settings = record.settings
    if record.cohorts:
        facts.append(counted(len(record.cohorts), "cohort"))
    if settings:
        facts.append(_CONTROLS[settings["controls"]])
        if record.n_clusters is not None:
            facts.append(f"{counted(record.n_clusters, 'cluster')} of {settings['cluster']}")
        if settings["weights"]:
            facts.append(f"weighted by {settings['weights']}")
        if settings["covariates"]:
            facts.append(f"adjusted for {joined(settings['covariates'])}")
    times = f"event times {record.event_time[0]:g} to {record.event_time[-1]:g}"
    text = "; ".join([*facts, f"{times}, reference {record.reference:g}."])
    return text[0].upper() + text[1:]


def describe_band(analysis: Analysis) -> str:
    band = analysis.band
    if band.kind == "none":
        return "No reference band: the effect is tested against zero."
    if callable(band.lower) or callable(band.upper):
        return "Reference band: fixed, with edges that vary over time."
    if band.kind == "fixed":
        return f"Reference band: fixed, from {band.lower:.4g} to {band.upper:.4g}."
    lines = analysis.tests["published"].centres.coefficients
    end = reference.validation_end(band, analysis.curve)
    level = f"anticipation after {end:g}, centre {lines[0, 0]:.3g}"
    trend = f"trend with slope {lines[-1, 1]:.3g}"
    centre = {"anticipation": level, "trend": trend, "combined": f"{level}, and {trend}"}[band.kind]
    trained = ", from a training study" if band._training else ""
    further = ""
    if band.trend_lower or band.trend_upper:
        further = (
            f" (around the trend, a further {band.trend_lower:.4g} and {band.trend_upper:.4g})"
        )
    margins = f"margins {band.lower:.4g} below and {band.upper:.4g} above"
    return f"Reference band: {centre}{trained}; {margins}{further}."


def describe_spans(verdict: Verdict, most: int) -> str:
    if verdict.relevance_p_value is None:
        return "the effect cannot be tested"
    phrases = []
    for sign, word in ((1, "positive"), (-1, "negative")):
        ranges = [
            f"[{_time(span.start)}, {_time(span.end)}]"
            for span in verdict.spans
            if span.sign == sign
        ]
        if ranges:
            phrases.append(f"significant {word} effect on {joined(ranges, most)}")
    return "; ".join(phrases) or "no significant effect"


def one_line(analysis: Analysis, name: str) -> str:
    verdict = analysis.verdicts[name]
    validation = {True: "band validated; ", False: "band not validated; ", None: ""}
    if analysis.band.kind != "none":
        validation[None] = "band cannot be validated; "
    return (
        f"{name.capitalize()} verdict: {validation[verdict.validated]}{describe_spans(verdict, 3)}."
    )


def verdict_lines(analysis: Analysis, name: str) -> list[str]:
    verdict, lines = analysis.verdicts[name], []
    if verdict.validated is not None and verdict.smallest_margins is not None:
        lower, upper = (_rounded(margin, up=True) for margin in verdict.smallest_margins)
        state = "validated" if verdict.validated else "not validated"
        lines.append(
            f"Before treatment: the reference band is {state} ({_p(verdict.equivalence_p_value)}). "
            f"It validates with margins of {lower} below and {upper} above, or more."
        )
    elif analysis.band.kind != "none":
        lines.append("Before treatment: there is nothing to validate the reference band on.")
    after = f"After treatment: {describe_spans(verdict, 12)}"
    if verdict.relevance_p_value is not None:
        after += f" ({_p(verdict.relevance_p_value)})"
    if verdict.largest_margin is not None:
        after += f". A span remains with margins up to {_rounded(verdict.largest_margin, up=False)}"
    return [*lines, after + "."]


def verdict_title(name: str) -> str:
    source = "Fang and Liebl's tests" if name == "published" else "tests that hold their level"
    return f"{name.capitalize()} verdict ({source})"


def comparison(analysis: Analysis) -> list[str]:
    published, strict = analysis.verdicts.values()
    if analysis.differ:
        lines = [
            "The verdicts differ. Rely on the strict one: the published tests can reject a true "
            f"null more often than {percent(analysis.alpha)} of the time."
        ]
    elif spans_differ(analysis):
        lines = [
            "The verdicts agree in their conclusion, but differ on where the effect is significant."
        ]
    else:
        lines = ["The verdicts agree."]
    if published.validated is False or strict.validated is False:
        lines.append("'Not validated' is a lack of evidence for the band, not evidence against it.")
    return lines


def spans_differ(analysis: Analysis) -> bool:
    published, strict = (describe_spans(verdict, 10**6) for verdict in analysis.verdicts.values())
    return published != strict


def _time(value: float) -> str:
    return f"{round(value, 2) + 0.0:g}"


def _p(value: float | None) -> str:
    return "p < 0.001" if value is not None and value < 0.001 else f"p = {value:.3f}"


def _rounded(margin: float, up: bool) -> str:
    """Three digits, rounded so that the printed margin does what the sentence says."""
    if margin <= 0:
        return "anything over 0"
    step = 10.0 ** (math.floor(math.log10(margin)) - 2)
    return f"{(math.floor(margin / step) + up) * step:.3g}"

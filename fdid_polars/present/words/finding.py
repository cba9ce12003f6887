"""A result in brief: how large the effect is, when it holds, and what that assumes."""

from __future__ import annotations

from fdid_polars.base.errors import FdidError
from fdid_polars.inference.analysis import STRICT, Analysis
from fdid_polars.inference.digest import Column
from fdid_polars.present.words import bands, names, numbers, study, verdicts


def in_brief(column: Column, analysis: Analysis) -> dict[str, str]:
    """Paragraphs by their labels."""
    shown = analysis.shown(STRICT)
    parts = {
        "Size": size(column, analysis),
        "Holds": analysis.headline,
        "When": " ".join(filter(None, _when(analysis, shown))),
        "Assumes": " ".join(filter(None, _assumptions(analysis))),
    }
    return {name: text for name, text in parts.items() if text}


def size(column: Column, analysis: Analysis) -> str:
    """Errors are the strict verdict's, as the study's own may be far too small."""
    record, honest = column.curve.record, column.honest_average()
    start = f"Average effect {numbers.averaged(record, *column.ends)}: "
    start += names.amount(record, column.plain_mean)
    plain = Column(column.curve.strict, column.alpha, over=column.over).average()
    if isinstance(plain, FdidError):
        return f"{start}, with no interval: too few clusters inform it to bound its error."
    is_corrected = column.curve.strict.small is not column.curve.small
    errors = ", by the jackknife" * is_corrected
    text = f"{start} ({names.interval(record, column.alpha, plain.lower, plain.upper)}{errors})"
    if not analysis.has_band:
        return f"{text}."
    if honest is None or isinstance(honest, FdidError):
        return f"{text}, if there is no bias. Too few clusters inform the reference band."
    net = ""
    if analysis.shape.is_estimated:
        net = f"{names.amount(record, honest.estimate)} net of the band's centre, "
    allowing = names.interval(record, column.alpha, honest.lower, honest.upper)
    return f"{text} if there is no bias. Allowing for bias: {net}{allowing}."


def _when(analysis: Analysis, shown: str) -> list[str]:
    lines = [f"{verdicts.NAMES[shown]}.", verdicts.effect_sentence(analysis, shown)]
    if verdicts.is_checked(analysis):
        lines.append(f"{verdicts.VALIDATION[analysis.verdicts[shown].validated].capitalize()}.")
    lines.append(verdicts.tested_range(analysis, shown))
    if analysis.differ and len(verdicts.told(analysis, shown)) > 1:
        other = verdicts.one_line(analysis, verdicts.other(shown))
        lines += ["The verdicts differ.", other, "Rely on the strict one."]
    return lines


def _assumptions(analysis: Analysis) -> list[str]:
    record = analysis.curve.record
    pooled = study.POOLED_ASSUMPTION * (study.errors_kind(record) == "pooled")
    return [bands.reference_band(analysis), study.adjustment(record), pooled]

"""Verdicts for a reader who has not read the paper: the finding, then what it rests on."""

from __future__ import annotations

from fdid_polars.base.record import Record
from fdid_polars.inference.analysis import STRICT, Analysis
from fdid_polars.inference.verdicts import SIGNS, Span, Verdict
from fdid_polars.present.words import names, numbers, study

# "Published" would sound like the finding of the study that the data come from.
NAMES = {"strict": "Strict verdict", "published": "Fang-Liebl verdict"}
LOWER_NAMES = {"strict": "strict verdict", "published": "Fang-Liebl verdict"}
STRICT_FIRST = tuple(NAMES)
RUNS_IN_A_LINE = 3
NO_CLAIM = "no claim about the effect"
NO_EFFECT = "no significant effect"
BEYOND = " beyond the bias allowed for"
VALIDATION = {
    True: "reference band validated",
    False: "reference band not validated",
    None: "reference band not tested",
}
_SOURCES = {"strict": "the one to rely on", "published": "their tests as published"}


def title(name: str) -> str:
    return f"{NAMES[name]} ({_SOURCES[name]})"


def other(name: str) -> str:
    return "strict" if name == "published" else "published"


def by_sign(verdict: Verdict) -> dict[str, list[Span]]:
    found = {word: [one for one in verdict.spans if one.sign == at] for at, word in SIGNS.items()}
    return {word: spans for word, spans in found.items() if spans}


def effect(record: Record, verdict: Verdict, most: int = 12) -> str:
    if verdict.relevance_p_value is None:
        return NO_CLAIM
    phrases = [
        f"{word} effect {numbers.when(record, spans, most)}"
        for word, spans in by_sign(verdict).items()
    ]
    return f"significant {', and '.join(phrases)}" if phrases else NO_EFFECT


def is_checked(analysis: Analysis) -> bool:
    """Whether there is a band for the earlier periods to validate."""
    return analysis.has_band and not analysis.shape.is_self_sized


def one_lines(analysis: Analysis, name: str) -> list[str]:
    """The verdict in one sentence, and then ever more briefly for where that does not fit."""
    verdict, record = analysis.verdicts[name], analysis.curve.record
    signs = " and ".join(by_sign(verdict))
    bare = f"{signs} effect" if signs else effect(record, verdict)
    tail = f"; {VALIDATION[verdict.validated]}" if is_checked(analysis) else ""
    if analysis.shape.is_self_sized and verdict.relevance_p_value is not None:
        tail = BEYOND
    short = NAMES[name].removesuffix(" verdict"), tail.replace("reference ", "")
    finding = effect(record, verdict, RUNS_IN_A_LINE)
    return [
        f"{NAMES[name]}: {finding}{tail}.",
        f"{short[0]}: {finding.removeprefix('significant ')}{short[1]}.",
        f"{short[0]}: {bare}{short[1]}.",
        f"{short[0]}: {bare}.",
    ]


def one_line(analysis: Analysis, name: str) -> str:
    return one_lines(analysis, name)[0]


def in_a_cell(analysis: Analysis, name: str) -> str:
    text = one_lines(analysis, name)[1].partition(": ")[2].removesuffix(".")
    return text[0].upper() + text[1:]


def differ(analysis: Analysis) -> bool:
    """Whether a reader would be told something else by the other verdict."""
    if analysis.shape.is_self_sized:
        return False
    record = analysis.curve.record
    effects = {effect(record, verdict, 10**6) for verdict in analysis.verdicts.values()}
    return analysis.differ or len(effects) > 1


def told(analysis: Analysis, drawn: str) -> list[str]:
    """The drawn verdict, and the other if it differs, unless the strict one was settled on."""
    is_settled = drawn == "strict" and analysis.verdict == "strict"
    return [drawn, other(drawn)] if differ(analysis) and not is_settled else [drawn]


def in_full(analysis: Analysis) -> list[str]:
    """Every verdict that the band has, the shown one first."""
    shown = analysis.shown(STRICT)
    return [shown] if analysis.shape.is_self_sized else [shown, other(shown)]


def whose_bands(name: str) -> str:
    return f"The bands are those of the {LOWER_NAMES[name]}."


def findings(analysis: Analysis, name: str) -> list[str]:
    lines = [part(analysis, name) for part in (_after_treatment, tested_range, _before_treatment)]
    return [*filter(None, [analysis.headline, *lines]), f"It uses {errors(analysis, name)}."]


def errors(analysis: Analysis, name: str) -> str:
    record = analysis.curve.record
    kind = study.errors_kind(record)
    if record.small_sample is None or (name == "published" and kind == "sandwich"):
        own = "" if study.is_imported(record) else f" ({study.errors_name(record)})"
        return f"the study's standard errors{own}"
    if record.small_sample.kind == "pooled":
        return "pooled errors, which assume that treated clusters are as noisy as the controls"
    if record.small_sample.kind == "jackknife":
        return "jackknife errors, which hold with few clusters"
    return f"the study's standard errors ({study.errors_name(record)})"


def agreement(analysis: Analysis) -> str:
    if analysis.shape.is_self_sized:
        return ""
    if analysis.differ:
        return (
            "The verdicts differ. Rely on the strict one: Fang and Liebl's tests can reject a true "
            f"null more often than {numbers.percent(analysis.alpha)} of the time."
        )
    if differ(analysis):
        return "The verdicts agree in their conclusion, but differ on when the effect shows."
    return "The verdicts agree."


def effect_sentence(analysis: Analysis, name: str) -> str:
    verdict = analysis.verdicts[name]
    finding = effect(analysis.curve.record, verdict)
    finding = finding[0].upper() + finding[1:]
    if verdict.relevance_p_value is None:
        return f"{finding}: {no_claim_reason(analysis, name)}."
    beyond = "," * verdict.significant + BEYOND
    return f"{finding}{beyond * analysis.has_band} ({numbers.p_value(verdict.relevance_p_value)})."


def _after_treatment(analysis: Analysis, name: str) -> str:
    verdict, finding = analysis.verdicts[name], effect_sentence(analysis, name)
    if verdict.largest_margin is None or analysis.headline:
        return finding
    limit = names.margin(analysis.curve.record, verdict.largest_margin, up=False)
    if not verdict.significant:
        return f"{finding} Only a narrower band, with margins under {limit}, would leave one."
    allowance = "with margins" if analysis.has_band else "if a bias is allowed for,"
    return f"{finding} Some effect remains {allowance} of up to {limit} either way."


def no_claim_reason(analysis: Analysis, name: str) -> str:
    tests = analysis.tests[name]
    if tests.has_sup_band:
        return "no estimate after treatment has any variance"
    if any(notice.code == "one_cluster" for notice in tests.notices):
        return "it rests on one cluster, whose noise cannot be estimated"
    return "too few clusters inform it to bound its error"


def tested_range(analysis: Analysis, name: str) -> str:
    """Empty unless few clusters leave some times after treatment untested."""
    tests = analysis.tests[name]
    codes = {notice.code for notice in tests.notices}
    if "thin_event_times" in codes:
        when = numbers.during(analysis.curve.record, *tests.relevance.segment.knots[[0, -1]])
        return f"The effect is tested only {when}: too few clusters inform the other periods."
    if "event_times_only" in codes:
        return "With so few clusters, only the observed periods are tested, and not the spline."
    return ""


def _before_treatment(analysis: Analysis, name: str) -> str:
    verdict = analysis.verdicts[name]
    if analysis.shape.is_self_sized and verdict.validated is False:
        return "The reference band allows for less than the earlier periods leave possible."
    if not is_checked(analysis):
        return ""
    if verdict.equivalence_p_value is None or verdict.smallest_margins is None:
        return "The reference band cannot be tested on the estimates before treatment."
    lower, upper = (
        names.margin(analysis.curve.record, one, up=True) for one in verdict.smallest_margins
    )
    p = numbers.p_value(verdict.equivalence_p_value)
    finding = (
        f"The reference band is validated ({p}): before treatment, the bias stays inside it."
        if verdict.validated
        else f"The reference band is not validated ({p}): the estimates before treatment do not "
        "show that the bias stays inside it, which is no proof of the opposite."
    )
    return (
        f"{finding} The estimates rule out a bias of over {lower} below and {upper} above its "
        "centre in those periods only: margins chosen to fit that say nothing about later ones."
    )

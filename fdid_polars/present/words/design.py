"""Who is compared with whom, on what scale, and what was done to the estimates since."""

from __future__ import annotations

from fdid_polars.base.phrases import counted
from fdid_polars.base.record import Record
from fdid_polars.inference.derived import history
from fdid_polars.present.words import names
from fdid_polars.present.words.numbers import bin_names, series

CONTROLS = {
    "never": "never-treated {}s",
    "not_yet": "not-yet-treated {}s",
    "last": "the last cohort to be treated",
    "later": "{}s that are treated later",
}
_STAYERS = {
    "never": "units for which it never changes",
    "not_yet": "units for which it has not changed yet",
    "last": "the last cohort for which it changes",
    "later": "units for which it changes later",
}


def comparison(record: Record, noun: str, data: str) -> str:
    """Opens the sentence on the estimator. ``noun`` is what is treated: a unit or a group."""
    settings, gap = record.settings, _gap(record)
    kind = "Triple-difference" if settings.get("eligible") else "Difference-in-differences"
    if column := settings.get("switching"):
        stayers = _STAYERS.get(settings["controls"], "their control units")
        stayers = f"units for which it changes {gap}" if gap else stayers
        change = f"the first change in {names.label(record, column)}"
        return f"{kind} estimates of {change} against {stayers}"
    controls = CONTROLS.get(settings["controls"], "their control {}s").format(noun)
    controls = f"{noun}s that are treated {gap}" if gap else controls
    return f"{kind} estimates{data} against {controls}"


def sentences(record: Record) -> list[str]:
    """What a design adds to a plain difference in differences."""
    parts = (_eligibility, _switching, _matching, _risk, _trends, _scale)
    return [sentence for part in parts if (sentence := part(record))]


def summaries(record: Record) -> list[str]:
    """Of ``rescaled`` and ``binned``."""
    found = []
    if (factor := history.factor(record)) != 1 and not history.is_difference(record):
        found.append(f"Estimates are multiplied by {factor:g}.")
    if history.is_binned(record):
        bins = zip(record.event_time, bin_names(record), strict=True)
        listing = series([name for time, name in bins if time != record.reference])
        found.append(f"Estimates are means over bins of event times: {listing}.")
    return found


def subtraction(record: Record) -> str:
    """Opens the account of a difference."""
    first, second = names.terms(record) or ("the first study", "the second")
    by = record.provenance and record.provenance.options.get("by")
    is_one_outcome = len({term.record.outcome for term in history.terms(record)}) == 1
    levels = f", two levels of {names.label(record, by)}" if by and is_one_outcome else ""
    points = ", in percentage points (pp)" * bool(history.symbol(record))
    dependence = (
        "Their errors are taken to be independent."
        if record.settings[history.DIFFERENCE]["independent"]
        else "They were fitted jointly, so errors allow for what they share."
    )
    return f"Estimates are those for {first} less those for {second}{levels}{points}. {dependence}"


def _gap(record: Record) -> str:
    """When the controls are treated, under ``control_gap``."""
    if not (gap := record.settings.get("control_gap")):
        return ""
    lo, hi = gap
    if hi is None:
        never = " or never" * (record.settings["controls"] == "not_yet")
        return f"at least {counted(int(lo), 'period')} later{never}"
    span = f"exactly {counted(int(lo), 'period')}" if lo == hi else f"{lo:g} to {hi:g} periods"
    return f"{span} later"


def _eligibility(record: Record) -> str:
    if not (column := record.settings.get("eligible")):
        return ""
    return (
        f"Treatment reaches only the eligible ({names.label(record, column)}): their gap to the "
        "ineligible of their cohort is compared with the same gap among the controls."
    )


def _switching(record: Record) -> str:
    if not record.settings.get("switching"):
        return ""
    return (
        "Units are compared with those that start from the same value, and a fall counts with the "
        "opposite sign."
    )


def _matching(record: Record) -> str:
    if not (strata := record.settings.get("strata")):
        return ""
    columns = series([names.label(record, column) for column in strata])
    return f"Treated units are matched exactly to controls on {columns}."


def _risk(record: Record) -> str:
    if not (column := record.settings.get("at_risk")):
        return ""
    return (
        f"Treated and controls enter only if at risk ({names.label(record, column)}) in the "
        "cohort's reference period."
    )


def _trends(record: Record) -> str:
    if record.settings.get("trends") != "multiplicative":
        return ""
    return "Trends are multiplicative: the treated mean would have grown at the controls' rate."


def _scale(record: Record) -> str:
    if not history.is_relative(record):
        return ""
    return "Effects are in percent of the treated mean without treatment."

"""What columns are called, and how the outcome's amounts are written, in every text and axis."""

from __future__ import annotations

from fdid_polars.base import number_words
from fdid_polars.base.record import Record
from fdid_polars.inference.derived import history

_AXIS_UNITS = {"%": " (%)", " pp": " (percentage points)", "": ""}


def label(record: Record, column: str) -> str:
    """The user's name for a column, also in a categorical covariate's 'column=level'."""
    labels = record.settings.get("labels") or {}
    whole, equals, level = column.partition("=")
    if column not in labels and equals and whole in labels:
        return f"{labels[whole]}: {level}"
    return str(labels.get(column, column))


def outcome(record: Record) -> str | None:
    """For a difference, with what is subtracted from what."""
    own = record.outcome and label(record, record.outcome)
    if not history.is_difference(record) or history.FITTED_OUTCOME in record.settings:
        return own
    between = " less ".join(terms(record) or ())
    if len({term.record.outcome for term in history.terms(record)} - {None}) > 1:
        return between
    return ", ".join(filter(None, [own, between or "difference between two studies"]))


def terms(record: Record) -> tuple[str, str] | None:
    """The two studies of a difference, by the user's names or else by their outcomes."""
    first, second = (term.name or outcome(term.record) for term in history.terms(record))
    return (first, second) if first and second and first != second else None


def axis_unit(record: Record) -> str:
    """Ends a title in the estimates' units."""
    return _AXIS_UNITS[history.symbol(record)]


def units_note(record: Record) -> str:
    """For a table of bare numbers."""
    unit = {"%": "percent", " pp": "percentage points"}.get(history.symbol(record))
    return f"Estimates, errors and intervals are in {unit}." if unit else ""


def short_unit(record: Record) -> str:
    """Ends a column's heading."""
    return f" ({symbol.strip()})" if (symbol := history.symbol(record)) else ""


def effect_title(record: Record, kind: str = "Effect", otherwise: str = "Estimate") -> str:
    """For an axis in the estimates' units."""
    if history.is_difference(record):
        return f"Difference in {kind.lower()}s{axis_unit(record)}"
    return (f"{kind} on {outcome(record)}" if record.outcome else otherwise) + axis_unit(record)


def mean_title(record: Record) -> str:
    """Beside effects in percent, the means keep the units and the name of the fit."""
    column = history.fitted_outcome(record) if history.is_relative(record) else record.outcome
    return f"Mean of {label(record, column or 'the outcome')}"


def amount(record: Record, value: float) -> str:
    """An effect in the estimates' units."""
    return number_words.figure(value) + history.symbol(record)


def margin(record: Record, value: float, up: bool) -> str:
    return number_words.margin(value, up) + history.symbol(record)


def interval(record: Record, alpha: float, lower: float, upper: float) -> str:
    return number_words.interval(alpha, lower, upper, history.symbol(record))

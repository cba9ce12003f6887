"""What columns are called, and how the outcome's amounts are written, in every text and axis."""

from __future__ import annotations

from fdid_polars.base.number_words import figure
from fdid_polars.base.record import Record


def label(record: Record, column: str) -> str:
    """The user's name for a column, also in a categorical covariate's 'column=level'."""
    labels = record.settings.get("labels") or {}
    whole, equals, level = column.partition("=")
    if column not in labels and equals and whole in labels:
        return f"{labels[whole]}: {level}"
    return str(labels.get(column, column))


def outcome(record: Record) -> str | None:
    return record.outcome and label(record, record.outcome)


def effect_title(record: Record, kind: str = "Effect", otherwise: str = "Estimate") -> str:
    """For an axis in the outcome's units."""
    return f"{kind} on {outcome(record)}" if record.outcome else otherwise


def amount(record: Record, value: float) -> str:
    """An effect in the outcome's units."""
    return figure(value)

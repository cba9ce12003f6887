"""What was done to a study since its fit. It stands in the record's settings, so it is saved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.record import Record

BINS = "bins"
"""The first and the last event time of each bin."""
FACTOR = "factor"
FITTED_OUTCOME = "fitted_outcome"
"""The outcome's name before ``rescaled`` gave it another."""
DIFFERENCE = "difference"
BOUNDS = "counts_are_bounds"
"""Whether the plain counts of ``SmallSample`` may include clusters that a crop has left out."""
ADDED = frozenset({"labels", BINS, FACTOR, FITTED_OUTCOME, DIFFERENCE, BOUNDS})
"""The settings that no fit has set."""
THROUGH = "\N{EN DASH}"
"""Joins the first and the last period of a bin in the calendar."""


class Term(NamedTuple):
    """One of the two studies in a difference."""

    name: str | None
    record: Record
    """Only its settings, outcome, counts and df are its own."""
    n_cohorts: int | None
    """None, like its counts, once the difference is cropped or binned."""


def with_settings(record: Record, **settings: Any) -> Record:
    return replace(record, settings={**record.settings, **settings})


def factor(record: Record) -> float:
    return float(record.settings.get(FACTOR, 1.0))


def fitted_outcome(record: Record) -> str | None:
    name: str | None = record.settings.get(FITTED_OUTCOME, record.outcome)
    return name


def is_binned(record: Record) -> bool:
    return BINS in record.settings


def is_difference(record: Record) -> bool:
    return DIFFERENCE in record.settings


def is_relative(record: Record) -> bool:
    """Whether it was fitted in percent, whatever it has been multiplied by."""
    return record.settings.get("scale") == "percent"


def symbol(record: Record) -> str:
    """What follows an amount. A difference between percents is in percentage points."""
    if not is_relative(record) or abs(factor(record)) != 1:
        return ""
    return " pp" if is_difference(record) else "%"


def spans(record: Record) -> list[tuple[float, float]]:
    """For each estimate, the first and the last event time of the fit that it stands for."""
    bins = {(first + last) / 2: (first, last) for first, last in record.settings.get(BINS, ())}
    return [bins.get(time, (time, time)) for time in record.event_time.tolist()]


def membership(record: Record, times: Floats) -> Mask:
    """For each of a record's estimates, which of these event times it stands for."""
    return within(spans(record), times)


def within(ranges: Sequence[tuple[float, float]], times: Floats) -> Mask:
    """Ranges by times."""
    first, last = np.array(ranges).T[:, :, None]
    return np.asarray((times >= first) & (times <= last))


def averaging(record: Record, earlier_times: Floats) -> Floats:
    """Each of a record's estimates as a mean of those that it had at ``earlier_times``."""
    inside = membership(record, earlier_times)
    return np.asarray(inside / inside.sum(axis=1, keepdims=True))


def terms(record: Record) -> list[Term]:
    """The studies in a difference; none for any other study."""
    labels = {"labels": record.settings.get("labels")}
    return [
        Term(
            term["name"],
            replace(
                record,
                settings={**term["settings"], **labels},
                outcome=term["outcome"],
                df=term["df"],
                n_observations=term.get("n_observations"),
                n_units=term.get("n_units"),
                n_clusters=term.get("n_clusters"),
            ),
            term.get("n_cohorts"),
        )
        for term in record.settings.get(DIFFERENCE, {}).get("terms", ())
    ]


def as_term(record: Record, name: str | None) -> dict[str, Any]:
    """What ``terms`` reads."""
    return {
        "name": name,
        "settings": dict(record.settings),
        "outcome": record.outcome,
        "df": record.df,
        "n_observations": record.n_observations,
        "n_units": record.n_units,
        "n_clusters": record.n_clusters,
        "n_cohorts": len(record.cohorts),
    }


def without_term_counts(record: Record) -> Record:
    """They are of all the event times that the difference had."""
    if not is_difference(record):
        return record
    difference = record.settings[DIFFERENCE]
    bare = [
        {key: value for key, value in term.items() if not key.startswith("n_")}
        for term in difference["terms"]
    ]
    return with_settings(record, **{DIFFERENCE: {**difference, "terms": bare}})

"""The event study in a fitted model, if it is one path from one reference period."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import listed
from fdid_polars.base.record import Record
from fdid_polars.importing.arrays import guessed_reference_notices, record_from_arrays
from fdid_polars.importing.diff_diff import is_from_diff_diff, record_from_diff_diff
from fdid_polars.importing.regressions import Regression, read_regression
from fdid_polars.importing.saturated import average_cohorts, is_saturated
from fdid_polars.importing.terms import event_family
from fdid_polars.importing.timeline import Clock, guess_omitted, place_levels


@dataclass(frozen=True, eq=False)
class _Path:
    event_time: Mapping[str, float]
    """By the term's name."""
    notices: list[Notice]
    reference_term: str | None = None
    """The reference period's term, where the model made one and then dropped it."""
    strays: Collection[str] = ()


def record_from_model(
    model: Any, terms: str | Mapping[str, float] | None, reference: float, start: Any
) -> Record:
    """The arguments are those of ``EventStudy.from_model``."""
    clock = Clock.of(start, reference)
    if is_from_diff_diff(model):
        if terms is not None:
            raise ArgumentError("A diff-diff model names its own event times; leave terms= out.")
        return record_from_diff_diff(model, clock)
    averaged = is_saturated(model) and terms is None
    regression = average_cohorts(model) if averaged else read_regression(model)
    if isinstance(terms, Mapping):
        path = _stated_path(regression, terms, clock)
    else:
        path = _named_path(regression, terms, clock)
    path = _identified(path, regression, clock)
    rows = [regression.names.index(name) for name in path.event_time]
    record = record_from_arrays(
        list(path.event_time.values()),
        regression.estimate[rows],
        regression.covariance[np.ix_(rows, rows)],
        reference,
        regression.df,
        regression.outcome,
        is_reference_known=True,
    )
    return replace(record, notices=(*record.notices, *regression.notices, *path.notices))


def _named_path(regression: Regression, containing: str | None, clock: Clock) -> _Path:
    family = event_family(regression, containing, clock)
    omitted, notices = family.omitted, list[Notice]()
    if omitted is None:
        omitted, notices = guess_omitted(family.levels.values(), clock)
    timeline = place_levels(family.levels.values(), omitted, clock)
    if family.strays:
        text = (
            f"Left out, as a code for the never treated and no period: {listed(family.strays)}. If "
            "it is one, pass terms= a mapping from names to event times."
        )
        notices.append(Notice("stray_levels", text))
    own = [name for name in regression.dropped if family.levels.get(name) == omitted]
    return _Path(
        event_time={
            name: timeline.event_time[key] for name, key in family.levels.items() if name not in own
        },
        notices=notices + timeline.notices,
        reference_term=next(iter(own), None),
        strays=family.strays,
    )


def _stated_path(regression: Regression, terms: Mapping[str, Any], clock: Clock) -> _Path:
    if absent := [name for name in terms if name not in (*regression.names, *regression.dropped)]:
        raise ArgumentError(
            f"The model has no term {listed(absent)}. Terms: {listed(regression.names)}."
        )
    levels = {name: key for name, value in terms.items() if (key := clock.key(value)) is not None}
    if unread := [value for name, value in terms.items() if name not in levels]:
        raise ArgumentError(
            f"terms= maps a name to {unread[0]!r}, which is no event time, and no period like "
            f"start={clock.label(clock.start)}."
        )
    times = {name: key - clock.start for name, key in levels.items()}
    doubts = guessed_reference_notices(np.array(list(times.values())), clock.reference)
    # A mapping may pick a few terms, so its periods are counted only where distances cannot serve.
    are_waves = doubts and clock.is_calendar and clock.start in levels.values()
    if not (are_waves or clock.scale == "date"):
        return _Path(times, doubts)
    omitted, notices = guess_omitted(levels.values(), clock)
    timeline = place_levels(levels.values(), omitted, clock)
    times = {name: timeline.event_time[key] for name, key in levels.items()}
    return _Path(times, notices + timeline.notices)


def _identified(path: _Path, regression: Regression, clock: Clock) -> _Path:
    """Without the terms that collinearity leaves open. It must leave an effect."""
    unidentified = regression.unidentified(path.reference_term)
    lost = [name for name in path.event_time if name in unidentified]
    kept = {name: time for name, time in path.event_time.items() if name not in unidentified}
    unchecked = [
        name
        for name, absorbing in regression.dropped.items()
        if absorbing is None and name != path.reference_term and name not in path.strays
    ]
    has_effect = any(time >= max(0, clock.reference + 1) for time in kept.values())
    if lost and (not has_effect or set(lost) & set(unchecked)):
        raise ArgumentError(
            f"The model's path is not identified: the terms {listed(lost, 4)} are collinear with "
            "others, so their values are arbitrary. That happens without never-treated units, "
            "with a term for the reference period, and with a trend or treatment dummy beside the "
            "event times. Remove the cause, or fit the panel with event_study, which takes "
            "controls='not_yet'."
        )
    notices = list(path.notices)
    if lost:
        text = f"Left out, as collinear with other terms or fixed effects: {listed(lost)}."
        notices.append(Notice("event_times_left_out", text))
    if unchecked:
        text = (
            f"The model dropped {listed(unchecked, 4)} as collinear, and keeps too little to tell "
            "whether its path is still identified. Fit it without the redundant terms."
        )
        notices.append(Notice("collinear_terms", text))
    return replace(path, event_time=kept, notices=notices)

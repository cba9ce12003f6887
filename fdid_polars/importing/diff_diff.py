"""Event studies of the package diff-diff, through its EventStudyResults."""

from __future__ import annotations

from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.notices import Notice
from fdid_polars.base.record import Record
from fdid_polars.importing.arrays import record_from_arrays
from fdid_polars.importing.timeline import Clock, is_even, place_levels, uneven_label_notices

_AGAINST_ONE_PERIOD = ("SunAbraham", "MultiPeriodDiD", "TwoWayFixedEffects")
_INSTEAD = "Fit CallawaySantAnna(base_period='universal'), or the panel with event_study."


def is_from_diff_diff(model: Any) -> bool:
    return type(model).__module__.partition(".")[0] == "diff_diff"


def record_from_diff_diff(model: Any, clock: Clock) -> Record:
    """The model marks its own reference period, so the caller's can only confirm it."""
    study = _event_study(model)
    _check(study)
    place = _calendar_times if study.time_scale == "calendar" else _relative_times
    times, notices = place(study, clock)
    own = float(times[study.is_reference][0])
    if clock.reference not in (-1, own):
        raise ArgumentError(
            f"This model is measured against event time {own:g}, not "
            f"reference={clock.reference:g}. Leave reference= out."
        )
    labels = list(study.event_time)
    rows = np.array([labels.index(label) for label in study.vcov_index])
    kept = np.isfinite(study.att[rows]) & ~study.is_reference[rows]
    rows, covariance = rows[kept], study.vcov[np.ix_(kept, kept)]
    dfs = study.df[rows][np.isfinite(study.df[rows])]
    df = float(dfs.min()) if len(dfs) else None
    record = record_from_arrays(
        times[rows], study.att[rows], covariance, own, df, None, is_reference_known=True
    )
    return replace(record, notices=(*record.notices, *notices, *_notices(study, own, len(rows))))


def _event_study(model: Any) -> Any:
    if hasattr(model, "is_reference"):
        return model
    try:
        if hasattr(model, "aggregate"):
            return model.aggregate("event_study")
        # Sun and Abraham's and the multi-period results have no public way there.
        return import_module("diff_diff.results_base").build_event_study_surface(model)
    except (AttributeError, NotImplementedError, TypeError, ValueError) as error:
        raise ArgumentError(
            f"This {type(model).__name__} is not a fitted event study of diff-diff 3.13 or later "
            f"({error}). {_INSTEAD}"
        ) from error


def _check(study: Any) -> None:
    if study.base_period == "varying":
        fault = "compares each period before treatment with the one before, not with one reference"
    elif study.is_reference.sum() != 1 or len(study.reference_event_times or ()) > 1:
        fault = "does not measure its estimates against one reference period"
    elif study.vcov is None:
        fault = "holds no covariance of its estimates, and bands cannot be made from errors alone"
    else:
        return
    raise ArgumentError(f"This model {fault}. {_INSTEAD}")


def _relative_times(study: Any, clock: Clock) -> tuple[Floats, list[Notice]]:
    """diff-diff subtracts the adoption date, so waves that are two years apart get even times."""
    levels = np.asarray(study.event_time, dtype=float) - clock.start
    omitted = float(levels[study.is_reference][0])
    keeps_units = clock.reference == omitted or not is_even(np.sort(levels))
    steps_before = float(np.sum(levels < omitted) - np.sum(levels < 0))
    own_clock = Clock(0, "number", omitted if keeps_units else steps_before)
    timeline = place_levels(levels.tolist(), omitted, own_clock)
    return np.array([timeline.event_time[level] for level in levels.tolist()]), timeline.notices


def _calendar_times(study: Any, clock: Clock) -> tuple[Floats, list[Notice]]:
    labels = list(study.event_time)
    if study.post_periods:
        treated = [place for place, one in enumerate(labels) if one in study.post_periods]
    else:
        treated = [place for place, one in enumerate(labels) if clock.key(one) == clock.start]
    if not treated:
        raise ArgumentError("This model has calendar periods; pass the first treated as start=.")
    return np.arange(len(labels), dtype=float) - min(treated), uneven_label_notices(labels)


def _notices(study: Any, reference: float, estimates: int) -> list[Notice]:
    notices = []
    if study.base_period is None and not str(study.source).startswith(_AGAINST_ONE_PERIOD):
        text = (
            f"The estimates of {study.source} may not be differences from event time "
            f"{reference:g}, as reference bands and robust intervals assume. {_INSTEAD}"
        )
        notices.append(Notice("other_baseline", text))
    if missing := len(study.event_time) - 1 - estimates:
        text = (
            f"The model has no estimate or covariance for {missing} of its event times; left out. "
            "If it dropped them as collinear, the others may not be identified."
        )
        notices.append(Notice("event_times_left_out", text))
    return notices

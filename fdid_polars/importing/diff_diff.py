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

_AGAINST_ONE_PERIOD = ("SunAbraham", "MultiPeriodDiD", "TwoWayFixedEffects")
_INSTEAD = "Fit CallawaySantAnna(base_period='universal'), or the panel with event_study."


def is_from_diff_diff(model: Any) -> bool:
    return type(model).__module__.partition(".")[0] == "diff_diff"


def record_from_diff_diff(model: Any, reference: float, start: float) -> Record:
    """The model marks its own reference period, so ``reference`` can only confirm it."""
    study = _event_study(model)
    _check(study)
    labels, times = list(study.event_time), _event_times(study, start)
    own = float(times[study.is_reference][0])
    if reference not in (-1, own):
        raise ArgumentError(
            f"This model is measured against event time {own:g}, not reference={reference!r}. "
            "Leave reference= out."
        )
    rows = np.array([labels.index(label) for label in study.vcov_index])
    kept = np.isfinite(study.att[rows]) & ~study.is_reference[rows]
    rows, covariance = rows[kept], study.vcov[np.ix_(kept, kept)]
    dfs = study.df[rows][np.isfinite(study.df[rows])]
    df = float(dfs.min()) if len(dfs) else None
    record = record_from_arrays(times[rows], study.att[rows], covariance, own, df, None)
    return replace(record, notices=(*record.notices, *_notices(study, own, len(rows))))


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


def _event_times(study: Any, start: float) -> Floats:
    if study.time_scale != "calendar":
        return np.asarray(study.event_time - start, dtype=float)
    labels = list(study.event_time)
    treated = [labels.index(one) for one in study.post_periods or [start] if one in labels]
    if not treated:
        raise ArgumentError("This model has calendar periods; pass the first treated as start=.")
    return np.asarray(np.arange(len(labels)) - min(treated), dtype=float)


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
            f"The model has no estimate or covariance for {missing} of its event times; left out."
        )
        notices.append(Notice("event_times_left_out", text))
    return notices

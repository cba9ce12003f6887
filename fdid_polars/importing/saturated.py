"""pyfixest's saturated event study, whose paths by cohort are averaged into one."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.phrases import joined
from fdid_polars.importing.regressions import Regression, read_regression

_TIME, _COHORT = "rel_time", "first_treated_period"
_TERM = re.compile(rf"{_TIME}::(?P<time>[^:]+):{_COHORT}::(?P<cohort>[^:]+)")
_REFERENCE = -1.0


def is_saturated(model: Any) -> bool:
    return getattr(model, "_method", None) == "saturated"


def average_cohorts(model: Any) -> Regression:
    """Weight cohorts by their rows at each event time, as the model's ``aggregate`` does."""
    regression = read_regression(model)
    treated = model._data[model._data[_COHORT] > 0]
    rows: dict[tuple[float, float], int] = treated.groupby([_TIME, _COHORT]).size().to_dict()
    unidentified = regression.unidentified()
    places = {
        (float(term["time"]), float(term["cohort"])): place
        for place, name in enumerate(regression.names)
        if name not in unidentified and (term := _TERM.fullmatch(name))
    }
    cells = [(time, cohort) for time, cohort in rows if time != _REFERENCE]
    if lost := sorted({cohort for time, cohort in cells if (time, cohort) not in places}):
        raise ArgumentError(
            f"The path of cohort {joined([f'{cohort:.0f}' for cohort in lost])} is not identified: "
            "some of its terms are collinear, as when it lacks event time -1 or untreated units "
            "beside it. Leave it out, or fit the panel with event_study."
        )
    times = sorted({time for time, _ in cells})
    shares = np.zeros((len(times), len(regression.names)))
    for time, cohort in cells:
        shares[times.index(time), places[time, cohort]] = rows[time, cohort]
    shares /= shares.sum(axis=1, keepdims=True)
    return Regression(
        names=[f"{_TIME}::{time}" for time in times],
        estimate=shares @ regression.estimate,
        covariance=shares @ regression.covariance @ shares.T,
        df=regression.df,
        outcome=regression.outcome,
        factors=[[_REFERENCE, *times]],
    )

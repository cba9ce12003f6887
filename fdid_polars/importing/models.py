"""Event study coefficients from a fitted pyfixest or statsmodels model, found by their names."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import joined, listed
from fdid_polars.base.record import Record
from fdid_polars.importing.arrays import record_from_arrays
from fdid_polars.importing.diff_diff import is_from_diff_diff, record_from_diff_diff

# A factor's level, as patsy and formulaic ("[T.-3]") or pyfixest ("::-3") write it.
_LEVEL = re.compile(r"(?:(?<=\[T\.)|(?<=\[)|(?<=::))-?\d+(?:\.\d+)?(?=\]|:|$)")


def record_from_model(
    model: Any, terms: str | Mapping[str, float] | None, reference: float, start: float
) -> Record:
    if is_from_diff_diff(model):
        if terms is not None:
            raise ArgumentError("A diff-diff model names its own event times; leave terms= out.")
        return record_from_diff_diff(model, reference, start)
    names, estimate, covariance, df, outcome = _parts(model)
    notices = []
    if isinstance(terms, Mapping):
        times = dict(terms)
        if absent := [name for name in times if name not in names]:
            raise ArgumentError(f"The model has no term {listed(absent)}. Terms: {listed(names)}.")
    else:
        times = _event_terms(names, terms, reference + start)
        notices = _check_holes(sorted(times.values()), reference, start)
    rows = [names.index(name) for name in times]
    event_time = np.array(list(times.values()), dtype=float) - start
    record = record_from_arrays(
        event_time, estimate[rows], covariance[np.ix_(rows, rows)], reference, df, outcome
    )
    return replace(record, notices=(*record.notices, *notices))


def _check_holes(levels: list[float], reference: float, start: float) -> list[Notice]:
    """A regression omits its reference, so a hole elsewhere means that the reference is wrong."""
    omitted, steps = reference + start, np.diff(levels)
    if len(levels) < 3 or (levels[0] < omitted and omitted not in levels):
        return []
    holes = [levels[place] + steps.min() for place in np.flatnonzero(steps > 1.5 * steps.min())]
    if not holes:
        return []
    text = (
        f"The levels run from {levels[0]:g} to {levels[-1]:g} without "
        f"{joined([f'{hole:g}' for hole in holes])}, so the model seems to be measured against "
        f"{'that' if len(holes) == 1 else 'one of those'}, and not against {omitted:g}. If "
        f"{holes[0]:g} is the last period before treatment, pass start={holes[0] - reference:g}; "
        "else set reference= too, or pass terms= a mapping from names to event times."
    )
    if len(holes) == 1:
        raise ArgumentError(text)
    return [Notice("uneven_levels", text)]  # They may just as well be bins.


def _parts(model: Any) -> tuple[list[str], Any, Any, float | None, str | None]:
    if hasattr(model, "coef") and hasattr(model, "_vcov"):
        estimate = model.coef()
        df = getattr(model, "_df_t", None)
        names, covariance, outcome = estimate.index, model._vcov, getattr(model, "_depvar", None)
    elif hasattr(model, "params") and hasattr(model, "cov_params"):
        estimate, covariance = model.params, model.cov_params()
        df = getattr(model, "df_resid_inference", model.df_resid) if model.use_t else None
        names, outcome = model.model.exog_names, model.model.endog_names
    else:
        raise ArgumentError(
            f"A {type(model).__name__} is not one fitted pyfixest, statsmodels or diff-diff model. "
            "Pass one, or give its numbers to EventStudy.from_estimates."
        )
    return list(map(str, names)), np.asarray(estimate), np.asarray(covariance), df, outcome


def _event_terms(names: list[str], containing: str | None, omitted: float) -> dict[str, float]:
    """The one family of factor levels that surrounds, or directly follows, the omitted period."""
    families: dict[str, dict[str, float]] = {}
    for name in names:
        if containing is None or containing in name:
            for level in _LEVEL.finditer(name):
                family = f"{name[: level.start()]}*{name[level.end() :]}"
                families.setdefault(family, {})[name] = float(level[0])
    fitting = {
        family: levels
        for family, levels in families.items()
        if min(levels.values()) - 1 <= omitted < max(levels.values())
    }
    if len(fitting) == 1:
        return next(iter(fitting.values()))
    if fitting:
        raise ArgumentError(
            f"Several sets of terms could be the event study: {listed(fitting)}. Pass terms= some "
            "text that only its names contain, or a mapping from names to event times."
        )
    raise ArgumentError(
        f"No set of terms has levels around the reference period {omitted:g}. Terms: "
        f"{listed(names)}. Check reference=; pass start= if the levels are calendar periods; or "
        "pass terms= a mapping from names to event times."
    )

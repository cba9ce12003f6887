"""Reasons to distrust the standard errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.cluster_notices import TOO_SMALL
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, counted, joined
from fdid_polars.base.record import SmallSample
from fdid_polars.design.sides import Pool, Side
from fdid_polars.estimate.census import OutcomeProfile, WildValue
from fdid_polars.estimate.curves import Curve
from fdid_polars.estimate.tallies import CurveSums

_DOMINANT = 0.5
_ABSURD = 1e5
"""In typical distances. The rough part of such a value may miss the true one by far."""


def lone_notices(cohorts: Sequence[CurveSums], small: SmallSample | None) -> list[Notice]:
    periods = cohorts[0].curve.cells.layout.periods
    lone = [periods.label(one.curve.cohorts[0]) for one in cohorts if one.draws.treated == 1]
    if small is None or small.kind == "pooled" or not lone or len(cohorts) == 1:
        return []
    text = (
        f"Only one treated {small.noun} is in cohort {joined(lone)}. Its own noise cannot be "
        "estimated, so that cohort's standard errors are too small."
    )
    return [Notice("lone_cohort", text)]


def assumption_notices(curve: Curve) -> list[Notice]:
    options = curve.cells.layout.options
    if options.errors == "pooled":
        text = (
            f"{argument('errors', 'pooled')} assumes that a treated cluster is as noisy as a "
            "control cluster. If the treated are noisier, as smaller ones are, "
            f"{TOO_SMALL}."
        )
        return [Notice("pooled_errors", text)]
    if options.cohort_covariance == "shared" or len(curve.cohorts) == 1:
        return []
    text = (
        f"{argument('cohort_covariance', 'independent')} ignores that the cohorts share their "
        "controls, so standard errors are usually too small. The default, 'shared', does not."
    )
    return [Notice("independent_cohorts", text)]


def wild_notices(
    curve: Curve, profile: OutcomeProfile, variance: Floats, outcome: str
) -> list[Notice]:
    """``variance`` is by the curve's columns."""
    layout, found, values = curve.cells.layout, [], []
    for (period, _), wild in sorted(profile.wild.items()):
        part = _variance_from(curve, period, wild) * curve.slope**2
        least = variance * (_DOMINANT if wild.distance < _ABSURD else 1e-3)
        if (offsets := curve.offsets[(part > least) & (variance > 0)]).size:
            times = [f"{layout.event_times[offset]:g}" for offset in offsets.tolist()]
            when = f"in {layout.periods.label(period)}"
            found.append(f"{when} (event time {joined(times, 6)})")
            rows = "" if layout.options.min_cell else f" ({counted(wild.rows, 'row')})"
            values.append(f"{wild.value:.12g} {when}{rows}")
    if not found:
        return []
    text = (
        f"One value of {outcome!r} lies far from the others and dominates the variance "
        f"{joined(found, 4)}. If it is a code for missing, set it to null."
    )
    return [Notice("dominant_value", text, _detail=f"It is {joined(values, 4)}.")]


def _variance_from(curve: Curve, period: int, wild: WildValue) -> Floats:
    """By column, roughly what these rows add to the variance."""
    cells, design = curve.cells, curve.cells.design
    now, base = (cells.table[name].to_numpy() for name in ("period", "base"))
    enters = (now == period) * 1.0 - (base == period)
    levers = {Pool.TREATED: enters / cells.treated_now.weight}
    for contrast in design.contrasts:
        weight = cells.sums.moments(contrast, Side(contrast.controls)).weight
        levers[contrast.controls] = -contrast.sign * enters / np.where(weight > 0, weight, np.inf)
    variance = np.zeros(curve.width)
    for group, square in wild.squares.items():
        lever = np.zeros(len(cells))
        places = cells.layout.pools.filter(group=group).select("arm", "pool", "last_period")
        for arm, pool, last_period in places.rows():
            lever += levers[Pool(pool)] * ((cells.arm == arm) & (now <= last_period))
        variance += curve.average(lever[curve.own]) ** 2 * square
    return variance

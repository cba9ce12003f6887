"""Reasons to distrust the standard errors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.cluster_notices import TOO_SMALL
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, counted, joined
from fdid_polars.base.record import SmallSample
from fdid_polars.estimate.cells import STUDY, Cells
from fdid_polars.estimate.outcomes import OutcomeProfile, WildValue
from fdid_polars.estimate.refusals import draws_noun
from fdid_polars.kernels.cells import CONTROLS, TREATED

_DOMINANT = 0.5
_ABSURD = 1e5
"""In typical distances. The rough part of such a value may miss the true one by far."""


def with_counts(small: SmallSample, cells: Cells, index: int, sizes: Floats) -> SmallSample:
    options, controls = cells.layout.options, sizes[cells.members(index), CONTROLS].min()
    return replace(
        small,
        noun=draws_noun(options) if options.cluster is None else "cluster",
        n_treated=int(sizes[index, TREATED]),
        n_controls=0 if cells.layout.dose_varies else int(controls),
    )


def lone_notices(
    cells: Cells, index: int, sizes: Floats, small: SmallSample | None
) -> list[Notice]:
    members = cells.members(index)
    lone = [cells.layout.label(one) for one in members if sizes[one, TREATED] == 1]
    if small is None or small.kind == "pooled" or not lone or len(members) == 1:
        return []
    text = (
        f"Only one treated {small.noun} is in cohort {joined(lone)}. Its own noise cannot be "
        "estimated, so that cohort's standard errors are too small."
    )
    return [Notice("lone_cohort", text)]


def assumption_notices(cells: Cells, index: int) -> list[Notice]:
    options = cells.layout.options
    if options.errors == "pooled":
        text = (
            f"{argument('errors', 'pooled')} assumes that a treated cluster is as noisy as a "
            "control cluster. If the treated are noisier, as smaller ones are, "
            f"{TOO_SMALL}."
        )
        return [Notice("pooled_errors", text)]
    if options.cohort_covariance == "shared" or len(cells.members(index)) == 1:
        return []
    text = (
        f"{argument('cohort_covariance', 'independent')} ignores that the cohorts share their "
        "controls, so standard errors are usually too small. The default, 'shared', does not."
    )
    return [Notice("independent_cohorts", text)]


def wild_notices(
    cells: Cells, index: int, profile: OutcomeProfile, variance: Floats, outcome: str
) -> list[Notice]:
    layout, columns, found = cells.layout, cells.columns(index), []
    for (period, _), wild in sorted(profile.wild.items()):
        part = _variance_from(cells, index, period, wild)[columns]
        least = variance * (_DOMINANT if wild.distance < _ABSURD else 1e-3)
        if (times := layout.event_time[columns][(part > least) & (variance > 0)]).size:
            found.append(
                f"{wild.value:.12g} in {layout.periods.label(period)} "
                f"({counted(wild.rows, 'row')}; "
                f"event time {joined([f'{time:g}' for time in times], 6)})"
            )
    if not found:
        return []
    text = (
        f"One value of {outcome!r} lies far from the others and dominates the variance: "
        f"{joined(found, 4)}. If it is a code for missing, set it to null."
    )
    return [Notice("dominant_value", text)]


def _variance_from(cells: Cells, index: int, period: int, wild: WildValue) -> Floats:
    """By event time, roughly what these rows add to the variance."""
    grid, offsets = cells.layout.grid, cells.layout.offsets
    weights = cells.moments.gram[..., 0, 0].mean(axis=1)
    variance = np.zeros(len(offsets))
    for group, square in wild.squares.items():
        lever = np.zeros(len(offsets))
        for member in cells.members(index):
            cohort = grid.cohorts[member]
            serves = (grid.first_control[member] <= group) & (group <= grid.last_control[member])
            sign = (offsets + cohort == period) * 1.0 - (grid.references[member] == period)
            side = TREATED if group == cohort else CONTROLS
            enters = cells.used[member] & (serves | (side == TREATED))
            share = cells.share[member] if index == STUDY else 1.0
            lever += np.where(enters, sign * (1 - 2 * side) * share / weights[side, member], 0)
        variance += lever**2 * square
    return variance

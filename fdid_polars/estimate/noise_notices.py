"""Reasons to distrust the standard errors."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, counted, joined
from fdid_polars.base.record import SmallSample
from fdid_polars.estimate.cells import STUDY, Cells
from fdid_polars.estimate.estimators.identify import FEW
from fdid_polars.estimate.outcomes import OutcomeProfile, WildValue
from fdid_polars.estimate.refusals import draws_noun
from fdid_polars.kernels.cells import CONTROLS, TREATED

_TOO_SMALL = "standard errors are too small and bands too narrow"
_ALONE = 1.1
_DOMINANT = 0.5
_ABSURD = 1e5
"""In typical distances. The rough part of such a value may miss the true one by far."""


def few_notices(
    cells: Cells, index: int, sizes: Floats, event_time: Floats, small: SmallSample | None
) -> list[Notice]:
    """By the effective number of clusters, so that uneven weights and sizes count."""
    layout, options, members = cells.layout, cells.layout.options, cells.members(index)
    if small is None or options.errors == "pooled":
        return []
    noun = draws_noun(options) if options.cluster is None else "cluster"
    sides = {"treated": (int(sizes[index, TREATED]), small.treated)}
    if not layout.dose_varies:  # A dose that varies needs no controls.
        sides["control"] = (int(sizes[members, CONTROLS].min()), small.controls)
    texts = []
    for side, (count, effective) in sides.items():
        thin = effective < (FEW - 0.05 if options.errors == "sandwich" else _ALONE)
        times = joined([f"{time:g}" for time in event_time[thin]])
        if not thin.any():
            continue
        if options.errors != "sandwich":
            texts.append(
                f"In effect one {side} {noun} informs event time {times}. Its own noise cannot be "
                f"estimated, so there {_TOO_SMALL}."
            )
        elif count < FEW:
            amount = counted(count, f"{side} {noun}")
            texts.append(f"Only {amount}: with fewer than about {FEW}, {_TOO_SMALL}.")
        elif thin.sum() == len(thin) - 1:
            texts.append(
                f"The {count:,} {side} {noun}s weigh unevenly, or are seen in part, and count as "
                f"an effective {np.nanmin(effective):.1f}: with fewer than about {FEW}, "
                f"{_TOO_SMALL}."
            )
        else:
            texts.append(
                f"Fewer than {FEW} {side} {noun}s inform event time {times} in effect, so there "
                f"{_TOO_SMALL}."
            )
    if texts:
        ways = [argument("errors", "jackknife")] * (options.errors == "sandwich")
        ways = [argument("errors", "pooled")] if np.nanmax(small.treated) < _ALONE else ways
        texts[-1] += "".join(f" See {way}." for way in ways)
    lone = [layout.label(one) for one in members if sizes[one, TREATED] == 1]
    if lone and len(members) > 1:
        texts.append(
            f"Only one treated {noun} is in cohort {joined(lone)}. Its own noise cannot be "
            "estimated, so that cohort's standard errors are too small."
        )
        return [
            *(Notice("few_clusters", one) for one in texts[:-1]),
            Notice("lone_cohort", texts[-1]),
        ]
    return [Notice("few_clusters", text) for text in texts]


def assumption_notices(cells: Cells, index: int) -> list[Notice]:
    options = cells.layout.options
    if options.errors == "pooled":
        text = (
            f"{argument('errors', 'pooled')} assumes that a treated cluster is as noisy as a "
            "control cluster. If the treated are noisier, as smaller ones are, "
            f"{_TOO_SMALL}."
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

"""Outcomes that seldom change. A mean of few events is skewed, and its error moves with it."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.notices import Notice
from fdid_polars.design.sides import Pool, Side
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.census import OutcomeProfile
from fdid_polars.estimate.curves import Curve
from fdid_polars.estimate.layout import Layout
from fdid_polars.estimate.moments import EVENTS, ONES
from fdid_polars.estimate.refusals import draws_noun

FEW_EVENTS = 5
"""In one period. A panel's change has those of two."""
_RARE = 0.1
_MOST_COUNTED = 20_000
"""Units in a pool. More have enough events at all but the lowest rates, and would cost time."""


def pools_to_count(layout: Layout) -> frozenset[Pool]:
    most = _MOST_COUNTED * (len(layout.periods) if layout.design.cross_sections else 1)

    def units(pool: Pool) -> int:
        groups = {group for arm in layout.arms for group in layout.members(arm, pool)}
        return sum(layout.groups[group].units for group in groups)

    return frozenset(side.pool for side in layout.design.sides if units(side.pool) <= most)


def may_be_rare(cells: Cells, profile: OutcomeProfile) -> bool:
    """From moments alone: the usual outcome is 0, and those of the treated add up to little."""
    _, column = np.unique(cells.offset, return_inverse=True)
    events = np.bincount(column, cells.treated * np.abs(cells.treated_mean))
    return bool(np.nanmedian(profile.size) == 0 and events.mean() < 4 * FEW_EVENTS)


def rare_notices(curve: Curve, outcome: str) -> list[Notice]:
    cells, options = curve.cells, curve.cells.layout.options
    counted = [side for side in cells.design.sides if (side.number, EVENTS) in cells.sums.arrays]
    if not any(cells.sums.total(side, EVENTS).any() for side in counted):
        return []  # An outcome that never changes has a notice of its own.
    for side in counted:
        units, events = _per_event_time(curve, side)
        if events < FEW_EVENTS and events < _RARE * units:
            noun = f"{'treated' if side.pool is Pool.TREATED else 'control'} {draws_noun(options)}"
            text = (
                f"Outcome {outcome!r} is rare: in a period, fewer than {FEW_EVENTS} {noun}s have "
                "an event. Intervals and tests rest on a normal approximation that then fails, and "
                "they err too often. Use longer periods, or an outcome that is more common."
            )
            return [Notice("rare_outcome", text)]
    return []


def _per_event_time(curve: Curve, side: Side) -> tuple[float, float]:
    """A side's units and the events of one period, on average over event times."""
    sums = curve.cells.sums
    units, events = sums.units(side), sums.total(side, EVENTS)
    if curve.cells.design.cross_sections:
        events = np.minimum(events, units - sums.total(side, ONES))
    else:
        events = events / 2
    # Cohorts have their own treated units, but share their controls.
    combined = curve.total if side.pool is Pool.TREATED else curve.average
    return float(combined(units[curve.own]).mean()), float(combined(events[curve.own]).mean())

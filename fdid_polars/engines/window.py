"""Which cells enter the estimate, and what to tell the user about the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.errors import DesignError
from fdid_polars.base.phrases import joined
from fdid_polars.engines.layout import Layout

_SHORT_WINDOW = 0.5


@dataclass(frozen=True, eq=False)
class Selection:
    used: Mask
    left_out: dict[int, str]
    """Why each cohort that is not estimated is not, by its index."""
    warnings: list[str]


def select_cells(layout: Layout, units: Floats) -> Selection:
    """Apply the window to cells with these numbers of treated and control units."""
    possible = np.zeros(layout.shape, dtype=bool)
    for index, span in enumerate(layout.spans):
        possible[index, span] = True
    possible[:, layout.reference] = False
    first = layout.groups[layout.cohorts[0]]
    dose_varies = first.lowest[-1] < first.highest[-1]
    filled = possible & (units[0] > 0) & (units.sum(axis=0) > 1) & ((units[1] > 0) | dose_varies)
    post = layout.offsets >= 0
    window = layout.design.window

    left_out = {}
    for index in range(len(filled)):
        if not (filled[index] if window == "all" else filled[index, post]).any():
            left_out[index] = _no_cells(layout, index, units[:, index])
    if not filled[:, post].any():
        causes = [
            f"cohort {layout.label(index)} {_no_cells(layout, index, units[:, index])}"
            for index in range(len(filled))
        ]
        raise DesignError(
            f"No effect after treatment can be estimated: {joined(causes, 5)}. Treated and control "
            "units must be observed in the period before treatment and in a later one."
        )
    kept = np.array([index not in left_out for index in range(len(filled))])
    wanted = filled[kept].any(axis=0)
    if window == "common":
        wanted = filled[kept].all(axis=0)
        if not wanted[post].any():
            raise DesignError("The cohorts share no event time after treatment; use window='all'.")
    elif window != "all":
        wanted = filled.any(axis=0)
        for index in np.flatnonzero(kept & (wanted & ~filled).any(axis=1)).tolist():
            left_out[index] = "does not cover the window"
            kept[index] = False
        if not kept.any():
            raise DesignError(
                f"No cohort covers window=({window[0]:g}, {window[1]:g}) with treated and control "
                "units at every event time. Narrow the window, or use window='all'."
            )
    used = filled & kept[:, None] & wanted

    warnings = [
        f"Left out, because {'it' if len(labels) == 1 else 'each'} {reason}: "
        f"cohort{'s' * (len(labels) > 1)} {joined(labels)}."
        for reason in dict.fromkeys(left_out.values())
        if (labels := [layout.label(index) for index, why in left_out.items() if why == reason])
    ]
    # Elsewhere a hole costs an estimate, except where the common window ends anyway.
    holes = possible & ~filled
    holes &= kept[:, None] & (possible[kept].all(axis=0) if window == "common" else True)
    if not isinstance(window, str):
        holes |= possible & ~filled & (units[0] == 0)
    warnings += _empty_cells(layout, holes, units)
    if window == "common" and wanted.sum() < _SHORT_WINDOW * filled[kept].any(axis=0).sum():
        warnings.append(
            f"The window common to all cohorts, {_reach(layout, wanted)}, is much shorter than "
            f"the data, {_reach(layout, filled[kept].any(axis=0))}. window=(lo, hi) keeps the "
            "cohorts that cover a range, and window='all' uses every cohort wherever it is seen."
        )
    return Selection(used, left_out, warnings)


def _no_cells(layout: Layout, index: int, units: Floats) -> str:
    if not layout.control_groups(layout.cohorts[index]) and not layout.design.one_date:
        return "has no later cohort to serve as its controls"
    if not units[0, layout.reference]:
        return "has no unit observed at its reference period"
    if not units[0, layout.offsets >= 0].any():
        return "has no unit observed both at its reference period and after it"
    return "has no control observed both at its reference period and after it"


def _empty_cells(layout: Layout, holes: Mask, units: Floats) -> list[str]:
    warnings = []
    no_treated = units[0] == 0
    for cause, empty in (("treated", holes & no_treated), ("control", holes & ~no_treated)):
        cells = [
            f"cohort {layout.label(index)} at event time "
            + joined([f"{time:g}" for time in layout.event_time[row]], 6)
            for index, row in enumerate(empty)
            if row.any()
        ]
        if cells:
            rest = f"; and {len(cells) - 6} more cohorts" if len(cells) > 6 else ""
            warnings.append(
                f"Empty cells are skipped: no {cause} unit is observed at both the period and "
                f"the reference period for {'; '.join(cells[:6])}{rest}."
            )
    return warnings


def _reach(layout: Layout, columns: Mask) -> str:
    times = [*layout.event_time[columns], layout.event_time[layout.reference]]
    return f"{min(times):g} to {max(times):g}"

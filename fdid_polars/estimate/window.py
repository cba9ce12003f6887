"""Which cells enter the estimate, as ``lazy.design`` decides, and what to say of the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.errors import DesignError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, either, joined
from fdid_polars.estimate.layout import Layout
from fdid_polars.estimate.refusals import window_text
from fdid_polars.lazy import design

_SHORT_WINDOW = 0.5
_OUTSIDE = "does not cover the window"
_ALL = argument("window", "all")


@dataclass(frozen=True, eq=False)
class Selection:
    used: Mask
    left_out: dict[int, str]
    """By group, why a cohort is not estimated."""
    notices: list[Notice]


def select_cells(layout: Layout, units: Floats) -> Selection:
    """Apply the window to cells with these numbers of treated and control units."""
    window, cohorts = layout.options.window, layout.grid.cohorts
    counted = layout.table.with_columns(
        treated=layout.by_row(units[0]), controls=layout.by_row(units[1]), varies=layout.dose_varies
    )
    steps = design.apply_window(counted.lazy(), window).collect(engine="in-memory")
    filled, counts, kept, used = (
        layout.by_cell(steps[name]) for name in ("filled", "counts", "kept", "used")
    )
    counts, kept = counts.max(axis=1), kept.max(axis=1)
    _check_effects(layout, units, filled, used)

    early = (group for group in sorted(layout.groups) if group < cohorts[0])
    left_out = dict.fromkeys(early, "starts too early to have the reference period")
    for index in np.flatnonzero(~kept).tolist():
        left_out[cohorts[index]] = _OUTSIDE if counts[index] else _no_cells(layout, index, units)
    notices = _left_out_notices(layout, left_out)
    # Elsewhere a hole costs an estimate, except where the common window ends anyway.
    possible = layout.possible
    holes = possible & ~filled & kept[:, None]
    if window == "common":
        holes &= possible[kept].all(axis=0)
    elif window != "all":
        holes |= possible & ~filled & (units[0] == 0)
    notices += _empty_cells(layout, holes, units)
    wanted, seen = used.max(axis=0), filled[kept].max(axis=0)
    if window == "common" and wanted.sum() < _SHORT_WINDOW * seen.sum():
        text = (
            f"The window common to all cohorts, {_reach(layout, wanted)}, is much shorter than "
            f"the data, {_reach(layout, seen)}. {either('window=(lo, hi)', '--window LO HI')} "
            f"keeps the cohorts that cover a range, and {_ALL} uses every cohort wherever it is "
            "seen."
        )
        notices.append(Notice("short_window", text))
    return Selection(used, left_out, notices)


def _check_effects(layout: Layout, units: Floats, filled: Mask, used: Mask) -> None:
    post = layout.offsets >= 0
    if not filled[:, post].any():
        causes = [
            f"cohort {layout.label(index)} {_no_cells(layout, index, units)}"
            for index in range(len(filled))
        ]
        raise DesignError(
            f"No effect after treatment can be estimated: {joined(causes, 5)}. Treated and control "
            "units must be observed in the period before treatment and in a later one."
        )
    if used[:, post].any():
        return
    if layout.options.window == "common":
        raise DesignError(f"The cohorts share no event time after treatment; use {_ALL}.")
    raise DesignError(
        f"No cohort covers {window_text(layout.options)} with treated and control units at every "
        f"event time. Narrow the window, or use {_ALL}."
    )


def _left_out_notices(layout: Layout, left_out: dict[int, str]) -> list[Notice]:
    notices = []
    for reason in dict.fromkeys(left_out.values()):
        labels = [layout.periods.label(group) for group, why in left_out.items() if why == reason]
        text = (
            f"Left out, because {'it' if len(labels) == 1 else 'each'} {reason}: "
            f"cohort{'s' * (len(labels) > 1)} {joined(labels)}."
        )
        if reason == _OUTSIDE:
            low, high = layout.options.window[0], layout.options.window[1]
            crop = either(f"study.between({low:g}, {high:g})", f"--between {low:g} {high:g}")
            text += f" To keep every cohort, fit with {_ALL} and crop with {crop}."
        notices.append(Notice("cohorts_left_out", text))
    return notices


def _no_cells(layout: Layout, index: int, units: Floats) -> str:
    if not layout.control_groups(index) and not layout.options.one_date:
        return "has no later cohort to serve as its controls"
    if not units[0, index, layout.reference]:
        return "has no unit observed at its reference period"
    if not units[0, index, layout.offsets >= 0].any():
        return "has no unit observed both at its reference period and after it"
    return "has no control observed both at its reference period and after it"


def _empty_cells(layout: Layout, holes: Mask, units: Floats) -> list[Notice]:
    notices = []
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
            text = (
                f"Empty cells are skipped: no {cause} unit is observed at both the period and "
                f"the reference period for {'; '.join(cells[:6])}{rest}."
            )
            notices.append(Notice("empty_cells", text))
    return notices


def _reach(layout: Layout, columns: Mask) -> str:
    times = [*layout.event_time[columns], layout.event_time[layout.reference]]
    return f"{min(times):g} to {max(times):g}"

"""Which cells enter the estimate, as ``design.window`` decides, and what to say of the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Mask
from fdid_polars.base.errors import DesignError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, either, joined
from fdid_polars.design.sides import Pool, Side
from fdid_polars.design.window import apply_window, has_comparison
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.layout import Layout
from fdid_polars.estimate.refusals import window_text

_SHORT_WINDOW = 0.5
_OUTSIDE = "does not cover the window"
_ALL = argument("window", "all")


@dataclass(frozen=True, eq=False)
class Selection:
    used: Mask
    left_out: dict[int, str]
    """By arm, why it is not estimated."""
    notices: list[Notice]


def select_cells(cells: Cells, skipped: Mask) -> Selection:
    """Apply the window to all of a layout's cells, but for those that cannot be estimated."""
    layout, window = cells.layout, cells.layout.options.window
    counted = cells.table.lazy().with_columns(
        treated=cells.treated, controls=cells.controls, varies=layout.dose is None
    )
    counted = counted.with_columns(
        compared=has_comparison(),
        filled=has_comparison(layout.options.min_cell or 1) & pl.Series(~skipped),
    )
    steps = apply_window(counted, window).collect(engine="in-memory")
    compared, filled, counts, kept, used = (
        steps[name].to_numpy() for name in ("compared", "filled", "counts", "kept", "used")
    )
    _check_effects(cells, compared, filled, used)

    left_out = dict.fromkeys(_early_groups(layout), "starts too early to have the reference period")
    for arm in dict.fromkeys(cells.arm[~kept].tolist()):
        covers_some = counts[cells.arm == arm].any()
        left_out[arm] = _OUTSIDE if covers_some else _no_cells(cells, arm, compared)
    notices = [
        *_left_out_notices(layout, left_out),
        *_empty_cells(cells, _holes(cells, compared, kept)),
        *_small_cells(cells, compared & ~filled & ~skipped),
    ]
    wanted, seen = set(cells.offset[used].tolist()), set(cells.offset[filled & kept].tolist())
    if window == "common" and len(wanted) < _SHORT_WINDOW * len(seen):
        text = (
            f"The window common to all cohorts, {_reach(layout, wanted)}, is much shorter than "
            f"the data, {_reach(layout, seen)}. {either('window=(lo, hi)', '--window LO HI')} "
            f"keeps the cohorts that cover a range, and {_ALL} uses every cohort wherever it is "
            "seen."
        )
        notices.append(Notice("short_window", text))
    return Selection(used, left_out, notices)


def _early_groups(layout: Layout) -> list[int]:
    return [
        group
        for group in sorted(layout.groups)
        if layout.cohort(group) + layout.options.reference < 0
        and not (layout.design.triple and layout.code.variant(group))
    ]


def _holes(cells: Cells, compared: Mask, kept: Mask) -> Mask:
    """The cells without a comparison that cost an estimate, or a cohort."""
    window, possible = cells.layout.options.window, ~cells.table["is_reference"].to_numpy()
    holes: Mask = possible & ~compared & kept
    if window == "common":  # Where some cohort's data end, the common window ends anyway.
        offsets, arms = np.unique(cells.offset[kept], return_counts=True)
        common = offsets[arms == len(set(cells.arm[kept].tolist()))]
        return np.asarray(holes & np.isin(cells.offset, common))
    return holes if window == "all" else np.asarray(holes | (possible & (cells.treated == 0)))


def _check_effects(cells: Cells, compared: Mask, filled: Mask, used: Mask) -> None:
    layout, post = cells.layout, cells.offset >= 0
    if not filled[post].any():
        causes = [
            f"cohort {layout.label(arm)} {_no_cells(cells, arm, compared)}" for arm in cells.arms
        ]
        raise DesignError(
            f"No effect after treatment can be estimated: {joined(causes, 5)}. Treated and control "
            "units must be observed in the period before treatment and in a later one."
        )
    if used[post].any():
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
        labels = [layout.label(arm) for arm, why in left_out.items() if why == reason]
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


def _no_cells(cells: Cells, arm: int, compared: Mask) -> str:
    layout, options = cells.layout, cells.layout.options
    own = cells.arm == arm
    post, at_risk = own & (cells.offset >= 0), " at risk and" * (options.at_risk is not None)
    if not layout.members(arm, Pool.CONTROLS) and not options.one_date:
        within = " within its control gap" * (options.control_gap is not None)
        return f"has no later cohort{within} to serve as its controls"
    if layout.design.triple and not all(
        layout.members(arm, contrast.controls) for contrast in layout.design.contrasts
    ):
        return "has no ineligible units with its date of treatment, or its controls have none"
    if compared[post].any():
        small = f"has fewer than {options.min_cell} treated or control units in every cell"
        return small if options.min_cell else "has no cell that can be estimated"
    treated = _unmatched_too(cells)
    if not treated[own & cells.table["is_reference"].to_numpy()].any():
        return f"has no unit{at_risk} observed at its reference period"
    if not treated[post].any():
        return f"has no unit{at_risk} observed both at its reference period and after it"
    where = " in its strata that is" * options.is_stratified
    return f"has no control{where}{at_risk} observed both at its reference period and after it"


def _unmatched_too(cells: Cells) -> Mask:
    """Whether each cell has treated units, be they without controls in their strata."""
    return np.asarray(cells.treated + cells.sums.total(Side(Pool.TREATED), "at risk") > 0)


def _empty_cells(cells: Cells, holes: Mask) -> list[Notice]:
    has_treated = _unmatched_too(cells)
    return [
        Notice(
            "empty_cells",
            f"Empty cells are skipped: no {cause} unit is observed at both the period and "
            f"the reference period for {cells.named(empty)}.",
        )
        for cause, empty in (("treated", holes & ~has_treated), ("control", holes & has_treated))
        if empty.any()
    ]


def _small_cells(cells: Cells, small: Mask) -> list[Notice]:
    if not small.any():
        return []
    fewest = cells.layout.options.min_cell
    text = (
        f"With {argument('min_cell', fewest)}, cells with fewer than {fewest} treated or control "
        f"units are left out: {cells.named(small)}."
    )
    return [Notice("small_cells", text)]


def _reach(layout: Layout, offsets: set[int]) -> str:
    times = [layout.event_times[offset] for offset in (*offsets, layout.options.reference)]
    return f"{min(times):g} to {max(times):g}"

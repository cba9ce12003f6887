"""Who was left out and why, and the warnings that do not depend on the engine."""

from __future__ import annotations

from collections import Counter

from fdid_polars.base.phrases import counted, joined
from fdid_polars.base.record import SampleCount
from fdid_polars.engines.identify import Cells
from fdid_polars.engines.scores import Usage
from fdid_polars.io import faults


def sample_counts(cells: Cells, usage: Usage, tally: faults.Tally) -> list[SampleCount]:
    layout = cells.layout
    reasons = Counter(
        {
            reason: count
            for (kind, reason), count in sorted(tally.items())
            if kind == faults.LEFT_OUT
        }
    )
    for group, census in sorted(layout.groups.items()):
        reason = "not observed at both a reference period and another period of the window"
        if group == layout.periods.never and layout.design.controls == "last":
            reason = "never treated, and controls='last'"
        elif group in layout.cohorts:
            index = layout.cohorts.index(group)
            if index in cells.selection.left_out:
                reason = f"cohort {layout.label(index)} {cells.selection.left_out[index]}"
        reasons[reason] += census.units - int(usage.by_group[group])
    counts = [SampleCount("used", "in at least one cell", int(usage.by_group.sum()))]
    counts += [SampleCount("left out", reason, count) for reason, count in (+reasons).items()]
    if missing := tally[faults.MISSING_OUTCOMES]:
        counts.append(SampleCount("missing", "unit-periods without an outcome", None, missing))
    return counts


def study_doubts(cells: Cells, sample: list[SampleCount], tally: faults.Tally) -> list[str]:
    layout = cells.layout
    doubts = []
    if layout.design.spacing == "observed" and (gap := layout.periods.first_gap()):
        doubts.append(
            f"Periods are uneven: there is a gap between {gap[0]} and {gap[1]}. Event time counts "
            "observed periods; for one start date, spacing='calendar' keeps true distances."
        )
    lost = [
        f"{counted(row.units or 0, 'unit')} ({row.reason})"
        for row in sample
        if row.status == "left out" and not row.reason.startswith("cohort ")
    ]
    if lost:
        doubts.append(f"Left out: {joined(lost)}.")
    return [*doubts, *cells.warnings]

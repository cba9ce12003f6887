"""Who was left out and why, and what else the data alone give cause to say."""

from __future__ import annotations

from collections import Counter

from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, counted, joined
from fdid_polars.base.record import SampleCount
from fdid_polars.estimate.adoption import UNKNOWN_DATE
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.eligibility import Counts
from fdid_polars.estimate.model import Usage
from fdid_polars.estimate.refusals import draws_noun
from fdid_polars.io import faults
from fdid_polars.io.adoption_notices import adoption_notices

USED = ("used", "in at least one cell")
_UNPAIRED = "not observed at both a reference period and another period of the window"
_OUTSIDE = "in a period outside the window"


def sample_counts(cells: Cells, usage: Usage, tally: faults.Tally) -> list[SampleCount]:
    layout, options = cells.layout, cells.layout.options
    reasons = Counter(
        {why: count for (kind, why), count in sorted(tally.items()) if kind == faults.LEFT_OUT}
    )
    for group, found in sorted(layout.groups.items()):
        reason = _OUTSIDE if options.cross_sections else _UNPAIRED
        if group == layout.periods.never and options.controls == "last":
            reason = "never treated, and controls='last'"
        elif group in cells.selection.left_out:
            reason = _cohort_reason(cells, group)
        reasons[reason] += found.units - int(usage.by_group[group])
    counts = [SampleCount(*USED, int(usage.by_group.sum()))]
    counts += [SampleCount("left out", reason, count) for reason, count in (+reasons).items()]
    if missing := tally[faults.MISSING_OUTCOMES]:
        counts.append(SampleCount("missing", "unit-periods without an outcome", None, missing))
    return counts


def data_notices(cells: Cells, sample: list[SampleCount], counts: Counts) -> list[Notice]:
    layout, options = cells.layout, cells.layout.options
    notices = [
        *layout.columns.notices,
        *faults.varying_notices(counts.tally, options),
        *adoption_notices(counts.tally, layout.periods, options),
    ]
    if options.spacing == "observed" and (gap := layout.periods.first_gap()):
        text = (
            f"Periods are uneven: there is a gap between {gap[0]} and {gap[1]}. Event time counts "
            f"observed periods; for one start date, {argument('spacing', 'calendar')} keeps true "
            "distances."
        )
        notices.append(Notice("uneven_periods", text))
    told = {_OUTSIDE, *(_cohort_reason(cells, group) for group in cells.selection.left_out)}
    lost = [
        f"{counted(row.units or 0, draws_noun(options))} ({row.reason})"
        for row in sample
        if row.status == "left out" and row.reason not in told
    ]
    if lost:
        notices.append(Notice("units_left_out", f"Left out: {joined(lost)}."))
    if unknown := counts.tally[faults.LEFT_OUT, UNKNOWN_DATE]:
        text = (
            f"The date of treatment is unknown for {counted(unknown, 'unit')}: column "
            f"{options.treated!r} has no value in the period before their first 1. They are left "
            f"out; if you know their dates, give all dates as {argument('first_treated')}."
        )
        notices.append(Notice("unknown_date", text))
    references = sorted({layout.grid.references[index] for index in cells.estimated})
    lacking = [
        f"{counted(int(counts.lacking[period]), 'unit')} in {layout.periods.label(period)}"
        for period in references
        if counts.lacking[period]
    ]
    if lacking:
        text = (
            f"A covariate or the weight is missing for {joined(lacking)}. With "
            f"{argument('baseline', 'reference')}, they are not in the cells that start from there."
        )
        notices.append(Notice("units_left_out", text))
    return notices


def _cohort_reason(cells: Cells, group: int) -> str:
    return f"cohort {cells.layout.periods.label(group)} {cells.selection.left_out[group]}"

"""The cells that a design could fill: cohorts by event times, and each cohort's controls."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fdid_polars.base.arrays import Floats, Ints
from fdid_polars.base.errors import DesignError
from fdid_polars.base.phrases import counted, joined
from fdid_polars.engines.census import Group
from fdid_polars.io import faults
from fdid_polars.io.columns import Columns
from fdid_polars.io.periods import Periods
from fdid_polars.spec.options import Options


@dataclass(frozen=True, eq=False)
class Layout:
    columns: Columns
    periods: Periods
    groups: Mapping[int, Group]
    cohorts: list[int]
    control: int | None
    """The group that serves as controls; None for all groups not yet treated."""
    offsets: Ints
    """Consecutive periods since adoption: the columns of every array of cells."""
    event_time: Floats
    spans: list[slice]
    """The columns that each cohort can fill."""

    @property
    def design(self) -> Options:
        return self.columns.options

    @property
    def reference(self) -> int:
        return int(-1 - self.offsets[0])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.cohorts), len(self.offsets)

    def control_groups(self, cohort: int) -> list[int]:
        if self.control is None:
            return [group for group in self.groups if group > cohort]
        return [self.control] if self.control in self.groups else []

    def label(self, index: int) -> str:
        return self.periods.label(self.cohorts[index])


def lay_out(
    columns: Columns, periods: Periods, groups: Mapping[int, Group], tally: faults.Tally
) -> Layout:
    design = columns.options
    faults.raise_row_faults(tally, design)
    cohorts = sorted(group for group in groups if group != periods.never)
    _check_groups(columns, periods, groups, cohorts, tally)
    control, end = (None if design.controls == "not_yet" else periods.never), len(periods)
    if design.controls == "last":
        control = end = cohorts.pop()
    if design.spacing == "calendar" and len(cohorts) > 1:
        raise DesignError(
            f"spacing='calendar' needs one start date, and there are {len(cohorts)} cohorts; "
            "use spacing='observed', or study one cohort at a time."
        )

    offsets = np.arange(-cohorts[-1], end - cohorts[0])
    event_time = offsets.astype(float)
    if design.spacing == "calendar":
        event_time = periods.positions[:end] - periods.positions[cohorts[0]]
    if not isinstance(design.window, str):
        low, high = design.window
        if low < event_time[0] or high > event_time[-1]:
            raise DesignError(
                f"No cohort covers window=({low:g}, {high:g}): event times run from "
                f"{event_time[0]:g} to {event_time[-1]:g}. Choose a window inside that."
            )
        inside = (offsets == -1) | ((low <= event_time) & (event_time <= high))
        offsets, event_time = offsets[inside], event_time[inside]
    first = int(offsets[0])
    spans = [
        slice(max(-cohort - first, 0), min(end - cohort - first, len(offsets)))
        for cohort in cohorts
    ]
    return Layout(columns, periods, groups, cohorts, control, offsets, event_time, spans)


def _check_groups(
    columns: Columns,
    periods: Periods,
    groups: Mapping[int, Group],
    cohorts: list[int],
    tally: faults.Tally,
) -> None:
    design = columns.options
    reasons = [
        f"{counted(count, 'unit')}: {reason}"
        for (kind, reason), count in sorted((+tally).items())
        if kind == faults.LEFT_OUT
    ]
    context = f" Left out were {joined(reasons)}." if reasons else ""
    if tally[faults.ZERO_ADOPTION]:
        context += " If 0 means never treated, pass never_treated=0."
    span = f"{design.time} runs from {periods.label(0)} to {periods.label(len(periods) - 1)}"
    if len(periods) < 2:
        raise DesignError(f"Column {design.time!r} has one period; an event study needs two.")
    if not cohorts:
        subject = f"start={design.start!r} and " if design.one_date else ""
        raise DesignError(
            f"No unit starts treatment after the first period and by the last ({span}). "
            f"Check {subject}column {design.treatment!r}.{context}"
        )
    if design.controls == "last" and len(cohorts) < 2:
        raise DesignError(
            "There are no controls: controls='last' needs two cohorts, and there is one. "
            f"Use controls='never' with units that are never treated.{context}"
        )
    if periods.never in groups or groups[cohorts[0]].lowest[-1] < groups[cohorts[0]].highest[-1]:
        return
    if design.one_date:
        raise DesignError(
            f"There are no controls: all units have the same value of {design.treatment!r}. "
            f"Add units with 0, or give a dose that varies.{context}"
        )
    if design.controls == "never" or len(cohorts) < 2:
        raise DesignError(
            "There are no controls: no unit is never treated. With two or more cohorts, use "
            'controls="not_yet" or controls="last"; if a code marks the never treated, name it '
            f"with never_treated=.{context}"
        )

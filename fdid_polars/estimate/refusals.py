"""Panels in which no cell can be laid out, each with its cause and its fix."""

from __future__ import annotations

import polars as pl

from fdid_polars.base.errors import ArgumentError, DesignError, PanelError
from fdid_polars.base.phrases import argument, counted, either, joined
from fdid_polars.design.groups import NEVER, GroupCode
from fdid_polars.estimate.census import Census
from fdid_polars.io import faults
from fdid_polars.io.adoption_notices import adoption_notices
from fdid_polars.io.columns import Columns
from fdid_polars.io.periods import Periods
from fdid_polars.spec.combinations import CROSS_SECTIONS
from fdid_polars.spec.options import Options

MOST_LEVELS = 1000


class NoControls(DesignError):
    """No unit could be a control for any cohort."""


class TinyLevel(DesignError):
    """A level of ``by`` has so few units that its label is theirs alone."""


def check_levels(options: Options, count: int) -> None:
    if not count:
        raise DesignError(f"Column {options.by!r} is missing in every row; name another.")
    if count > MOST_LEVELS:
        raise DesignError(
            f"Column {options.by!r} has more than {MOST_LEVELS:,} levels, and each would be a "
            "study. Merge them into fewer."
        )


def check_outcome(options: Options, periods: Periods, census: Census, outcome: str) -> None:
    faults.raise_row_faults(census.counts.tally, options)
    _check_level_size(options, census)
    if len(periods) < 2:
        raise DesignError(f"Column {options.time!r} has one period; an event study needs two.")
    if not census.counts.observed.any():
        weighted = " with a positive weight" * (options.weights is not None)
        raise PanelError(f"Column {outcome!r} is missing in every row{weighted}; check it.")
    if not options.cross_sections and not census.counts.repeated:
        raise PanelError(
            f"No {options.unit!r} has an outcome in more than one period, so this is no panel. If "
            f"each period has other people, fit repeated cross-sections with {CROSS_SECTIONS}; "
            "otherwise name the column that follows a unit over time."
        )


def _check_level_size(options: Options, census: Census) -> None:
    tally, fewest = census.counts.tally, max(options.min_cell or 0, 2)
    units = sum(group.units for group in census.groups.values())
    units += sum(count for (kind, _), count in tally.items() if kind == faults.LEFT_OUT)
    if options.by is not None and 0 < units < fewest:
        raise TinyLevel(
            f"It has fewer than {fewest} {draws_noun(options)}s; merge it with another."
        )


def check_baseline(columns: Columns, periods: Periods) -> None:
    if columns.baseline is None:
        return
    if abs(periods.keys - columns.baseline).min() > periods.slack:
        raise ArgumentError(
            f"{argument('baseline', columns.options.baseline)} is not a period of the data "
            f"({_span(columns.options, periods)}). Name one, or 'first' or 'reference'."
        )


def check_groups(options: Options, periods: Periods, code: GroupCode, census: Census) -> None:
    """Each group is an adoption period, and for triple differences whether it is eligible."""
    adoption = {group: int(code.adoption(group)) for group in sorted(census.groups)}
    context = _context(options, periods, census.counts.tally)
    if options.eligible is not None:
        if len({code.variant(group) for group in adoption}) < 2:
            raise DesignError(
                f"Column {options.eligible!r} is the same for all units, but a triple difference "
                f"needs eligible and ineligible ones. Check it, or leave {argument('eligible')} "
                f"out.{context}"
            )
        adoption = {group: date for group, date in adoption.items() if not code.variant(group)}
    arms = [group for group, date in adoption.items() if date < len(periods)]
    dates = set(adoption.values())
    if not arms:
        subject = f"{argument('start', options.start)} and " if options.one_date else ""
        raise DesignError(
            f"No unit starts treatment after the first period and by the last "
            f"({_span(options, periods)}). Check {subject}column {options.treatment!r}.{context}"
        )
    if options.controls in ("last", "later") and len(dates - {NEVER}) < 2:
        raise NoControls(
            f"There are no controls: {argument('controls', options.controls)} needs two cohorts, "
            f"and there is one. Use {argument('controls', 'never')} with units that are never "
            f"treated.{context}"
        )
    if max(dates) >= len(periods) or census.groups[arms[0]].dose is None:
        return
    if options.one_date:
        raise NoControls(
            f"There are no controls: all units have the same value of {options.treatment!r}. "
            f"Add units with 0, or give a dose that varies.{context}"
        )
    if options.controls == "never" or len(dates) < 2:
        ways = (either(f'controls="{way}"', f"--controls {way}") for way in ("not_yet", "last"))
        raise NoControls(
            "There are no controls: no unit is never treated. With two or more cohorts, use "
            f"{' or '.join(ways)}; if a code marks the never treated, name it with "
            f"{argument('never_treated')}.{context}"
        )


def check_cells(options: Options, periods: Periods, cells: pl.DataFrame) -> None:
    if cells.is_empty():
        raise DesignError(
            f"No cohort has the period that {argument('reference', options.reference)} names "
            f"({_span(options, periods)}). Choose a later one."
        )
    if options.spacing == "calendar" and (count := cells["cohort"].n_unique()) > 1:
        raise DesignError(
            f"{argument('spacing', 'calendar')} needs one start date, and there are {count} "
            f"cohorts; use {argument('spacing', 'observed')}, or study one cohort at a time."
        )
    if cells["outside"][0]:
        raise DesignError(
            f"No cohort covers {window_text(options)}: event times run from "
            f"{cells['earliest'][0]:g} to {cells['latest'][0]:g}. Choose a window inside that."
        )


def window_text(options: Options) -> str:
    low, high = options.window[0], options.window[1]
    return either(f"window=({low:g}, {high:g})", f"--window {low:g} {high:g}")


def draws_noun(options: Options) -> str:
    """What the data's own counts are of."""
    return "row" if options.cross_sections else "unit"


def _span(options: Options, periods: Periods) -> str:
    return f"{options.time} runs from {periods.label(0)} to {periods.label(len(periods) - 1)}"


def _context(options: Options, periods: Periods, tally: faults.Tally) -> str:
    reasons = [
        f"{counted(count, draws_noun(options))}: {reason}"
        for (kind, reason), count in sorted((+tally).items())
        if kind == faults.LEFT_OUT
    ]
    context = f" Left out were {joined(reasons)}." if reasons else ""
    for notice in adoption_notices(tally, periods, options):
        context += f" {either(notice._live().text, notice._live()._command_text)}"
    return context

"""Several studies or honest results on one pair of axes."""

from __future__ import annotations

from dataclasses import replace
from itertools import cycle

import altair as alt
import numpy as np
import polars as pl

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.phrases import argument
from fdid_polars.base.record import Record
from fdid_polars.inference import tables
from fdid_polars.inference.analysis import Analysis
from fdid_polars.inference.digest import Column
from fdid_polars.present.charts import event, legend, style
from fdid_polars.present.charts.frame import MUTED, Frame
from fdid_polars.present.charts.plot import Plot
from fdid_polars.present.words import comparison

_DASHES = ((1, 0), (5, 2), (1.5, 1.5), (6, 2, 1.5, 2))


def overlay_chart(
    columns: dict[str, Column], verdict: str, pointwise: bool, frame: Frame
) -> alt.LayerChart:
    records, scaled = [column.curve.record for column in columns.values()], frame.theme.scaled
    axes = _all_times(records, frame.calendar)
    plot = Plot(axes, frame, next(iter(columns.values())).alpha, studies=len(columns))
    honest = any(column.analysis for column in columns.values())
    thin = plot.looks["pointwise"]
    roles = {
        "pointwise": replace(thin, width=thin.width * (2.2 if honest else 1.2)),
        "simultaneous": replace(thin, label=plot.looks["simultaneous"].label, width=scaled(0.8)),
        "reference": plot.looks["reference"],
        "spans": replace(plot.looks["spans"], stroke=MUTED, width=scaled(3.5)),
    }
    # Studies share each period's room, so that their intervals do not cover each other.
    gap = np.diff(axes.event_time).min() * min(0.28, 0.8 / len(columns))
    shifts = gap * (np.arange(len(columns)) - (len(columns) - 1) / 2)
    looks = zip(columns, cycle(legend.MARKERS), cycle(frame.theme.series), strict=False)
    keys = [legend.Key(name, shape, colour) for name, shape, colour in looks]
    for key, column, dash in zip(keys, columns.values(), cycle(_DASHES), strict=False):
        if column.analysis is not None:
            fill, dashes = legend.translucent(key.fill, 0.07), tuple(map(scaled, dash))
            own = replace(roles["reference"], fill=fill, stroke=key.fill, dash=dashes)
            _reference_band(plot, column.analysis, replace(own, width=scaled(0.6)))
    plot.guides()
    for place, (key, column, shift) in enumerate(zip(keys, columns.values(), shifts, strict=True)):
        record, moved = column.curve.record, pl.col("event_time") + shift
        own_roles = {role: replace(look, stroke=key.fill) for role, look in roles.items()}
        table = tables.estimates(record, column.alpha)
        if plot.crowded:  # Intervals recede, and a line lets the eye follow each study.
            for role in ("pointwise", "simultaneous"):
                own_roles[role] = replace(roles[role], stroke=legend.translucent(key.fill, 0.3))
            after_reference = pl.when(pl.col("event_time") > record.reference)
            stage = after_reference.then(pl.lit("testing")).otherwise(pl.lit("pre"))
            plot.curve(table.with_columns(time=moved, range=stage), key.fill)
        if pointwise:
            plot.whiskers(table.select("lower", "upper", time=moved), own_roles["pointwise"])
        if column.analysis is not None:
            after = column.analysis.table(record.event_time).filter(range="testing")
            if not (rows := event.limits(after.with_columns(time=moved), verdict)).is_empty():
                plot.whiskers(rows, own_roles["simultaneous"])
            if spans := column.analysis.verdicts[verdict].spans:
                plot.spans(event.span_table(spans), own_roles["spans"], len(keys) - 1 - place)
        plot.points(record, table, event.INTERVAL_TIPS, key, shift)
    drawn = {key.label for key in plot.drawn} - set(columns)
    keys += [look for look in roles.values() if look.label in drawn]
    subtitle = ["Open symbols mark the reference period."]
    title = style.heading(frame, comparison.heading(columns), [subtitle])
    notes = comparison.findings(columns, verdict)
    return legend.assemble(frame, plot.layers, keys, notes, title, "Event studies compared")


def _reference_band(plot: Plot, analysis: Analysis, key: legend.Key) -> None:
    for side in event.reference_sides(analysis, event.drawn_table(analysis)):
        joined = analysis.curve.smooth and side.height > 1
        plot.band(side, key, joined, wide=True)
        plot.edges(side, key, joined)


def _all_times(records: list[Record], calendar: bool) -> Record:
    """A record that serves only for the axes: every study's event times, and what they share."""
    times = np.unique(np.concatenate([record.event_time for record in records]))
    outcomes = {record.outcome for record in records}
    periods = None
    if calendar and all(record.calendar for record in records):
        pairs = {
            pair for one in records for pair in zip(one.event_time, one.calendar or (), strict=True)
        }
        if len(pairs) > len(times):
            raise ArgumentError(
                "These studies start in different periods, so they share no calendar; leave "
                f"{argument('calendar')} out."
            )
        periods = tuple(period for _, period in sorted(pairs))
    outcome = outcomes.pop() if len(outcomes) == 1 else None
    return replace(records[0], event_time=times, outcome=outcome, calendar=periods)

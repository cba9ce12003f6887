"""Several studies or honest results in one chart, with a pair of axes for each outcome."""

from __future__ import annotations

from dataclasses import replace
from itertools import cycle
from typing import Any

import altair as alt
import numpy as np
import polars as pl

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.phrases import argument
from fdid_polars.base.record import Record
from fdid_polars.inference import tables
from fdid_polars.inference.analysis import Analysis
from fdid_polars.inference.derived import history
from fdid_polars.inference.digest import Column
from fdid_polars.present.charts import event, legend, style
from fdid_polars.present.charts.frame import MUTED, Frame
from fdid_polars.present.charts.plot import Plot
from fdid_polars.present.words import comparison, names

_PANELS_IN_A_ROW = 2
_DASHES = ((1, 0), (5, 2), (1.5, 1.5), (6, 2, 1.5, 2))


def by_outcome(columns: dict[str, Column]) -> list[dict[str, Column]]:
    """Only studies of one outcome on one scale share an axis, and a difference has its own."""
    groups: dict[object, dict[str, Column]] = {}
    for name, column in columns.items():
        record = column.curve.record
        scale = history.is_relative(record), abs(history.factor(record))
        groups.setdefault((record.outcome, scale, history.is_difference(record)), {})[name] = column
    return list(groups.values())


def overlay_chart(
    columns: dict[str, Column], verdict: str, pointwise: bool, frame: Frame
) -> alt.LayerChart | alt.ConcatChart:
    groups = by_outcome(columns)
    looks = zip(columns, cycle(legend.MARKERS), cycle(frame.theme.series), strict=False)
    markers = {name: legend.Key(name, shape, colour) for name, shape, colour in looks}
    plots: list[Plot] = []
    roles: dict[str, legend.Key] = {}
    for group in groups:
        plot, drawn = _overlay(group, [markers[name] for name in group], verdict, pointwise, frame)
        plots.append(plot)
        roles |= {key.label: key for key in drawn}
    keys = [*markers.values(), *roles.values()]
    width = frame.width * min(len(plots), _PANELS_IN_A_ROW)
    subtitle = ["Open symbols mark the reference period."]
    title = style.heading(frame, comparison.heading(columns), [subtitle], width)
    notes, description = comparison.findings(columns, verdict), "Event studies compared"
    if len(plots) == 1:
        return legend.assemble(frame, plots[0].layers, keys, notes, title, description)
    key = legend.legend(frame, keys, notes, width)
    look: dict[str, Any] = {"anchor": "start", "frame": "group"}
    return alt.ConcatChart(
        concat=[
            plot.panel(
                alt.TitleParams(
                    names.outcome(plot.record) or "", fontSize=frame.theme.scaled(12.5), **look
                ),
                *[key] * (plot is plots[0]),
            )
            for plot in plots
        ],
        columns=_PANELS_IN_A_ROW,
        spacing=frame.theme.scaled(24),
        title=title,
        description=description,
        resolve=alt.Resolve(scale=alt.ScaleResolveMap(y="independent")),
    )


def _overlay(
    columns: dict[str, Column], keys: list[legend.Key], asked: str, pointwise: bool, frame: Frame
) -> tuple[Plot, list[legend.Key]]:
    """One pair of axes, and the legend's entries for the kinds of marks drawn on it."""
    records, scaled = [column.curve.record for column in columns.values()], frame.theme.scaled
    axes, alpha = _all_times(records, frame.calendar), next(iter(columns.values())).alpha
    analyses = [column.analysis for column in columns.values() if column.analysis]
    plot = Plot(axes, frame, alpha, len(columns), event.axis_limits(analyses, records))
    thin = plot.looks["pointwise"]
    roles = {
        "pointwise": replace(thin, width=thin.width * (2.2 if analyses else 1.2)),
        "simultaneous": replace(
            thin,
            label=plot.looks["simultaneous"].label,
            brief=plot.looks["simultaneous"].brief,
            width=scaled(0.8),
        ),
        "reference": plot.looks["reference"],
        "spans": replace(plot.looks["spans"], stroke=MUTED, width=scaled(3.5)),
    }
    # Studies share each period's room, so that their intervals do not cover each other.
    gap = np.diff(axes.event_time).min() * min(0.28, 0.8 / len(columns))
    shifts = gap * (np.arange(len(columns)) - (len(columns) - 1) / 2)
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
            verdict = column.shown(asked)
            after = column.analysis.table(record.event_time).filter(range="testing")
            if not (rows := event.limits(after.with_columns(time=moved), verdict)).is_empty():
                plot.whiskers(rows, own_roles["simultaneous"])
            if spans := column.analysis.verdicts[verdict].spans:
                plot.spans(event.span_table(spans), own_roles["spans"], len(keys) - 1 - place)
        plot.points(record, table, event.INTERVAL_TIPS, key, shift)
    drawn = {key.label for key in plot.drawn} - set(columns)
    return plot, [look for look in roles.values() if look.label in drawn]


def _reference_band(plot: Plot, analysis: Analysis, key: legend.Key) -> None:
    for side in event.reference_sides(analysis, event.drawn_table(analysis)):
        joined = analysis.curve.smooth and side.height > 1
        plot.band(side, key, joined, wide=True)
        plot.edges(side, key, joined)


def _all_times(records: list[Record], calendar: bool) -> Record:
    """A record that serves only for the axes: every study's event times, and their outcome."""
    times = np.unique(np.concatenate([record.event_time for record in records]))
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
    return replace(records[0], event_time=times, calendar=periods)

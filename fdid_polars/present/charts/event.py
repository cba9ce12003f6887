"""The classical and the honest event study plot."""

from __future__ import annotations

from collections.abc import Sequence

import altair as alt
import numpy as np
import polars as pl

from fdid_polars.base.record import Record
from fdid_polars.inference import reference, tables
from fdid_polars.inference.analysis import Analysis
from fdid_polars.inference.verdicts import Span
from fdid_polars.present.charts import legend, style
from fdid_polars.present.charts.frame import Frame
from fdid_polars.present.charts.plot import CHECKED, TESTED, Plot
from fdid_polars.present.words import caption, study, verdicts

INTERVAL_TIPS = {"lower": "Interval from", "upper": "Interval to"}
_CURVE_POINTS = 400


def classical_chart(record: Record, alpha: float, frame: Frame) -> alt.LayerChart:
    plot = classical_plot(record, alpha, frame)
    subtitle = ["Each interval holds on its own, not all together.", "Pointwise intervals."]
    title = style.heading(frame, study.heading(record), [subtitle])
    notes = [study.adjustment(record), *study.cautions(record, record.notices)]
    return legend.assemble(frame, plot.layers, plot.keys, notes, title, "Event study plot")


def honest_chart(analysis: Analysis, verdict: str, pointwise: bool, frame: Frame) -> alt.LayerChart:
    plot = honest_plot(analysis, verdict, pointwise, frame)
    lines = verdict_lines(analysis, verdict)
    title = style.heading(frame, study.heading(plot.record, "Honest event study"), lines)
    description = f"Honest event study plot. {lines[0][0]}"
    notes = honest_notes(analysis, verdict, frame)
    return legend.assemble(frame, plot.layers, plot.keys, notes, title, description)


def classical_plot(record: Record, alpha: float, frame: Frame) -> Plot:
    plot = Plot(record, frame, alpha)
    plot.guides()
    plot.intervals()
    plot.points(record, tables.estimates(record, alpha), INTERVAL_TIPS, plot.looks["estimates"])
    return plot


def honest_plot(
    analysis: Analysis, verdict: str, pointwise: bool, frame: Frame, brackets: bool = True
) -> Plot:
    record, found = analysis.curve.record, analysis.verdicts[verdict]
    plot, table = Plot(record, frame, analysis.alpha), drawn_table(analysis)
    looks, after = plot.looks, pl.col("range") == "testing"

    def joined(rows: pl.DataFrame) -> bool:
        return analysis.curve.smooth and rows.height > 1

    sides = reference_sides(analysis, table)
    for side in sides:
        plot.band(side, looks["reference"], joined(side), wide=True)
    simultaneous = limits(table.filter(after), verdict)
    if found.relevance_p_value is not None:
        plot.band(simultaneous, looks["simultaneous"], joined(simultaneous))
        if brackets:
            plot.bracket(_range(*simultaneous["time"][[0, -1]]), TESTED)
    for side in sides:
        plot.edges(side, looks["reference"], joined(side))
    plot.guides()
    if found.validated is not None and brackets:
        end = reference.validation_end(analysis.band, analysis.curve)
        plot.bracket(_range(end, record.event_time[0]), CHECKED)
    if found.validation_critical_value:
        checked = limits(table.filter(~after), verdict)
        plot.edges(checked, looks["limits"], joined(checked))
    if pointwise:
        plot.intervals()
    if analysis.curve.smooth:
        plot.curve(table)
    plot.points(record, *_point_table(analysis, verdict), looks["estimates"])
    if found.spans:
        plot.spans(span_table(found.spans), looks["spans"])
    return plot


def drawn_table(analysis: Analysis) -> pl.DataFrame:
    sides = analysis.curve.pre, analysis.curve.post
    times = np.concatenate([side.points_within(_CURVE_POINTS, 1) for side in sides])
    return analysis.table(times).rename({"event_time": "time"})


def limits(table: pl.DataFrame, prefix: str) -> pl.DataFrame:
    return table.select("time", lower=f"{prefix}_lower", upper=f"{prefix}_upper").drop_nulls()


def reference_sides(analysis: Analysis, table: pl.DataFrame) -> list[pl.DataFrame]:
    """Nothing is defined in the gap after the reference period, so each side is drawn alone."""
    after = pl.col("range") == "testing"
    sides = [limits(table.filter(rows), "reference") for rows in (~after, after)]
    return [] if analysis.band.kind == "none" else sides


def span_table(spans: Sequence[Span]) -> pl.DataFrame:
    rows = [(span.start, span.end, verdicts.SIGNS[span.sign]) for span in spans]
    return pl.DataFrame(rows, ["time", "end", "direction"], orient="row")


def verdict_lines(analysis: Analysis, verdict: str) -> list[list[str]]:
    """The drawn verdict, and the other if it differs."""
    return [verdicts.one_lines(analysis, name) for name in verdicts.told(analysis, verdict)]


def honest_notes(analysis: Analysis, verdict: str, frame: Frame) -> list[str]:
    notes = [study.adjustment(analysis.curve.record)]
    if verdicts.differ(analysis):
        notes.append(verdicts.whose_bands(verdict))
        if frame.subtitle not in (None, True):  # The other verdict must not go unsaid.
            notes.append(verdicts.one_line(analysis, verdicts.other(verdict)))
    return [*notes, *caption.result_cautions(analysis, verdict)]


def _point_table(analysis: Analysis, verdict: str) -> tuple[pl.DataFrame, dict[str, str]]:
    """The tooltip gives the simultaneous band only where it is one: after the reference."""
    curve, after = analysis.curve, pl.col("range") == "testing"
    bands = analysis.table(curve.times).select(
        "reference_lower",
        "reference_upper",
        band_lower=pl.when(after).then(f"{verdict}_lower"),
        band_upper=pl.when(after).then(f"{verdict}_upper"),
    )
    tips = INTERVAL_TIPS | {"band_lower": "Simultaneous from", "band_upper": "Simultaneous to"}
    if analysis.band.kind != "none":
        tips |= {"reference_lower": "Reference from", "reference_upper": "Reference to"}
    return tables.estimates(curve.record, analysis.alpha).hstack(bands), tips


def _range(inner: float, outer: float) -> pl.DataFrame:
    return pl.DataFrame({"time": [float(inner)], "end": [float(outer)]})

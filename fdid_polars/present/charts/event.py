"""The classical and the honest event study plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import altair as alt
import numpy as np
import polars as pl

from fdid_polars.base.record import Record
from fdid_polars.inference import tables
from fdid_polars.inference.analysis import Analysis
from fdid_polars.inference.verdicts import SIGNS, Span
from fdid_polars.present.charts import legend, style
from fdid_polars.present.charts.frame import Frame
from fdid_polars.present.charts.plot import CHECKED, MEASURED, TESTED, Plot
from fdid_polars.present.words import caption, numbers, study, verdicts

INTERVAL_TIPS = {"lower": "Interval from", "upper": "Interval to"}
_CURVE_POINTS = 400
_ROOM_FOR_THE_BAND = 0.6
"""How far a widening band may stretch the axis on each side, as a share of all else drawn."""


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
    analysis: Analysis,
    verdict: str,
    pointwise: bool,
    frame: Frame,
    beside: Sequence[Analysis] = (),
) -> Plot:
    """``beside`` holds all the small panels that share its axis; those have no brackets."""
    record, found = analysis.curve.record, analysis.verdicts[verdict]
    plot = Plot(record, frame, analysis.alpha, limits=axis_limits(beside or [analysis]))
    table, brackets = drawn_table(analysis), not beside
    looks, after = plot.looks, pl.col("range") == "testing"

    def joined(rows: pl.DataFrame) -> bool:
        return analysis.curve.smooth and rows.height > 1

    sides = reference_sides(analysis, table)
    for side in sides:
        plot.band(side, looks["reference"], joined(side), wide=True)
    simultaneous = limits(table.filter(after), verdict)
    if found.relevance_p_value is not None:
        on_spline = analysis.tests[verdict].relevance.segment.smooth
        plot.band(simultaneous, looks["simultaneous"], on_spline and joined(simultaneous))
        if brackets:
            plot.bracket(_range(*simultaneous["time"][[0, -1]]), TESTED)
    for side in sides:
        plot.edges(side, looks["reference"], joined(side))
    plot.guides()
    if found.validated is not None and brackets:
        label = MEASURED if analysis.shape.is_self_sized else CHECKED
        plot.bracket(_range(analysis.shape.end, record.event_time[0]), label)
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
    """Nothing is defined in the gap after the reference period, so each side is drawn alone.

    A band that sizes itself says nothing new before treatment, and opens at the reference.
    """
    after = pl.col("range") == "testing"
    if not analysis.has_band or analysis.shape.unbounded:
        return []
    if analysis.shape.is_self_sized:
        opens = (pl.col("time") == analysis.curve.reference) & analysis.curve.smooth
        return [limits(table.filter(after | opens), "reference")]
    return [limits(table.filter(rows), "reference") for rows in (~after, after)]


def range_without_band(analyses: Sequence[Analysis], records: Sequence[Record] = ()) -> list[float]:
    """Of all that is drawn but the reference bands, with some room for those."""
    drawn = [np.zeros((1, 2))]
    for record in (*records, *(one.curve.record for one in analyses)):
        drawn.append(tables.estimates(record, analyses[0].alpha)["lower", "upper"].to_numpy())
    for analysis in analyses:
        drawn.append(limits(drawn_table(analysis), "strict")["lower", "upper"].to_numpy())
    values = np.concatenate(drawn)
    room = _ROOM_FOR_THE_BAND * np.ptp(values)
    return [float(values.min() - room), float(values.max() + room)]


def axis_limits(analyses: Sequence[Analysis], records: Sequence[Record] = ()) -> Any:
    """Set only where a band that widens with time would squeeze the estimates flat."""
    if not analyses or not all(one.shape.is_self_sized for one in analyses):
        return alt.Undefined
    low, high = range_without_band(analyses, records)
    edges = np.concatenate([one.shape.edges(one.curve.post.knots) for one in analyses], axis=None)
    if low <= edges.min() and edges.max() <= high:
        return alt.Undefined
    return alt.expr(str([low, high]))


def span_table(spans: Sequence[Span]) -> pl.DataFrame:
    rows = [(span.start, span.end, SIGNS[span.sign]) for span in spans]
    return pl.DataFrame(rows, ["time", "end", "direction"], orient="row")


def verdict_lines(analysis: Analysis, verdict: str) -> list[list[str]]:
    """The drawn verdict, and the other if it differs, or the band's own headline."""
    told = [verdict] if _replaces_published(analysis, verdict) else verdicts.told(analysis, verdict)
    lines = [verdicts.one_lines(analysis, name) for name in told]
    if analysis.headline and (largest := analysis.verdicts[verdict].largest_margin):
        lines.append([analysis.headline, f"Survives up to {numbers.margin(largest, False)} times."])
    return lines


def honest_notes(analysis: Analysis, verdict: str, frame: Frame) -> list[str]:
    """In print, only what must not go unsaid: the caption has the rest."""
    in_print = frame.style == "print" and frame.note is not True
    notes = [] if in_print else [study.adjustment(analysis.curve.record)]
    if _replaces_published(analysis, verdict):
        notes.append("Strict bands are drawn: the Fang-Liebl verdict claims more than holds.")
    elif len(verdicts.told(analysis, verdict)) > 1:
        notes.append(verdicts.whose_bands(verdict))
        if frame.subtitle not in (None, True) and (verdict == "published" or not in_print):
            notes.append(verdicts.one_line(analysis, verdicts.other(verdict)))
    cautions = caption.result_doubts if in_print else caption.result_cautions
    return [*notes, *cautions(analysis, verdict)]


def _replaces_published(analysis: Analysis, verdict: str) -> bool:
    """A claim that does not hold is not repeated on the figure."""
    are_both_told = len(verdicts.told(analysis, verdict)) > 1
    return are_both_told and verdict == "strict" and analysis.published_claims_more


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
    if analysis.has_band:
        tips |= {"reference_lower": "Reference from", "reference_upper": "Reference to"}
    return tables.estimates(curve.record, analysis.alpha).hstack(bands), tips


def _range(inner: float, outer: float) -> pl.DataFrame:
    return pl.DataFrame({"time": [float(inner)], "end": [float(outer)]})

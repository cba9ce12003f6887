"""The classical and the honest event study plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import altair as alt
import numpy as np
import polars as pl

from fdid_polars.base.arrays import Floats
from fdid_polars.base.record import Record
from fdid_polars.inference import reference, tables
from fdid_polars.inference.analysis import Analysis
from fdid_polars.inference.curve import Curve
from fdid_polars.present.charts import style
from fdid_polars.present.charts.style import Frame
from fdid_polars.present.words import bands, numbers, study, verdicts

_CURVE_POINTS = 400
ESTIMATES = "Estimates (open: reference period)"
SPANS = "Significant span"


def band_names(alpha: float, verdict: str) -> dict[str, str]:
    wide, narrow = numbers.percent(1 - alpha), numbers.percent(1 - 2 * alpha)
    if verdict == "published":
        return {"validation": f"{narrow} inf band", "testing": f"{wide} sup band"}
    return {"validation": f"{narrow} strict validation band", "testing": f"{wide} strict sup band"}


@dataclass(frozen=True, eq=False)
class Plot:
    """Layers on one pair of axes, with one legend for areas and one for lines."""

    record: Record
    frame: Frame
    areas: dict[str, str]
    lines: dict[str, tuple[str, float]]

    @property
    def x(self) -> alt.X:
        return style.time_axis(self.record, self.frame)

    def y(self, field: str) -> alt.Y:
        return style.effect_axis(self.record, self.frame, field)

    @property
    def fill(self) -> alt.Fill:
        scale = alt.Scale(domain=list(self.areas), range=list(self.areas.values()))
        symbols = style.legend(
            1, symbolType="square", symbolSize=180, symbolStrokeWidth=0, symbolOpacity=style.OPACITY
        )
        return alt.Fill("series:N", scale=scale, legend=symbols)

    @property
    def stroke(self) -> list[Any]:
        names, (colours, widths) = list(self.lines), zip(*self.lines.values(), strict=True)
        symbols = style.legend(1, symbolType="stroke", symbolSize=300)
        return [
            alt.Stroke(
                "series:O",
                scale=alt.Scale(type="ordinal", domain=names, range=list(colours)),
                legend=symbols,
            ),
            alt.StrokeWidth(
                "series:O",
                scale=alt.Scale(type="ordinal", domain=names, range=list(widths)),
                legend=symbols,
            ),
        ]

    def guides(self) -> list[alt.Chart]:
        """The zero line, and a dotted one in the gap at treatment."""
        record = self.record
        start = record.event_time[record.event_time > record.reference][0]
        marks = pl.DataFrame({"time": [(record.reference + start) / 2], "estimate": [0.0]})
        return [
            alt.Chart(marks)
            .mark_rule(color=style.MUTED, strokeWidth=0.8, aria=False)
            .encode(self.y("estimate")),
            alt.Chart(marks)
            .mark_rule(color=style.MUTED, strokeDash=[1, 3], aria=False)
            .encode(self.x),
        ]

    def intervals(self, alpha: float, name: str) -> alt.Chart:
        table = tables.estimates(self.record, alpha).select(
            "lower", "upper", time="event_time", series=pl.lit(name)
        )
        layer: alt.Chart = (
            alt.Chart(table)
            .mark_rule(aria=False)
            .encode(self.x, self.y("lower"), alt.Y2("upper:Q"), *self.stroke)
        )
        return layer

    def points(self, table: pl.DataFrame, tips: dict[str, str]) -> list[alt.Chart]:
        table = tables.with_calendar(table, self.record).rename({"event_time": "time"})
        tooltip = [
            alt.Tooltip("time:Q", title="Event time"),
            *([alt.Tooltip("period:N", title="Period")] if "period" in table else []),
            *(
                alt.Tooltip(f"{field}:Q", title=name, format=style.NUMBER)
                for field, name in {
                    "estimate": "Estimate",
                    "std_error": "Standard error",
                    **tips,
                }.items()
            ),
        ]
        size = float(np.clip((0.6 * self.frame.width / table.height) ** 2, 3, 36))
        at_reference = pl.col("time") == self.record.reference
        styles: list[tuple[pl.Expr, dict[str, Any]]] = [
            (~at_reference, {"fill": style.INK, "size": size, "strokeWidth": 0}),
            (at_reference, {"fill": "white", "size": max(size, 24), "strokeWidth": 1.2}),
        ]
        return [
            alt.Chart(table.filter(rows))
            .mark_point(opacity=1, stroke=style.INK, aria=False, **look)
            .encode(self.x, self.y("estimate"), tooltip=tooltip)
            for rows, look in styles
        ]

    def curve(self, curve: Curve) -> alt.Chart:
        """Without interpolation, only the legend's entry."""
        times = drawn_times(curve) if curve.smooth else np.array([curve.reference])
        table = pl.DataFrame({"time": times, "estimate": curve.basis(times) @ self.record.estimate})
        table = table.with_columns(post=pl.col("time") > curve.reference, series=pl.lit(ESTIMATES))
        layer: alt.Chart = (
            alt.Chart(table)
            .mark_line(aria=False)
            .encode(self.x, self.y("estimate"), *self.stroke, detail="post:N")
        )
        return layer

    def band(self, rows: Any, connected: bool, wide: bool = False) -> alt.Chart:
        """An area, or bars where there is nothing between the points."""
        chart = rows if isinstance(rows, alt.Chart) else alt.Chart(rows)
        size = min(self.frame.width / len(self.record.event_time) * 0.8, 24) * (1 if wide else 0.6)
        look: dict[str, Any] = {"opacity": style.OPACITY, "aria": False}
        marked = chart.mark_area(**look) if connected else chart.mark_bar(size=size, **look)
        layer: alt.Chart = marked.encode(self.x, self.y("lower"), alt.Y2("upper:Q"), self.fill)
        return layer

    def edges(self, rows: Any, connected: bool) -> list[alt.Chart]:
        """Dashed edges keep the reference band visible under the others."""
        chart = rows if isinstance(rows, alt.Chart) else alt.Chart(rows)
        look: dict[str, Any] = {"color": style.MUTED, "aria": False}
        size = min(self.frame.width / len(self.record.event_time) * 0.8, 24)
        marked = (
            chart.mark_line(strokeDash=[5, 3], strokeWidth=1, **look)
            if connected
            else chart.mark_tick(orient="horizontal", size=size, thickness=1, opacity=1, **look)
        )
        return [marked.encode(self.x, self.y(edge)) for edge in ("lower", "upper")]

    def spans(self, rows: Any) -> alt.Chart:
        chart = rows if isinstance(rows, alt.Chart) else alt.Chart(rows)
        tooltip = [
            alt.Tooltip("time:Q", title="Significant from", format=style.NUMBER),
            alt.Tooltip("end:Q", title="to", format=style.NUMBER),
            alt.Tooltip("direction:N", title="Effect"),
        ]
        # Round caps keep a span of one point visible.
        layer: alt.Chart = chart.mark_rule(strokeCap="round", aria=False).encode(
            self.x,
            alt.X2("end:Q"),
            *self.stroke,
            y=alt.value(self.frame.height - 6),
            tooltip=tooltip,
        )
        return layer

    def ranges(self, validation_end: float | None) -> list[alt.Chart]:
        """Brackets above the plot that name the two ranges."""
        times = self.record.event_time

        def named(label: str, inner: float, outer: float, align: str) -> list[alt.Chart]:
            row = {"time": [float(inner)], "end": [float(outer)], "label": [label]}
            return self.bracket(alt.Chart(pl.DataFrame(row)), align)

        layers = named("Testing", times[times > self.record.reference][0], times[-1], "left")
        if validation_end is not None:
            layers += named("Validation", validation_end, times[0], "right")
        return layers

    def bracket(self, row: alt.Chart, align: Any) -> list[alt.Chart]:
        """Labels run outwards from the gap, so two of them never meet."""
        top, look = alt.value(0), dict[str, Any](color=style.MUTED, aria=False)
        return [
            row.mark_rule(strokeWidth=2.5, strokeCap="square", **look).encode(
                self.x, alt.X2("end:Q"), y=top
            ),
            row.mark_text(align=align, baseline="bottom", dy=-4, fontSize=11, **look).encode(
                self.x, y=top, text="label:N"
            ),
        ]

    def assemble(
        self, layers: list[alt.Chart], heading: alt.TitleParams, description: str
    ) -> alt.LayerChart:
        size: dict[str, Any] = {"width": self.frame.width, "height": self.frame.height}
        return alt.LayerChart(layer=layers, title=heading, description=description, **size)


def drawn_times(curve: Curve) -> Floats:
    return np.concatenate(
        [side.points_within(_CURVE_POINTS, 1) for side in (curve.pre, curve.post)]
    )


def classical_chart(record: Record, alpha: float, frame: Frame) -> alt.LayerChart:
    name = f"{numbers.percent(1 - alpha)} pointwise intervals"
    plot = Plot(record, frame, {}, {name: (style.MUTED, 1.2)})
    tips = {"lower": "Interval from", "upper": "Interval to"}
    layers = [
        *plot.guides(),
        plot.intervals(alpha, name),
        *plot.points(tables.estimates(record, alpha), tips),
    ]
    subtitle = [
        "Each interval holds on its own, not all together.",
        "Open dot: reference period. Dotted line: treatment.",
        *warning_line(record.warnings),
    ]
    heading = study.heading(record) if frame.title is None else frame.title
    return plot.assemble(layers, style.title(heading, subtitle, frame.width), "Event study plot")


def honest_plot(
    record: Record, frame: Frame, names: list[str | None], pointwise: str | None
) -> Plot:
    areas = zip(names, (style.INF, style.SUP, style.REFERENCE), strict=True)
    lines = {ESTIMATES: (style.INK, 1.5), SPANS: (style.SPAN, 5.0)}
    if pointwise:
        lines[pointwise] = (style.MUTED, 0.8)
    return Plot(record, frame, {name: colour for name, colour in areas if name}, lines)


def honest_chart(
    analysis: Analysis, verdict: str, pointwise: bool, frame: Frame, panel: bool = False
) -> alt.LayerChart:
    curve, record, band = analysis.curve, analysis.curve.record, analysis.band
    has_band, validates = band.kind != "none", analysis.tests[verdict].equivalence is not None
    names = band_names(analysis.alpha, verdict)
    intervals = f"{numbers.percent(1 - analysis.alpha)} pointwise intervals" if pointwise else None
    shown = [names["validation"] if validates or (panel and has_band) else None, names["testing"]]
    plot = honest_plot(record, frame, [*shown, "Reference band" if has_band else None], intervals)
    if not (panel or analysis.verdicts[verdict].spans):
        del plot.lines[SPANS]
    table = analysis.table(drawn_times(curve)).rename({"event_time": "time"})

    def limits(rows: pl.Expr, prefix: str, series: str) -> tuple[pl.DataFrame, bool]:
        part = table.filter(rows).select(
            "time", lower=f"{prefix}_lower", upper=f"{prefix}_upper", series=pl.lit(series)
        )
        return part, curve.smooth and part.height > 1

    after = pl.col("range") == "testing"
    sides = [limits(rows, "reference", "Reference band") for rows in (~after, after) if has_band]
    layers = [plot.band(*side, wide=True) for side in sides]
    for stage in ("validation", "testing") if validates else ("testing",):
        layers.append(plot.band(*limits(pl.col("range") == stage, verdict, names[stage])))
    layers += [edge for side in sides for edge in plot.edges(*side)]
    layers += [*plot.guides(), plot.curve(curve)]
    if intervals:
        layers.append(plot.intervals(analysis.alpha, intervals))
    tips = {f"{verdict}_lower": "Band from", f"{verdict}_upper": "Band to"}
    if has_band:
        tips |= {"reference_lower": "Reference from", "reference_upper": "Reference to"}
    layers += plot.points(
        analysis.table(curve.times).select("event_time", "estimate", "std_error", *tips), tips
    )
    if spans := analysis.verdicts[verdict].spans:
        rows = [
            (span.start, span.end, "positive" if span.sign > 0 else "negative", SPANS)
            for span in spans
        ]
        layers.append(
            plot.spans(pl.DataFrame(rows, ["time", "end", "direction", "series"], orient="row"))
        )
    layers += plot.ranges(reference.validation_end(band, curve) if validates else None)

    subtitle = verdict_lines(analysis, verdict) + (
        [] if panel else setting_lines(analysis, verdict)
    )
    heading = study.heading(record, "Honest event study") if frame.title is None else frame.title
    title = style.title(heading, subtitle, frame.width, 13 if panel else 15)
    return plot.assemble(layers, title, f"Honest event study plot. {subtitle[0]}")


def verdict_lines(analysis: Analysis, verdict: str) -> list[str]:
    """The drawn verdict, and the other if it differs."""
    names = [verdict]
    if verdicts.differ(analysis):
        names.append("strict" if verdict == "published" else "published")
    return [verdicts.one_line(analysis, name) for name in names]


def setting_lines(analysis: Analysis, verdict: str) -> list[str]:
    lines = [f"{bands.reference_band(analysis)} Dotted line: treatment."]
    if analysis.verdicts[verdict].validation_critical_value == 0:
        lines.append("The inf band has no width: its critical value was negative, so 0 is used.")
    return lines + warning_line(analysis.curve.record.warnings)


def warning_line(warnings: tuple[str, ...]) -> list[str]:
    """A chart travels without its study, so the doubt that bears on its bands goes with it."""
    if any("errors are too small" in text for text in warnings):
        return [
            "Caution: some estimates rest on few units or clusters, so bands may be too narrow."
        ]
    return []

"""The treated units' mean outcome beside its counterfactual."""

from __future__ import annotations

from dataclasses import replace

import altair as alt
import polars as pl

from fdid_polars.base.record import Means, Record
from fdid_polars.inference import tables
from fdid_polars.present.charts import legend, style
from fdid_polars.present.charts.frame import INK, MUTED, Frame
from fdid_polars.present.charts.plot import treatment_start
from fdid_polars.present.words import names, study, summaries

_TIPS = {
    "treated": "Treated mean",
    "counterfactual": "Without treatment",
    "treatment_change": "Mean change in treatment",
}
_SOLID = "M-1,0H1" + legend.DOT
_OPEN = "M-1,0H-0.4M0.4,0H1" + legend.DOT


def means_chart(record: Record, means: Means, frame: Frame) -> alt.LayerChart:
    """Where treatment switches, its mean change stands above each event time."""
    scaled, colour = frame.theme.scaled, frame.theme.band
    table = tables.means(record, means).with_columns(time="event_time")
    x = style.time_axis(record, frame, 0.3)
    y = style.effect_axis(frame, names.mean_title(record), "mean")
    y = y.scale(zero=False, nice=False, padding=scaled(18))
    tooltip = [
        alt.Tooltip("event_time:Q", title="Event time"),
        *(
            alt.Tooltip(f"{name}:Q", title=title, format=style.NUMBER)
            for name, title in _TIPS.items()
            if name in table
        ),
    ]
    keys = {
        "counterfactual": legend.Key("Without treatment", _OPEN, "white", colour, scaled(1.2)),
        "treated": legend.Key("Treated", _SOLID, INK, INK, scaled(1.2)),
    }
    start = alt.Chart(pl.DataFrame({"time": [treatment_start(record)]}))
    layers = [start.mark_rule(color=MUTED, strokeWidth=scaled(0.6), aria=False).encode(x)]
    side = min(scaled(15), max(1.4 * frame.width / table.height, scaled(5)))
    for column, key in keys.items():
        rows = alt.Chart(table.with_columns(mean=column, series=pl.lit(key.label)))
        line = key if column == "treated" else replace(key, dash=(scaled(4), scaled(3)))
        dots = rows.mark_point(
            shape=legend.DOT, fill=key.fill, size=side**2, opacity=1, aria=False, **key.line
        )
        layers.append(rows.mark_line(aria=False, **line.line).encode(x, y))
        layers.append(dots.encode(x, y, tooltip=tooltip))
    notes = [summaries.means_basis(record), study.adjustment(record)]
    if means.treatment_change is not None:
        layers.append(_treatment_changes(table.filter(pl.col("time") >= 0), x, frame))
        column = names.label(record, record.settings["switching"])
        notes.append(f"Figures along the top are the mean change in {column}.")
    subtitle = ["The gap between the lines is the effect.", "The gap is the effect."]
    title = style.heading(frame, f"{names.mean_title(record)} among the treated", [subtitle])
    return legend.assemble(frame, layers, [*keys.values()][::-1], notes, title, "Mean outcomes")


def _treatment_changes(table: pl.DataFrame, x: alt.X, frame: Frame) -> alt.Chart:
    scaled = frame.theme.scaled
    room = max(int(frame.width / 2 / scaled(30)), 1)
    rows = table.gather_every(-(-table.height // room) or 1)
    marks = alt.Chart(rows).mark_text(baseline="bottom", fontSize=scaled(10), color=MUTED)
    text = alt.Text("treatment_change:Q", format=".2~f")
    chart: alt.Chart = marks.encode(x, text=text, y=alt.value(0))
    return chart

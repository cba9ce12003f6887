"""The covariance surface as a heat map."""

from __future__ import annotations

import altair as alt
import polars as pl

from fdid_polars.inference.curve import Curve
from fdid_polars.inference.surface import surface_table
from fdid_polars.present.charts import legend, style
from fdid_polars.present.charts.frame import Frame

_TILES = 68  # Squared, it stays under Altair's limit of 5,000 rows.


def covariance_chart(curve: Curve, correlation: bool, frame: Frame) -> alt.LayerChart:
    table, scaled = surface_table(curve, _TILES, correlation), frame.theme.scaled
    name = "Correlation" if correlation else "Covariance"
    ends = table.select(pl.min("s_from"), pl.max("s_to")).row(0)
    scale = alt.Scale(domain=list(ends), nice=False, zero=False)
    axis = style.axis(frame, format=style.TICK, tickMinStep=1, tickCount=6)
    # The lightest grey is not white, which marks the gap.
    greys = alt.Scale(range=["#e6e6e6", "#111111"], interpolate="lab")
    colours = greys if frame.style == "print" else alt.Scale(scheme="cividis")
    ramp = alt.Legend(
        format=".2~g",
        type="gradient",
        titleFontWeight="normal",
        titleFontSize=scaled(11),
        labelFontSize=scaled(10),
        gradientLength=0.6 * frame.height,
        gradientThickness=scaled(14),
        offset=scaled(14),
    )
    x_title = style.axis_title(frame, frame.x_title, "Event time s", frame.width)
    y_title = style.axis_title(frame, frame.y_title, "Event time t", frame.height)
    tiles = (
        alt.Chart(table)
        .transform_calculate(outline="datum.value")  # Its own field, or the legend turns to dots.
        .mark_rect(strokeWidth=0.5, aria=False)
        .encode(
            alt.X("s_from:Q", title=x_title, scale=scale, axis=axis),
            alt.X2("s_to:Q"),
            alt.Y("t_from:Q", title=y_title, scale=scale, axis=axis),
            alt.Y2("t_to:Q"),
            alt.Fill("value:Q", title=name, scale=colours, legend=ramp),
            # An outline of the same colour hides the seams between tiles.
            alt.Stroke("outline:Q", scale=colours, legend=None),
            tooltip=[
                alt.Tooltip(f"{field}:Q", title=label, format=style.NUMBER)
                for field, label in (("s", "s"), ("t", "t"), ("value", name))
            ],
        )
    )
    gap = legend.Key("Not defined", legend.AREA, "white", "#999999", scaled(0.8))
    title = style.heading(frame, f"{name} surface", [["Of the interpolated estimates."]])
    notes = ["The white cross is the gap after the reference period."]
    return legend.assemble(frame, [tiles], [gap], notes, title, f"{name} surface")

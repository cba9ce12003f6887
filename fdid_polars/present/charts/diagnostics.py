"""The covariance surface and the sensitivity curve."""

from __future__ import annotations

from typing import Any

import altair as alt
import numpy as np
import polars as pl

from fdid_polars.base.arrays import Floats
from fdid_polars.inference.analysis import Analysis
from fdid_polars.inference.curve import Curve
from fdid_polars.present.charts import style
from fdid_polars.present.words import numbers

_TILES = 68  # Squared, it stays under Altair's limit of 5,000 rows.


def covariance_chart(
    curve: Curve, title: str | None, correlation: bool, size: int
) -> alt.LayerChart:
    sides = [_tiles(curve, side.knots) for side in (curve.pre, curve.post)]
    starts, ends, middles = (np.concatenate(parts) for parts in zip(*sides, strict=True))
    basis = curve.basis(middles)
    surface = basis @ curve.record.covariance @ basis.T
    if correlation:
        errors = np.sqrt(np.maximum(np.diag(surface), 0))
        errors[errors <= 1e-7 * errors.max()] = np.nan
        surface = surface / np.outer(errors, errors)
    rows, columns = (index.ravel() for index in np.indices(surface.shape))
    table = pl.DataFrame(
        {
            **{"s": middles[columns], "s_from": starts[columns], "s_to": ends[columns]},
            **{"t": middles[rows], "t_from": starts[rows], "t_to": ends[rows]},
            "value": surface.ravel(),
        }
    ).drop_nans()
    name = "Correlation" if correlation else "Covariance"
    scale = alt.Scale(domain=[starts[0], ends[-1]], nice=False, zero=False)
    axis = alt.Axis(grid=False, format=style.TICK, tickMinStep=1)
    colours = alt.Scale(scheme="cividis")
    tiles = (
        alt.Chart(table)
        .transform_calculate(outline="datum.value")  # Its own field, or the legend turns to dots.
        .mark_rect(strokeWidth=0.5, aria=False)
        .encode(
            alt.X("s_from:Q", title="Event time s", scale=scale, axis=axis),
            alt.X2("s_to:Q"),
            alt.Y("t_from:Q", title="Event time t", scale=scale, axis=axis),
            alt.Y2("t_to:Q"),
            alt.Fill(
                "value:Q",
                title=name,
                scale=colours,
                legend=alt.Legend(format=".2~g", type="gradient"),
            ),
            # An outline of the same colour hides the seams between tiles.
            alt.Stroke("outline:Q", scale=colours, legend=None),
            tooltip=[
                alt.Tooltip(f"{field}:Q", title=label, format=style.NUMBER)
                for field, label in (("s", "s"), ("t", "t"), ("value", name))
            ],
        )
    )
    note = "Of the interpolated estimates. The white cross is the gap at treatment."
    heading = style.title(f"{name} surface" if title is None else title, [note], size + 80)
    return alt.LayerChart(layer=[tiles], title=heading, width=size, height=size)


def _tiles(curve: Curve, knots: Floats) -> tuple[Floats, Floats, Floats]:
    if len(knots) == 1:
        half = np.diff(curve.times).min() / 4
        return knots - half, knots + half, knots
    share = np.ptp(knots) / (np.ptp(curve.pre.knots) + np.ptp(curve.post.knots))
    edges = np.linspace(knots[0], knots[-1], max(int(share * _TILES), 1) + 1)
    return edges[:-1], edges[1:], (edges[:-1] + edges[1:]) / 2


def sensitivity_chart(
    analysis: Analysis, margins: Any, title: str | None, width: int, height: int
) -> alt.LayerChart:
    if margins is None:
        margins = np.linspace(0, analysis.margin_grid()[-1], 121)
    tests = {
        "equivalence_p_value": "Validation (equivalence test)",
        "relevance_p_value": "Effect (relevance test)",
    }
    table = (
        analysis.sensitivity(margins, None)
        .unpivot(list(tests), index=["verdict", "lower"], variable_name="test", value_name="p")
        .drop_nulls("p")
        .select(
            pl.col("verdict").str.to_titlecase(), pl.col("test").replace(tests), "p", margin="lower"
        )
    )
    x = alt.X(
        "margin:Q",
        title="Margin, below and above the centre",
        scale=alt.Scale(nice=False),
        axis=alt.Axis(grid=False, tickCount=8, labelFlush=False),
    )
    ticks = sorted({0, analysis.alpha, 0.25, 0.5, 0.75, 1})
    y = alt.Y(
        "p:Q",
        title="p-value (square-root scale)",
        scale=alt.Scale(type="sqrt", domain=[0, 1], padding=6),
        axis=alt.Axis(grid=False, values=ticks, format=style.TICK),
    )
    symbols = style.legend(1, symbolType="stroke", symbolSize=500)
    lines = (
        alt.Chart(table)
        .mark_line(strokeWidth=2, aria=False)
        .encode(
            x,
            y,
            alt.Stroke(
                "test:N",
                scale=alt.Scale(domain=list(tests.values()), range=[style.INF, style.SUP]),
                legend=symbols,
            ),
            alt.StrokeDash(
                "verdict:N",
                scale=alt.Scale(domain=["Published", "Strict"], range=[[1, 0], [5, 3]]),
                legend=symbols,
            ),
            tooltip=[
                "verdict:N",
                "test:N",
                alt.Tooltip("margin:Q", format=style.NUMBER),
                alt.Tooltip("p:Q", format=".3f"),
            ],
        )
    )
    level = alt.Chart(
        pl.DataFrame({"p": [analysis.alpha], "label": [f"{numbers.percent(analysis.alpha)} level"]})
    )
    layers = [
        level.mark_rule(color=style.MUTED, strokeWidth=0.8, aria=False).encode(y),
        level.mark_text(align="left", dx=5, color=style.MUTED, aria=False).encode(
            y, x=alt.value(width), text="label:N"
        ),
        lines,
    ]
    kind = analysis.band.kind
    centre = "zero" if kind in ("none", "fixed") else f"the centre of the {kind} band"
    note = (
        f"Margins around {centre}. Where both of a verdict's lines lie below the level, the band "
        "is validated and an effect remains."
    )
    heading = style.title("Sensitivity to the margins" if title is None else title, [note], width)
    return alt.LayerChart(layer=layers, title=heading, width=width, height=height)

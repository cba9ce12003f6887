"""Both tests' p-values as the margins grow."""

from __future__ import annotations

from typing import Any

import altair as alt
import numpy as np
import polars as pl

from fdid_polars.inference.analysis import Analysis
from fdid_polars.present.charts import legend, style
from fdid_polars.present.charts.frame import INK, MUTED, Frame
from fdid_polars.present.words import numbers, study, verdicts

_TESTS = {"relevance_p_value": "Test for an effect", "equivalence_p_value": "Test of the band"}


def sensitivity_chart(analysis: Analysis, margins: Any, frame: Frame) -> alt.LayerChart:
    if margins is None:
        margins = np.linspace(0, analysis.margin_grid()[-1], 121)
    table, theme, scaled = analysis.sensitivity(margins, None), frame.theme, frame.theme.scaled
    x = alt.X(
        "margin:Q",
        title=style.axis_title(frame, frame.x_title, analysis.shape.margin_title, frame.width),
        scale=alt.Scale(nice=False),
        axis=style.axis(frame, tickCount=6),
    )
    y = alt.Y(
        "p:Q",
        title=style.axis_title(frame, frame.y_title, "p-value (square-root scale)", frame.height),
        scale=alt.Scale(type="sqrt", domain=[0, 1], padding=6),
        axis=style.axis(
            frame, values=sorted({0, analysis.alpha, 0.25, 0.5, 0.75, 1}), format=style.TICK
        ),
    )
    keys, layers = [], []
    colours = (INK, "#999999") if frame.style == "print" else ("#005a8d", "#e69f00")
    for (column, test), colour in zip(_TESTS.items(), colours, strict=True):
        for name, dash in zip(verdicts.STRICT_FIRST, ((1, 0), (scaled(4), scaled(3))), strict=True):
            label = f"{test}, {verdicts.LOWER_NAMES[name]}"
            rows = table.filter(verdict=name).select(margin="lower", p=column, series=pl.lit(label))
            if rows["p"].is_null().all() or name not in verdicts.in_full(analysis):
                continue
            keys.append(legend.Key(label, legend.LINE, stroke=colour, width=scaled(2), dash=dash))
            tips = [alt.Tooltip("margin:Q", format=style.NUMBER), alt.Tooltip("p:Q", format=".3f")]
            line = alt.Chart(rows.drop_nulls()).mark_line(aria=False, **keys[-1].line)
            layers.append(line.encode(x, y, tooltip=tips))
    level = f"{numbers.percent(analysis.alpha)} level"
    keys.append(legend.Key(level, legend.LINE, stroke=MUTED, width=theme.scaled(0.7)))
    rule = alt.Chart(pl.DataFrame({"p": [analysis.alpha]})).mark_rule(aria=False, **keys[-1].line)
    shape = analysis.shape
    centre = f"the centre of the {shape.kind} band" if shape.is_estimated else "zero"
    reading = (
        "Where both lines of a verdict lie below the level, the band is validated and an effect "
        "remains."
    )
    subtitle = [f"Equal margins below and above {centre}.", "Equal margins either way."]
    if shape.is_self_sized:
        reading = "An effect remains where the line lies below the level."
        subtitle = [analysis.headline, f"As multiples of the {shape.kind} band's width."]
    affected = "pointwise intervals" if shape.is_self_sized else "Fang and Liebl's bands"
    notes = [reading, *study.cautions(analysis.curve.record, analysis.notices, affected)]
    title = style.heading(frame, "Sensitivity to the margins", [subtitle])
    return legend.assemble(frame, [rule.encode(y), *layers], keys, notes, title, "p-values")

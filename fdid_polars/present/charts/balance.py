"""Standardised differences of the covariates, before and after weighting."""

from __future__ import annotations

from dataclasses import replace

import altair as alt
import polars as pl

from fdid_polars.base.record import Record
from fdid_polars.present.charts import legend, style
from fdid_polars.present.charts.frame import INK, MUTED, REFERENCE, Frame
from fdid_polars.present.display import labelled_balance
from fdid_polars.present.words import study, summaries

_USUAL_LIMIT = 0.1


def balance_chart(record: Record, frame: Frame, fit_height: bool) -> alt.LayerChart:
    scaled = frame.theme.scaled
    table = labelled_balance(record)
    if fit_height:
        frame = replace(frame, height=int(scaled(24) * (table.height + 1)))
    x = alt.X(
        "difference:Q",
        title=style.axis_title(frame, frame.x_title, "Standardised difference", frame.width),
        scale=alt.Scale(padding=scaled(16), nice=False),
        axis=style.axis(frame, tickCount=6),
    )
    y = alt.Y(
        "covariate:N",
        title=style.axis_title(frame, frame.y_title, "", frame.height),
        scale=alt.Scale(domain=table["covariate"].to_list()),
        axis=style.axis(frame, labelLimit=scaled(220)),
    )
    weighted = table["weighted_control_mean"].is_not_null().any()
    before = "Before weighting" if weighted else "Treated less controls"
    keys = {"difference_before": legend.Key(before, legend.DOT, "white", INK, scaled(1.1))}
    if weighted:
        keys["difference_after"] = legend.Key("After weighting", legend.DOT, frame.theme.series[0])
    usual = legend.Key(f"Within {_USUAL_LIMIT} of zero", legend.AREA, REFERENCE)
    guides = alt.Chart(pl.DataFrame({"difference": -_USUAL_LIMIT, "end": _USUAL_LIMIT}))
    zero = alt.Chart(pl.DataFrame({"difference": [0.0]}))
    layers = [
        guides.mark_rect(fill=usual.fill, aria=False).encode(x, alt.X2("end:Q")),
        zero.mark_rule(color=MUTED, strokeWidth=scaled(0.6), aria=False).encode(x),
    ]
    moves = table.select("covariate", difference="difference_before", end="difference_after")
    if weighted:
        link = alt.Chart(moves.drop_nulls()).mark_rule(color="#999999", strokeWidth=scaled(0.8))
        layers.append(link.encode(x, y, alt.X2("end:Q")))
    for column, key in keys.items():
        rows = table.select("covariate", difference=column, series=pl.lit(key.label)).drop_nulls()
        dots = alt.Chart(rows).mark_point(
            shape=key.shape, fill=key.fill, size=scaled(18) ** 2, opacity=1, aria=False, **key.line
        )
        tips = [alt.Tooltip("covariate:N"), alt.Tooltip("difference:Q", format=style.NUMBER)]
        layers.append(dots.encode(x, y, tooltip=tips))
    notes = [summaries.balance_basis(record), study.adjustment(record)]
    title = style.heading(frame, "Covariate balance", [["Treated against controls."]])
    return legend.assemble(frame, layers, [*keys.values(), usual], notes, title, "Balance")

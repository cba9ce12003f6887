"""Rambachan and Roth's interval for the mean effect, by bound."""

from __future__ import annotations

import altair as alt
import polars as pl

from fdid_polars.base.errors import FdidError
from fdid_polars.base.record import Record
from fdid_polars.inference.digest import Robustness
from fdid_polars.present.charts import legend, style
from fdid_polars.present.charts.frame import MUTED, Frame
from fdid_polars.present.words import names, numbers, study, summaries

_BOUNDS = {
    "relative_magnitudes": "Bound M, in largest pre-treatment steps",
    "smoothness": "Bound M on the change in slope",
}


def robust_chart(record: Record, found: Robustness, frame: Frame) -> alt.LayerChart:
    scaled, level, table = frame.theme.scaled, numbers.percent(1 - found.alpha), found.table
    first, last = table["bound"][[0, -1]]
    step = (last - first) / max(table.height - 1, 4) or last or 1.0
    ticks = table["bound"].to_list()
    x = alt.X(
        "bound:Q",
        title=style.axis_title(frame, frame.x_title, _BOUNDS[found.kind], frame.width),
        scale=alt.Scale(domain=[first - 1.5 * step, last + step / 2], nice=False, zero=False),
        axis=style.axis(frame, values=ticks, format=style.TICK, labelOverlap="greedy"),
    )
    y = style.effect_axis(frame, names.effect_title(record, "Mean effect", "Mean effect"), "lower")
    zero = alt.Chart(pl.DataFrame({"lower": [0.0]}))
    layers = [zero.mark_rule(color=MUTED, strokeWidth=scaled(0.6), aria=False).encode(y)]
    keys: list[legend.Key] = []

    def add_intervals(rows: pl.DataFrame, label: str, colour: str, width: float) -> None:
        keys.append(legend.Key(label, legend.WHISKER, stroke=colour, width=scaled(width)))
        tips = [alt.Tooltip(f"{end}:Q", format=style.NUMBER) for end in ("lower", "upper")]
        chart = alt.Chart(rows.with_columns(series=pl.lit(label)))
        marked = chart.mark_rule(aria=False, **keys[-1].line)
        layers.append(marked.encode(x, y, alt.Y2("upper:Q"), tooltip=tips))

    if not isinstance(plain := found.classical, FdidError):
        rows = pl.DataFrame({"bound": first - step, "lower": plain.lower, "upper": plain.upper})
        add_intervals(rows, f"{level} interval, assuming no bias", "#a0a0a0", 5)
    add_intervals(table, f"{level} robust interval", frame.theme.series[0], 2.2)
    if 0 < found.breakdown <= last and found.breakdown >= first:
        label = f"Breakdown, M = {numbers.margin(found.breakdown, up=False)}"
        dash = scaled(4), scaled(3)
        keys.append(legend.Key(label, legend.LINE, stroke=MUTED, width=scaled(1), dash=dash))
        upright = alt.Chart(pl.DataFrame({"bound": [found.breakdown]}))
        layers.append(upright.mark_rule(aria=False, **keys[-1].line).encode(x))
    affected = "intervals" if record.small_sample is None else "the interval assuming no bias"
    notes = [
        summaries.opposite_sign(record, found),
        f"Mean effect {numbers.averaged(record, *found.ends)}.",
        f"{summaries.ASSUMPTIONS[found.kind]} (Rambachan and Roth 2023).",
        *study.cautions(record, [*record.notices, *found.notices], affected),
    ]
    finding = summaries.breakdown(found)
    subtitle = [finding, f"Breakdown at M = {summaries.bound(found.breakdown)}."]
    if found.opposite_bounds:
        subtitle = [
            "At small M the interval has the opposite sign to the estimate.",
            "Sign reversed.",
        ]
    title = style.heading(frame, f"Robust intervals: {found.kind.replace('_', ' ')}", [subtitle])
    return legend.assemble(frame, layers, keys, notes, title, f"Robust intervals. {finding}")

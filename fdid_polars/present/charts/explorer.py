"""The explorer: the honest plot with Vega-Lite controls for the reference band."""

from __future__ import annotations

import json
import math
from typing import Any

import altair as alt
import numpy as np

from fdid_polars.inference import reference, tables
from fdid_polars.inference.analysis import VERDICTS, Analysis
from fdid_polars.inference.scenarios import (
    anticipation_dates,
    scenario_times,
    scenarios,
    starting_point,
)
from fdid_polars.present.charts import legend
from fdid_polars.present.charts.event import INTERVAL_TIPS, drawn_table
from fdid_polars.present.charts.frame import Frame
from fdid_polars.present.charts.plot import CHECKED, TESTED, Plot
from fdid_polars.present.words import verdicts

_FRAME = Frame(False, False, False, None, None, "screen", 760, 340)
_SHOWN = {
    "reference": "chosen && kind != 'none'",
    "simultaneous": "chosen && drawn.testable",
    "limits": "chosen && drawn.pre && drawn.pre.reach > 0",
    "spans": "chosen && drawn.testable && "
    "(drawn.post.widest_below > below || drawn.post.widest_above > above)",
}
_DERIVED = {
    "chosen": "scenarios[kind][''] || scenarios[kind][date] || null",
    "band": "chosen || scenarios.none['']",
    "below": "kind == 'none' || !chosen ? 0 : +lower",
    "above": "kind == 'none' || !chosen ? 0 : +upper",
    "drawn": "band[verdict]",
}


def explorer_spec(analysis: Analysis) -> dict[str, Any]:
    plot, found = _plot(analysis), scenarios(analysis)
    listed = [
        f"{_SHOWN.get(role, 'true')} ? {json.dumps(key.label + '|')} : ''"
        for role, key in plot.looks.items()
    ]
    labels = alt.expr(f"slice(split(({') + ('.join(listed)}), '|'), 0, -1)")
    chart = legend.assemble(
        _FRAME, plot.layers, plot.keys, [], alt.Undefined, "Honest event study plot", values=labels
    )
    spec = chart.to_dict(validate=False)
    # Added as plain values: Altair would copy and validate every number.
    spec["params"] = [
        {"name": "times", "value": np.concatenate(scenario_times(analysis)).tolist()},
        {"name": "scenarios", "value": found},
        *_controls(analysis, found),
        *({"name": name, "expr": expression} for name, expression in _DERIVED.items()),
    ]
    return spec


def _plot(analysis: Analysis) -> Plot:
    curve, record, (pre, post) = analysis.curve, analysis.curve.record, scenario_times(analysis)
    plot = Plot(record, _FRAME, analysis.alpha)
    looks, joined = plot.looks, [curve.smooth and len(times) > 1 for times in (pre, post)]
    edges = "band.low[datum.at] - below", "band.high[datum.at] + above"
    sides = [
        _rows(len(times), start, *edges, _SHOWN["reference"], connected)
        for times, start, connected in zip((pre, post), (0, len(pre)), joined, strict=True)
    ]
    limits = _rows(
        len(pre),
        0,
        "band.low[datum.at] - drawn.pre.below[datum.i]",
        "band.high[datum.at] + drawn.pre.above[datum.i]",
        f"{_SHOWN['limits']} && isValid(drawn.pre.below[datum.i])",
        joined[0],
    )
    simultaneous = _rows(
        len(post),
        len(pre),
        "band.high[datum.at] + drawn.post.above[datum.i]",
        "band.low[datum.at] - drawn.post.below[datum.i]",
        f"{_SHOWN['simultaneous']} && isValid(drawn.post.below[datum.i])",
        joined[1],
    )
    for side, connected in zip(sides, joined, strict=True):
        plot.band(side, looks["reference"], connected, wide=True)
    plot.band(simultaneous, looks["simultaneous"], joined[1])
    for side, connected in zip(sides, joined, strict=True):
        plot.edges(side, looks["reference"], connected)
    plot.guides()
    plot.edges(limits, looks["limits"], joined[0])
    plot.intervals()
    if curve.smooth:
        plot.curve(drawn_table(analysis))
    plot.points(record, tables.estimates(record, analysis.alpha), INTERVAL_TIPS, looks["estimates"])
    plot.spans(_spans(len(pre), len(post), curve.smooth), looks["spans"])
    plot.bracket(_range("drawn.pre", "band.end", "times[0]"), CHECKED)
    plot.bracket(_range(_SHOWN["simultaneous"], "drawn.tested[0]", "drawn.tested[1]"), TESTED)
    return plot


def _controls(analysis: Analysis, found: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    kind, lower, upper = starting_point(analysis)
    largest = max(analysis.margin_grid()[-1], lower, upper)
    step = 10.0 ** (math.floor(math.log10(largest)) - 2)
    slider = {"input": "range", "min": 0, "max": math.ceil(largest / step) * step, "step": step}
    dates = [f"{date:g}" for date in anticipation_dates(analysis)]
    date = f"{reference.validation_end(analysis.band, analysis.curve):g}"
    labels = [verdicts.NAMES[name] for name in VERDICTS]
    radio = {"input": "radio", "options": list(VERDICTS), "labels": labels}
    controls: list[tuple[str, Any, str, dict[str, Any]]] = [
        ("kind", kind, "Reference band", {"input": "select", "options": list(found)}),
        ("lower", float(lower), "Lower margin", slider),
        ("upper", float(upper), "Upper margin", slider),
        ("date", date, "Last period before anticipation", {"input": "select", "options": dates}),
        ("verdict", "published", "Bands drawn", radio),
    ]
    return [
        {"name": name, "value": value, "bind": {**widget, "name": label}}
        for name, value, label, widget in controls
    ]


def _rows(count: int, start: int, lower: str, upper: str, keep: str, joined: bool) -> alt.Chart:
    """Vega warns of an empty layer, so hidden rows stay: off a path, or as marks of no height."""
    return (
        alt.Chart(alt.sequence(0, count, as_="i"))
        .transform_calculate(at=f"datum.i + {start}")
        .transform_calculate(
            hidden=f"!({keep})",
            time=f"{keep} ? times[datum.at] : null" if joined else "times[datum.at]",
            lower=f"{keep} ? {lower} : 0",
            upper=f"{keep} ? {upper} : 0",
        )
    )


def _spans(start: int, count: int, smooth: bool) -> alt.Chart:
    """Runs of times beyond the band, their ends interpolated."""

    def excess(at: str) -> str:
        return f"(datum.sign > 0 ? drawn.post.above[{at}] - above : drawn.post.below[{at}] - below)"

    def end(step: int) -> str:
        here, there = excess("datum.i"), excess(f"datum.i + {step}")
        time, neighbour = f"times[datum.i + {start}]", f"times[datum.i + {start + step}]"
        crosses = f"isValid(drawn.post.above[datum.i + {step}]) && {there} <= 0"
        crossing = f"{time} + ({neighbour} - {time}) * {here} / ({here} - {there})"
        return f"{crosses} ? {crossing} : {time}" if smooth else time

    def sign(at: str) -> str:
        return f"(drawn.post.above[{at}] > above ? 1 : drawn.post.below[{at}] > below ? -1 : 0)"

    return (
        alt.Chart(alt.sequence(0, count, as_="i"))
        .transform_calculate(sign=f"{_SHOWN['simultaneous']} ? {sign('datum.i')} : 0")
        .transform_calculate(
            opens=f"datum.sign != {sign('datum.i - 1')} ? 1 : 0", first=end(-1), last=end(1)
        )
        .transform_window(run="sum(opens)", sort=[alt.SortField("i")])
        .transform_filter("datum.sign != 0")
        .transform_aggregate(time="min(first)", end="max(last)", groupby=["run", "sign"])
        .transform_calculate(direction="datum.sign > 0 ? 'positive' : 'negative'")
    )


def _range(shown: str, inner: str, outer: str) -> alt.Chart:
    row = alt.Chart(alt.sequence(0, 1, as_="i"))
    return row.transform_filter(shown).transform_calculate(time=inner, end=outer)

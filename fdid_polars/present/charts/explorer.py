"""The explorer: the honest plot with Vega-Lite controls for the reference band."""

from __future__ import annotations

import json
import math
from typing import Any

import altair as alt
import numpy as np

from fdid_polars.inference import tables
from fdid_polars.inference.analysis import PUBLISHED, VERDICTS, Analysis
from fdid_polars.inference.reference import NO_BAND
from fdid_polars.inference.scenarios import (
    anticipation_dates,
    scenario_times,
    scenarios,
    starting_point,
)
from fdid_polars.present.charts import legend
from fdid_polars.present.charts.event import INTERVAL_TIPS, drawn_table, range_without_band
from fdid_polars.present.charts.frame import Frame
from fdid_polars.present.charts.plot import CHECKED, MEASURED, TESTED, Plot
from fdid_polars.present.words import names, verdicts

_FRAME = Frame(False, False, False, None, None, "screen", 760, 340)
_SHOWN = {
    "reference": "chosen && kind != 'none' && band.bounded",
    "simultaneous": "chosen && drawn.testable",
    "limits": "chosen && drawn.pre && drawn.pre.reach > 0",
    "spans": "chosen && drawn.testable && "
    "(drawn.post.widest_below > below || drawn.post.widest_above > above)",
}
_DERIVED = {
    "chosen": "scenarios[kind][''] || scenarios[kind][date] || null",
    "band": "chosen || scenarios.none['']",
    "below": "kind == 'none' || !chosen ? 0 : band.self_sized ? +multiple : +lower",
    "above": "kind == 'none' || !chosen ? 0 : band.self_sized ? +multiple : +upper",
    "shown": "band.self_sized ? 'strict' : verdict",
    "drawn": "band[shown]",
}
_UNIT = "(band.unit ? band.unit[datum.at] : 1)"
"""Margins and gaps are in this unit."""
_MOST_MULTIPLE = 3.0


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
    axis = alt.expr(f"band.self_sized ? {range_without_band([analysis])} : null")
    plot = Plot(record, _FRAME, analysis.alpha, limits=axis)
    looks, joined = plot.looks, [curve.smooth and len(times) > 1 for times in (pre, post)]
    edges = f"band.low[datum.at] - below * {_UNIT}", f"band.high[datum.at] + above * {_UNIT}"
    sides = [
        _rows(len(pre), 0, *edges, f"{_SHOWN['reference']} && !band.self_sized", joined[0]),
        _rows(len(post), len(pre), *edges, _SHOWN["reference"], joined[1]),
    ]
    limits = _rows(
        len(pre),
        0,
        f"band.low[datum.at] - drawn.pre.below[datum.i] * {_UNIT}",
        f"band.high[datum.at] + drawn.pre.above[datum.i] * {_UNIT}",
        f"{_SHOWN['limits']} && isValid(drawn.pre.below[datum.i])",
        joined[0],
    )

    def simultaneous(connected: bool) -> alt.Chart:
        """Few clusters can leave one verdict on the event times and the other on the spline."""
        is_so = f"drawn.smooth == {json.dumps(connected)}" if joined[1] else "true"
        return _rows(
            len(post),
            len(pre),
            f"band.high[datum.at] + drawn.post.above[datum.i] * {_UNIT}",
            f"band.low[datum.at] - drawn.post.below[datum.i] * {_UNIT}",
            f"{_SHOWN['simultaneous']} && {is_so} && isValid(drawn.post.below[datum.i])",
            connected,
        )

    for side, connected in zip(sides, joined, strict=True):
        plot.band(side, looks["reference"], connected, wide=True)
    for connected in dict.fromkeys([joined[1], False]):
        plot.band(simultaneous(connected), looks["simultaneous"], connected)
    for side, connected in zip(sides, joined, strict=True):
        plot.edges(side, looks["reference"], connected)
    plot.guides()
    plot.edges(limits, looks["limits"], joined[0])
    plot.intervals()
    if curve.smooth:
        plot.curve(drawn_table(analysis))
    plot.points(record, tables.estimates(record, analysis.alpha), INTERVAL_TIPS, looks["estimates"])
    plot.spans(_spans(len(pre), len(post), curve.post.knots.tolist()), looks["spans"])
    plot.bracket(_range("drawn.pre", "band.end", "times[0]"), CHECKED)
    plot.bracket(_range("band.self_sized && band.bounded", "band.end", "times[0]"), MEASURED)
    plot.bracket(_range(_SHOWN["simultaneous"], "drawn.tested[0]", "drawn.tested[1]"), TESTED)
    return plot


def _controls(analysis: Analysis, found: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    kind, lower, upper = starting_point(analysis)
    multiple, in_units = 1.0, analysis
    if analysis.shape.is_self_sized:  # Its margins are multiples, and have a slider of their own.
        multiple, lower, upper, in_units = upper, 0.0, 0.0, analysis.against(NO_BAND)
    survived = [
        scenario["strict"]["post"][f"widest_{side}"]
        for by_date in found.values()
        for scenario in by_date.values()
        for side in ("below", "above")
        if scenario["self_sized"] and scenario["strict"]["testable"]
    ]
    slider = _slider(max(in_units.margin_grid()[-1], lower, upper))
    multiples = _slider(max(_MOST_MULTIPLE, multiple, 1.25 * max(survived, default=0)))
    dates = [f"{date:g}" for date in anticipation_dates(analysis)]
    date = f"{analysis.shape.end:g}"
    labels = [verdicts.NAMES[name] for name in VERDICTS]
    radio = {"input": "radio", "options": list(VERDICTS), "labels": labels}
    controls: list[tuple[str, Any, str, dict[str, Any]]] = [
        ("kind", kind, "Reference band", {"input": "select", "options": list(found)}),
        ("lower", float(lower), f"Lower margin{names.axis_unit(analysis.curve.record)}", slider),
        ("upper", float(upper), f"Upper margin{names.axis_unit(analysis.curve.record)}", slider),
        ("multiple", float(multiple), "Multiple of the earlier drift", multiples),
        ("date", date, "Last period before anticipation", {"input": "select", "options": dates}),
        ("verdict", analysis.shown(PUBLISHED), "Bands drawn", radio),
    ]
    return [
        {"name": name, "value": value, "bind": {**widget, "name": label}}
        for name, value, label, widget in controls
    ]


def _slider(largest: float) -> dict[str, Any]:
    step = 10.0 ** (math.floor(math.log10(largest)) - 2)
    return {"input": "range", "min": 0, "max": math.ceil(largest / step) * step, "step": step}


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


def _spans(start: int, count: int, periods: list[float]) -> alt.Chart:
    """Runs of times beyond the band, their ends interpolated. See ``BandTest.needs_a_knot``."""

    def excess(at: str) -> str:
        return f"(datum.sign > 0 ? drawn.post.above[{at}] - above : drawn.post.below[{at}] - below)"

    def end(step: int) -> str:
        here, there = excess("datum.i"), excess(f"datum.i + {step}")
        time, neighbour = f"times[datum.i + {start}]", f"times[datum.i + {start + step}]"
        crosses = f"isValid(drawn.post.above[datum.i + {step}]) && {there} <= 0"
        crossing = f"{time} + ({neighbour} - {time}) * {here} / ({here} - {there})"
        return f"drawn.smooth && {crosses} ? {crossing} : {time}"

    def sign(at: str) -> str:
        return f"(drawn.post.above[{at}] > above ? 1 : drawn.post.below[{at}] > below ? -1 : 0)"

    return (
        alt.Chart(alt.sequence(0, count, as_="i"))
        .transform_calculate(
            sign=f"{_SHOWN['simultaneous']} ? {sign('datum.i')} : 0",
            period=f"indexof({periods}, times[datum.i + {start}]) >= 0 ? 1 : 0",
        )
        .transform_filter("drawn.smooth || datum.period")
        .transform_window(before="lag(sign)", sort=[alt.SortField("i")])
        .transform_calculate(opens="datum.sign != datum.before ? 1 : 0", first=end(-1), last=end(1))
        .transform_window(run="sum(opens)", sort=[alt.SortField("i")])
        .transform_filter("datum.sign != 0")
        .transform_aggregate(
            time="min(first)", end="max(last)", periods="sum(period)", groupby=["run", "sign"]
        )
        .transform_filter("datum.periods > 0 || !band.self_sized")
        .transform_calculate(direction="datum.sign > 0 ? 'positive' : 'negative'")
    )


def _range(shown: str, inner: str, outer: str) -> alt.Chart:
    row = alt.Chart(alt.sequence(0, 1, as_="i"))
    return row.transform_filter(shown).transform_calculate(time=inner, end=outer)

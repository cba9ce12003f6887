"""The explorer: the honest plot with Vega-Lite controls for the reference band."""

from __future__ import annotations

import json
import math
from html import escape
from typing import Any

import altair as alt
import numpy as np

from fdid_polars.inference import reference, tables
from fdid_polars.inference.analysis import VERDICTS, Analysis
from fdid_polars.present import display
from fdid_polars.present.charts import style
from fdid_polars.present.charts.event import SPANS, Plot, honest_plot
from fdid_polars.present.charts.pages import page
from fdid_polars.present.charts.scenarios import (
    AS_GIVEN,
    anticipation_dates,
    scenario_times,
    scenarios,
    starting_point,
)
from fdid_polars.present.words import numbers, study

_FRAME = style.Frame(None, None, False, 760, 360)
_LISTED_SPANS = 3


def explorer_page(analysis: Analysis, title: str | None) -> str:
    record = analysis.curve.record
    heading = title or study.heading(record, "Honest event study")
    notes = [
        "Margins are distances from the band's centre; a fixed band's centre is zero. The date "
        "applies to anticipation and combined bands. Dotted line: treatment.",
        "The verdicts hold for a band chosen on its merits, not for the one that "
        "gives the nicest result.",
    ]
    if starting_point(analysis)[0] == AS_GIVEN:
        notes.append(f"'{AS_GIVEN}' is the band that this page was made with; margins widen it.")
    before = f"<h1>{escape(heading)}</h1>{display.paragraphs([' '.join(study.basis(record))])}"
    after = display.paragraphs(notes) + display.warnings_html(record.warnings)
    return page(heading, explorer_spec(analysis), before, after)


def explorer_spec(analysis: Analysis) -> dict[str, Any]:
    curve, record, (pre, post) = analysis.curve, analysis.curve.record, scenario_times(analysis)
    wide, narrow = numbers.percent(1 - analysis.alpha), numbers.percent(1 - 2 * analysis.alpha)
    names = [
        f"{narrow} validation band (published: inf band)",
        f"{wide} sup band",
        "Reference band",
    ]
    plot = honest_plot(record, _FRAME, [*names], None)
    connected = [curve.smooth and len(times) > 1 for times in (pre, post)]
    edges = "band.low[datum.at] - below", "band.high[datum.at] + above"
    sides = [
        _rows(len(times), start, names[2], *edges, keep="chosen && kind != 'none'")
        for times, start in ((pre, 0), (post, len(pre)))
    ]
    validation = _rows(
        len(pre),
        0,
        names[0],
        "band.low[datum.at] - drawn.pre.below[datum.i]",
        "band.high[datum.at] + drawn.pre.above[datum.i]",
        keep="drawn.pre && times[datum.i] <= band.end",
    )
    testing = _rows(
        len(post),
        len(pre),
        names[1],
        "band.high[datum.at] + drawn.post.above[datum.i]",
        "band.low[datum.at] - drawn.post.below[datum.i]",
    )
    layers = [
        *(
            plot.band(side, joined, wide=True)
            for side, joined in zip(sides, connected, strict=True)
        ),
        plot.band(validation, connected[0]),
        plot.band(testing, connected[1]),
        *(
            edge
            for side, joined in zip(sides, connected, strict=True)
            for edge in plot.edges(side, joined)
        ),
        *plot.guides(),
        plot.curve(curve),
        *plot.points(
            tables.estimates(record, analysis.alpha).select("event_time", "estimate", "std_error"),
            {},
        ),
        plot.spans(_spans(len(pre), len(post), "drawn", curve.smooth)),
        *plot.ranges(None),
        *_validation_range(plot),
        *(
            _verdict_text(name, row, len(pre), len(post), curve.smooth)
            for row, name in enumerate(VERDICTS)
        ),
    ]
    found = scenarios(analysis)
    chart = alt.LayerChart(layer=layers, width=_FRAME.width, height=_FRAME.height)
    spec = chart.to_dict()
    # Added as plain values: Altair would copy and validate every number.
    spec["params"] = [
        {"name": "times", "value": np.concatenate([pre, post]).tolist()},
        {"name": "scenarios", "value": found},
        *_controls(analysis, found),
        *({"name": name, "expr": expression} for name, expression in _derived().items()),
    ]
    return spec


def _controls(analysis: Analysis, found: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    kind, lower, upper = starting_point(analysis)
    largest = max(analysis.margin_grid()[-1], lower, upper)
    step = 10.0 ** (math.floor(math.log10(largest)) - 2)
    slider = {"input": "range", "min": 0, "max": math.ceil(largest / step) * step, "step": step}
    dates = [f"{date:g}" for date in anticipation_dates(analysis)]
    date = f"{reference.validation_end(analysis.band, analysis.curve):g}"
    controls: list[tuple[str, Any, str, dict[str, Any]]] = [
        ("kind", kind, "Reference band", {"input": "select", "options": list(found)}),
        ("lower", float(lower), "Lower margin", slider),
        ("upper", float(upper), "Upper margin", slider),
        ("date", date, "Last period before anticipation", {"input": "select", "options": dates}),
        ("verdict", "published", "Bands drawn", {"input": "radio", "options": list(VERDICTS)}),
    ]
    return [
        {"name": name, "value": value, "bind": {**widget, "name": label}}
        for name, value, label, widget in controls
    ]


def _derived() -> dict[str, str]:
    derived = {
        "chosen": "scenarios[kind][''] || scenarios[kind][date] || null",
        "band": "chosen || scenarios.none['']",
        "below": "kind == 'none' || !chosen ? 0 : +lower",
        "above": "kind == 'none' || !chosen ? 0 : +upper",
        "drawn": "band[verdict]",
    }
    for name in VERDICTS:
        pre, post = f"band.{name}.pre", f"band.{name}.post"
        derived[f"{name}_validated"] = (
            f"{pre} ? {pre}.widest_below < below && {pre}.widest_above < above : null"
        )
        derived[f"{name}_significant"] = (
            f"band.{name}.testable && ({post}.widest_below > below || {post}.widest_above > above)"
        )
    return derived


def _rows(
    count: int, start: int, series: str, lower: str, upper: str, keep: str = "true"
) -> alt.Chart:
    """A hidden band keeps one row without height, because Vega warns about an empty layer."""
    return (
        alt.Chart(alt.sequence(0, count, as_="i"))
        .transform_filter(f"{keep} || datum.i == 0")
        .transform_calculate(at=f"datum.i + {start}")
        .transform_calculate(
            time="times[datum.at]",
            lower=f"{keep} ? {lower} : 0",
            upper=f"{keep} ? {upper} : 0",
            series=json.dumps(series),
        )
    )


def _spans(start: int, count: int, source: str, smooth: bool, blank: bool = False) -> alt.Chart:
    """Runs of times beyond the band, their ends interpolated. ``blank`` keeps the runs between."""

    def excess(at: str) -> str:
        gaps = f"{source}.post"
        return f"(datum.sign > 0 ? {gaps}.above[{at}] - above : {gaps}.below[{at}] - below)"

    def end(step: int) -> str:
        here, there = excess("datum.i"), excess(f"datum.i + {step}")
        time, neighbour = f"times[datum.i + {start}]", f"times[datum.i + {start + step}]"
        crossing = f"{time} + ({neighbour} - {time}) * {here} / ({here} - {there})"
        return f"{there} <= 0 ? {crossing} : {time}" if smooth else time

    def sign(at: str) -> str:
        return (
            f"({source}.post.above[{at}] > above ? 1 : {source}.post.below[{at}] > below ? -1 : 0)"
        )

    return (
        alt.Chart(alt.sequence(0, count, as_="i"))
        .transform_calculate(sign=f"{source}.testable ? {sign('datum.i')} : 0")
        .transform_calculate(
            opens=f"datum.sign != {sign('datum.i - 1')} ? 1 : 0", first=end(-1), last=end(1)
        )
        .transform_window(run="sum(opens)", sort=[alt.SortField("i")])
        .transform_filter("true" if blank else "datum.sign != 0")
        .transform_aggregate(time="min(first)", end="max(last)", groupby=["run", "sign"])
        .transform_calculate(
            direction="datum.sign > 0 ? 'positive' : 'negative'", series=json.dumps(SPANS)
        )
    )


def _verdict_text(name: str, row: int, start: int, count: int, smooth: bool) -> alt.Chart:
    validated = f"{name}_validated"
    validation = (
        f"kind == 'none' ? '' : {validated} === null ? 'band cannot be validated; ' : "
        f"{validated} ? 'band validated; ' : 'band not validated; '"
    )
    labels = ", ".join(f"datum['{place}']" for place in range(1, _LISTED_SPANS + 1))
    listed = f"join(slice([{labels}], 0, datum.count), ', ')"
    rest = f"(datum.count - {_LISTED_SPANS})"
    more = f"({rest} > 0 ? ' and ' + {rest} + ' more' : '')"
    effect = (
        f"{name}_significant ? 'significant effect on ' + {listed} + {more} : "
        f"band.{name}.testable ? 'no significant effect' : 'the effect cannot be tested'"
    )
    verdict = f"'{name.capitalize()} verdict: ' + ({validation}) + ({effect}) + '.'"
    sentence: alt.Chart = (
        _spans(start, count, f"band.{name}", smooth, blank=True)
        # One blank run stays when there is no span, so that the sentence has a row to stand on.
        .transform_filter(f"datum.sign != 0 || !{name}_significant")
        .transform_calculate(
            label="'[' + format(datum.time, '.2~f') + ', ' + format(datum.end, '.2~f') + ']'"
            " + ' (' + datum.direction + ')'"
        )
        .transform_window(place="row_number()", sort=[alt.SortField("time")])
        .transform_joinaggregate(count="count()")
        .transform_pivot("place", "label", groupby=["count"], op="min")
        .transform_calculate(
            text=f"chosen ? {verdict} : 'This band needs a period before the date; move it later.'"
        )
        .mark_text(
            align="left",
            baseline="bottom",
            fontSize=13,
            color=style.INK,
            aria=False,
            fontWeight=alt.expr(f"verdict == '{name}' ? 'bold' : 'normal'"),
        )
        .encode(x=alt.value(0), y=alt.value(-50 + 19 * row), text="text:N")
    )
    return sentence


def _validation_range(plot: Plot) -> list[alt.Chart]:
    first = plot.record.event_time[0]
    base = (
        alt.Chart(alt.sequence(0, 1, as_="i"))
        .transform_filter("drawn.pre")
        .transform_calculate(time="band.end", end=f"{first}")
    )
    label = "'Validation' + (drawn.pre.reach == 0 ? ' (the inf band has no width)' : '')"
    return plot.bracket(base.transform_calculate(label=label), "right")

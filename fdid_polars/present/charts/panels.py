"""Event study plots next to each other."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import altair as alt

from fdid_polars.base.errors import FdidError
from fdid_polars.base.phrases import counted
from fdid_polars.inference.analysis import Analysis
from fdid_polars.inference.curve import Curve
from fdid_polars.io.periods import period_label
from fdid_polars.present.charts import style
from fdid_polars.present.charts.event import (
    classical_chart,
    honest_chart,
    setting_lines,
    verdict_lines,
    warning_line,
)
from fdid_polars.present.charts.style import Frame
from fdid_polars.present.words import numbers, study


def comparison_chart(analysis: Analysis, verdict: str, frame: Frame) -> alt.HConcatChart:
    record = analysis.curve.record
    panels = {
        "Classical: each interval holds on its own": classical_chart(record, analysis.alpha, frame),
        "Honest: the bands hold over a range": honest_chart(analysis, verdict, False, frame),
    }
    # The ranges' labels lift the second title, so the first is lifted to match.
    for (name, panel), offset in zip(panels.items(), (21, 6), strict=True):
        panel.title = alt.TitleParams(name, anchor="start", frame="group", offset=offset)
    notes = [*verdict_lines(analysis, verdict), *setting_lines(analysis, verdict)]
    heading = study.heading(record) if frame.title is None else frame.title
    legends: Any = dict.fromkeys(("fill", "stroke", "strokeWidth"), "independent")
    return alt.HConcatChart(
        hconcat=list(panels.values()),
        spacing=30,
        title=style.title(heading, notes, 2 * frame.width, 17),
        resolve=alt.Resolve(scale=alt.ScaleResolveMap(y="shared", **legends)),
    )


def cohort_chart(
    analysis: Analysis, curves: dict[Any, Curve], verdict: str, frame: Frame, columns: int
) -> alt.ConcatChart:
    record, panels = analysis.curve.record, []
    for cohort in record.cohorts:
        name = f"Cohort {period_label(cohort.period)}"
        size = counted(max(cohort.treated), "treated unit")
        own = replace(frame, title=f"{name} ({size})")
        try:
            panels.append(
                honest_chart(
                    replace(analysis, curve=curves[cohort.period]), verdict, False, own, True
                )
            )
        except FdidError as error:
            raise type(error)(f"{name}: {error}") from error
    kind = analysis.band.kind
    subject = "zero" if kind == "none" else f"its own {kind} band"
    notes = [
        f"Each cohort is tested on its own against {subject}, at the "
        f"{numbers.percent(analysis.alpha)} level. Dotted line: treatment.",
        *warning_line(tuple(text for one in record.cohorts for text in one.record.warnings)),
    ]
    heading = f"{study.heading(record)}, by cohort" if frame.title is None else frame.title
    return alt.ConcatChart(
        concat=panels,
        columns=columns,
        spacing=24,
        title=style.title(heading, notes, min(columns, len(panels)) * frame.width, 17),
        resolve=alt.Resolve(scale=alt.ScaleResolveMap(y="shared")),
    )

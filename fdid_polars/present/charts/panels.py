"""Event study plots next to each other, under one legend."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import altair as alt

from fdid_polars.base.errors import FdidError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import counted
from fdid_polars.inference.analysis import Analysis
from fdid_polars.inference.curve import Curve
from fdid_polars.io.periods import period_label
from fdid_polars.present.charts import event, legend, style
from fdid_polars.present.charts.frame import Frame
from fdid_polars.present.charts.plot import Plot
from fdid_polars.present.words import numbers, study, verdicts

_ONE_SCALE = alt.Resolve(scale=alt.ScaleResolveMap(y="shared"))


def comparison_chart(
    analysis: Analysis, verdict: str, pointwise: bool, frame: Frame
) -> alt.HConcatChart:
    record, scaled, width = analysis.curve.record, frame.theme.scaled, 2 * frame.width
    plots = {
        "Classical: each period against zero": event.classical_plot(record, analysis.alpha, frame),
        "Honest: all periods against the bias allowed for"
        if analysis.has_band
        else "Honest: all periods at once": event.honest_plot(
            analysis, verdict, pointwise, replace(frame, y_title=False)
        ),
    }
    notes = event.honest_notes(analysis, verdict, frame)
    key = _shared_legend(frame, list(plots.values()), notes, width)
    # The brackets' labels lift the second title, so the first is lifted to match.
    found = analysis.verdicts[verdict]
    lift = 15 * (found.relevance_p_value is not None or found.validated is not None)
    look: dict[str, Any] = {"anchor": "start", "frame": "group", "fontSize": scaled(12.5)}
    panels = [
        plot.panel(alt.TitleParams(name, offset=scaled(offset), **look), *more)
        for (name, plot), offset, more in zip(
            plots.items(), (6 + lift, 6), ([key], []), strict=True
        )
    ]
    lines = event.verdict_lines(analysis, verdict)
    return alt.HConcatChart(
        hconcat=panels,
        spacing=scaled(20),
        title=style.heading(frame, study.heading(record), lines, width, 17),
        resolve=_ONE_SCALE,
    )


def cohort_chart(
    analysis: Analysis,
    curves: dict[Any, Curve],
    verdict: str,
    pointwise: bool,
    frame: Frame,
    columns: int,
) -> alt.ConcatChart:
    record, plots, titles, notices = analysis.curve.record, [], [], list[Notice]()
    analyses = {
        f"Cohort {period_label(cohort.period)}": replace(analysis, curve=curves[cohort.period])
        for cohort in record.cohorts
    }
    verdict = _shown_for_all(analyses, verdict)
    for (name, own), cohort in zip(analyses.items(), record.cohorts, strict=True):
        plots.append(event.honest_plot(own, verdict, pointwise, frame, [*analyses.values()]))
        size = counted(max(cohort.treated), f"treated {study.noun(record)}")
        heading = replace(frame, title=f"{name} ({size})", subtitle=True)
        titles.append(style.heading(heading, "", event.verdict_lines(own, verdict), size=13))
        notices += own.notices
    kind, width = analysis.band.kind, min(columns, len(plots)) * frame.width
    subject = "zero" if kind == "none" else f"its own {kind} band"
    each = f"Each cohort is tested on its own against {subject}"
    subtitle = [
        f"{each}, at the {numbers.percent(analysis.alpha)} level.",
        f"{each}.",
        "Tested apart.",
    ]
    notes = [
        study.adjustment(record),
        verdicts.whose_bands(verdict),
        *study.cautions(record, notices),
    ]
    key = _shared_legend(frame, plots, notes, width)
    return alt.ConcatChart(
        concat=[
            plot.panel(title, *[key] * (plot is plots[0]))
            for plot, title in zip(plots, titles, strict=True)
        ],
        columns=columns,
        spacing=frame.theme.scaled(24),
        title=style.heading(frame, f"{study.heading(record)}, by cohort", [subtitle], width, 17),
        resolve=_ONE_SCALE,
    )


def _shown_for_all(analyses: dict[str, Analysis], asked: str) -> str:
    """The panels share a note, so one that needs the strict verdict settles it for all."""
    shown = set()
    for name, analysis in analyses.items():
        try:
            shown.add(analysis.shown(asked))
        except FdidError as error:
            raise error._about(name) from error
    return "strict" if "strict" in shown else "published"


def _shared_legend(frame: Frame, plots: list[Plot], notes: list[str], width: int) -> alt.Chart:
    drawn = {key.label for plot in plots for key in plot.drawn}
    keys = [key for key in plots[0].looks.values() if key.label in drawn]
    return legend.legend(frame, keys, notes, width)

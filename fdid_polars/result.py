"""HonestResult: both verdicts on one study and one reference band."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import polars as pl

from fdid_polars import display, tables
from fdid_polars.errors import check_choice
from fdid_polars.files import PathLike, write_atomically, write_csv
from fdid_polars.inference.analysis import VERDICTS, Analysis
from fdid_polars.inference.reference import ReferenceBand
from fdid_polars.inference.verdicts import Verdict

if TYPE_CHECKING:
    import altair as alt

    from fdid_polars.study import EventStudy

_Which = Literal["published", "strict"]


class HonestResult:
    """Made by ``EventStudy.honest``. It never changes."""

    def __init__(self, _study: EventStudy, _analysis: Analysis) -> None:
        self._study, self._analysis = _study, _analysis
        self._verdicts = _analysis.verdicts

    @property
    def study(self) -> EventStudy:
        return self._study

    @property
    def band(self) -> ReferenceBand | None:
        return None if self._analysis.band.kind == "none" else self._analysis.band

    @property
    def alpha(self) -> float:
        return self._analysis.alpha

    @property
    def published(self) -> Verdict:
        """The tests exactly as Fang and Liebl state them."""
        return self._verdicts["published"]

    @property
    def strict(self) -> Verdict:
        """The tests that hold their level: they allow for the noise in the band's centre."""
        return self._verdicts["strict"]

    @property
    def verdicts_differ(self) -> bool:
        """Whether they disagree on validation, or on whether an effect shows and its sign."""
        return self._analysis.differ

    @property
    def centre(self) -> float:
        """The level c of an anticipation or combined band; 0 for the others."""
        lines = self._analysis.tests["published"].centres.coefficients
        return float(lines[0, 0]) if self._analysis.band.kind != "trend" else 0.0

    @property
    def slope(self) -> float:
        """The slope m of a trend or combined band; 0 for the others."""
        return float(self._analysis.tests["published"].centres.coefficients[-1, 1])

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._analysis.warnings

    def tidy(self, points: Any = None) -> pl.DataFrame:
        """The curve, the reference band and both verdicts' bands; by default at the event times."""
        if points is not None:
            return self._analysis.table(points)
        return tables.with_calendar(
            self._analysis.table(self._study.event_time), self._study._record
        )

    def sensitivity(self, lower: Any = None, upper: Any = None) -> pl.DataFrame:
        """Both verdicts over a grid of margins: equal ones from ``lower``, or all pairs of both."""
        return self._analysis.sensitivity(lower, upper)

    def to_dict(self) -> dict[str, Any]:
        """The verdicts and the table as plain values, ready for JSON."""
        analysis, band = self._analysis, self._analysis.band
        edges = {"lower": band.lower, "upper": band.upper}
        return {
            "outcome": self._study.outcome,
            "alpha": self.alpha,
            "sup_method": analysis.sup.name,
            "inf_method": analysis.inf.name,
            "band": {
                "kind": band.kind,
                **{name: None if callable(edge) else float(edge) for name, edge in edges.items()},
                "last_unaffected": band.last_unaffected,
                "trend_lower": band.trend_lower,
                "trend_upper": band.trend_upper,
                "centre": self.centre,
                "slope": self.slope,
            },
            **{
                name: {**asdict(verdict), "significant": verdict.significant}
                for name, verdict in self._verdicts.items()
            },
            "verdicts_differ": self.verdicts_differ,
            "table": self.tidy().to_dicts(),
            "warnings": list(self.warnings),
        }

    def chart(
        self,
        title: str | None = None,
        *,
        verdict: _Which = "published",
        pointwise: bool = False,
        calendar: bool = False,
        y_title: str | None = None,
        width: int = 640,
        height: int = 320,
    ) -> alt.LayerChart:
        """The honest event study plot, as a plain Altair chart."""
        from fdid_polars.charts.event import honest_chart
        from fdid_polars.charts.style import Frame

        check_choice("verdict", verdict, VERDICTS)
        frame = Frame(title, y_title, calendar, width, height)
        return honest_chart(self._analysis, verdict, pointwise, frame)

    def comparison_chart(
        self,
        title: str | None = None,
        *,
        verdict: _Which = "published",
        calendar: bool = False,
        y_title: str | None = None,
        width: int = 440,
        height: int = 300,
    ) -> alt.HConcatChart:
        """The classical plot and the honest one, side by side on one scale."""
        from fdid_polars.charts.panels import comparison_chart
        from fdid_polars.charts.style import Frame

        check_choice("verdict", verdict, VERDICTS)
        frame = Frame(title, y_title, calendar, width, height)
        return comparison_chart(self._analysis, verdict, frame)

    def cohort_chart(
        self,
        title: str | None = None,
        *,
        verdict: _Which = "published",
        calendar: bool = False,
        y_title: str | None = None,
        columns: int = 2,
        width: int = 380,
        height: int = 180,
    ) -> alt.ConcatChart:
        """One honest plot for each cohort, each tested on its own against this kind of band."""
        from fdid_polars.charts.panels import cohort_chart
        from fdid_polars.charts.style import Frame

        check_choice("verdict", verdict, VERDICTS)
        self._study._require_cohorts()
        interpolation = "spline" if self._analysis.curve.smooth else "none"
        curves = {own: self._study.cohort(own)._curve(interpolation) for own in self._study.cohorts}
        frame = Frame(title, y_title, calendar, width, height)
        return cohort_chart(self._analysis, curves, verdict, frame, columns)

    def sensitivity_chart(
        self, title: str | None = None, *, margins: Any = None, width: int = 560, height: int = 300
    ) -> alt.LayerChart:
        """Both tests' p-values as equal margins grow."""
        from fdid_polars.charts.diagnostics import sensitivity_chart

        return sensitivity_chart(self._analysis, margins, title, width, height)

    def save_chart(self, path: PathLike, title: str | None = None, **options: Any) -> Path:
        """Write ``chart(title, **options)`` as .html, .json, .svg, .png or .pdf."""
        return save_chart(self.chart(title, **options), path)

    def save_explorer(self, path: PathLike, title: str | None = None) -> Path:
        """Write one offline HTML file in which controls change the band and the verdict follows."""
        from fdid_polars.charts.explorer import explorer_page

        return write_atomically(path, explorer_page(self._analysis, title))

    def save_report(self, path: PathLike, title: str | None = None, **options: Any) -> Path:
        """Write one offline HTML page: ``chart(**options)``, verdicts, table, sample, warnings."""
        from fdid_polars.charts.pages import report_page

        return write_atomically(path, report_page(self._analysis, self.chart("", **options), title))

    def save_table(self, path: PathLike) -> Path:
        """Write ``tidy()`` as CSV that is safe to open in a spreadsheet."""
        return write_csv(path, self.tidy())

    def __repr__(self) -> str:
        return display.result_text(self._analysis)

    def _repr_html_(self) -> str:
        return display.result_html(self._analysis)


def save_chart(chart: alt.TopLevelMixin, path: PathLike) -> Path:
    """Write any Altair chart as offline .html, Vega-Lite .json, .svg, .png or .pdf."""
    from fdid_polars.charts.export import render

    return write_atomically(path, render(chart, Path(path).suffix.lower()))

"""The methods of HonestResult that draw it, print it and write its files."""

from __future__ import annotations

from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import polars as pl

from fdid_polars.base.errors import check_choice
from fdid_polars.base.files import PathLike, write_atomically, write_csv
from fdid_polars.inference.analysis import VERDICTS, Analysis
from fdid_polars.present import display

if TYPE_CHECKING:
    import altair as alt

    from fdid_polars.api.study import EventStudy

_Which = Literal["published", "strict"]


class ResultOutput(ABC):
    _study: EventStudy
    _analysis: Analysis

    @abstractmethod
    def tidy(self, points: Any = None) -> pl.DataFrame: ...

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
        from fdid_polars.present.charts.event import honest_chart
        from fdid_polars.present.charts.style import Frame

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
        from fdid_polars.present.charts.panels import comparison_chart
        from fdid_polars.present.charts.style import Frame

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
        from fdid_polars.present.charts.panels import cohort_chart
        from fdid_polars.present.charts.style import Frame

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
        from fdid_polars.present.charts.diagnostics import sensitivity_chart

        return sensitivity_chart(self._analysis, margins, title, width, height)

    def save_chart(self, path: PathLike, title: str | None = None, **options: Any) -> Path:
        """Write ``chart(title, **options)`` as .html, .json, .svg, .png or .pdf."""
        return save_chart(self.chart(title, **options), path)

    def save_explorer(self, path: PathLike, title: str | None = None) -> Path:
        """Write one offline HTML file in which controls change the band and the verdict follows."""
        from fdid_polars.present.charts.explorer import explorer_page

        return write_atomically(path, explorer_page(self._analysis, title))

    def save_report(self, path: PathLike, title: str | None = None, **options: Any) -> Path:
        """Write one offline HTML page: ``chart(**options)``, verdicts, table, sample, warnings."""
        from fdid_polars.present.charts.pages import report_page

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
    from fdid_polars.present.charts.export import render

    return write_atomically(path, render(chart, Path(path).suffix.lower()))

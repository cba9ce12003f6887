"""The methods of HonestResult that draw it, print it and write its files."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.files import PathLike, Saved, located, write_atomically
from fdid_polars.base.storage_options import StorageOptionsLike
from fdid_polars.inference.analysis import PUBLISHED, STRICT, Analysis, Which
from fdid_polars.inference.digest import Column, Digest, digest
from fdid_polars.inference.robust.intervals import Over
from fdid_polars.present import display, html
from fdid_polars.present.charts.frame import (
    COHORT_HEIGHT,
    COHORT_WIDTH,
    HEIGHT,
    PAIR_HEIGHT,
    PAIR_WIDTH,
    SMALL_HEIGHT,
    SMALL_WIDTH,
    WIDTH,
    Frame,
    Style,
    Words,
)
from fdid_polars.present.tables import export, layout
from fdid_polars.present.words.caption import result_caption

if TYPE_CHECKING:
    import altair as alt

    from fdid_polars.api.study import EventStudy


class ResultOutput(ABC):
    _study: EventStudy
    _analysis: Analysis

    @abstractmethod
    def tidy(self, points: Any = None) -> pl.DataFrame: ...

    def chart(
        self,
        title: Words = None,
        *,
        verdict: Which = PUBLISHED,
        pointwise: bool = True,
        calendar: bool = False,
        subtitle: Words = None,
        note: Words = None,
        x_title: Words = None,
        y_title: Words = None,
        style: Style = "screen",
        width: int = WIDTH,
        height: int = HEIGHT,
    ) -> alt.LayerChart:
        """The honest event study plot, as a plain Altair chart.

        Parameters
        ----------
        verdict : {'published', 'strict'}, optional
            Whose bands to draw, in place of the result's own choice; see ``EventStudy.honest``.
        pointwise : bool, default True
            Whether to draw the classical intervals.
        calendar : bool, default False
            Label the axis with periods. It needs one start date.
        title, subtitle, note, x_title, y_title : str or False, optional
            Your own words, or False for none.
        style : {'screen', 'print'}, default 'screen'
            'print' is black and white at a journal's column width, and leaves title, subtitle and
            all but the cautions to ``caption()``.
        width, height : int
            Of a plotting area, in pixels; in a PDF, points.

        Returns
        -------
        altair.LayerChart
        """
        from fdid_polars.present.charts.event import honest_chart

        frame = Frame(title, subtitle, note, x_title, y_title, style, width, height, calendar)
        return honest_chart(self._analysis, self._analysis.shown(verdict), pointwise, frame)

    def comparison_chart(
        self,
        title: Words = None,
        *,
        verdict: Which = PUBLISHED,
        pointwise: bool = True,
        calendar: bool = False,
        subtitle: Words = None,
        note: Words = None,
        x_title: Words = None,
        y_title: Words = None,
        style: Style = "screen",
        width: int = PAIR_WIDTH,
        height: int = PAIR_HEIGHT,
    ) -> alt.HConcatChart:
        """The classical plot and the honest one, side by side on one scale.

        Parameters
        ----------
        title, verdict, pointwise, calendar, subtitle, note, x_title, y_title, style, width, height
            As for ``chart``.

        Returns
        -------
        altair.HConcatChart
        """
        from fdid_polars.present.charts.panels import comparison_chart

        frame = Frame(title, subtitle, note, x_title, y_title, style, width, height, calendar)
        return comparison_chart(self._analysis, self._analysis.shown(verdict), pointwise, frame)

    def cohort_chart(
        self,
        title: Words = None,
        *,
        verdict: Which = PUBLISHED,
        pointwise: bool = True,
        calendar: bool = False,
        columns: int = 2,
        subtitle: Words = None,
        note: Words = None,
        x_title: Words = None,
        y_title: Words = None,
        style: Style = "screen",
        width: int = COHORT_WIDTH,
        height: int = COHORT_HEIGHT,
    ) -> alt.ConcatChart:
        """One honest plot for each cohort, each tested on its own against this kind of band.

        Parameters
        ----------
        columns : int, default 2
            Panels in a row.
        title, verdict, pointwise, calendar, subtitle, note, x_title, y_title, style, width, height
            As for ``chart``.

        Returns
        -------
        altair.ConcatChart
        """
        from fdid_polars.present.charts.panels import cohort_chart

        self._analysis.shown(verdict)  # Refuses an unknown one; the cohorts then settle it.
        if not (isinstance(columns, Integral) and columns >= 1):
            raise ArgumentError(f"columns={columns!r} must be a whole number, 1 or more.")
        self._study._require_cohorts()
        interpolation = "spline" if self._analysis.curve.smooth else "none"
        curves = {own: self._study.cohort(own)._curve(interpolation) for own in self._study.cohorts}
        frame = Frame(title, subtitle, note, x_title, y_title, style, width, height, calendar)
        return cohort_chart(self._analysis, curves, verdict, pointwise, frame, int(columns))

    def sensitivity_chart(
        self,
        title: Words = None,
        *,
        margins: Any = None,
        subtitle: Words = None,
        note: Words = None,
        x_title: Words = None,
        y_title: Words = None,
        style: Style = "screen",
        width: int = SMALL_WIDTH,
        height: int = SMALL_HEIGHT,
    ) -> alt.LayerChart:
        """The tests' p-values as equal margins, or a drift band's ``times``, grow.

        Parameters
        ----------
        margins : array_like, optional
            By default, from 0 to past the last at which a verdict turns.
        title, subtitle, note, x_title, y_title, style, width, height
            As for ``chart``.

        Returns
        -------
        altair.LayerChart
        """
        from fdid_polars.present.charts.sensitivity import sensitivity_chart

        frame = Frame(title, subtitle, note, x_title, y_title, style, width, height)
        return sensitivity_chart(self._analysis, margins, frame)

    def caption(self, *, verdict: Which = PUBLISHED, pointwise: bool = True) -> str:
        """A note for ``chart()`` in a paper: estimator, sample, errors, bands and the verdict.

        Parameters
        ----------
        verdict, pointwise
            As given to ``chart``.

        Returns
        -------
        str
        """
        return result_caption(self._analysis, self._analysis.shown(verdict), pointwise)

    def save_chart(
        self,
        path: PathLike,
        title: Words = None,
        *,
        storage_options: StorageOptionsLike = None,
        **options: Any,
    ) -> Saved:
        """Write ``chart(title, **options)`` as .html, .json, .svg, .png or .pdf.

        Parameters
        ----------
        path : str or path
            A file, or an s3://, gs:// or az:// URL.
        title : str or False, optional
            In place of the default title; False for none.
        storage_options : dict, optional
            The store's endpoint and credentials, under polars' keys.
        **options
            Passed to ``chart``.

        Returns
        -------
        Path or str
            The file written, or its URL.
        """
        return save_chart(self.chart(title, **options), path, storage_options=storage_options)

    def save_explorer(
        self,
        path: PathLike,
        title: str | None = None,
        *,
        storage_options: StorageOptionsLike = None,
    ) -> Saved:
        """Write one offline HTML file in which controls change the band and the verdict follows.

        Parameters
        ----------
        path : str or path
            A file, or an s3://, gs:// or az:// URL.
        title : str, optional
            In place of the default title.
        storage_options : dict, optional
            The store's endpoint and credentials, under polars' keys.

        Returns
        -------
        Path or str
            The file written, or its URL.
        """
        from fdid_polars.present.pages.explorer import explorer_page

        return write_atomically(
            located(path, storage_options), explorer_page(self._analysis, title)
        )

    def save_report(
        self,
        path: PathLike,
        title: str | None = None,
        *,
        over: Over = None,
        relative_magnitudes: Iterable[float] | float | None = None,
        smoothness: Iterable[float] | float | None = None,
        storage_options: StorageOptionsLike = None,
        **options: Any,
    ) -> Saved:
        """Write one offline HTML page, led by the verdict and its ``chart(**options)``.

        Parameters
        ----------
        path : str or path
            A file, or an s3://, gs:// or az:// URL.
        title : str, optional
            In place of the default title.
        over : (lo, hi), optional
            The event times that are averaged; by default, all treated ones.
        relative_magnitudes, smoothness : float or list of float, optional
            Bounds for the robust intervals.
        storage_options : dict, optional
            The store's endpoint and credentials, under polars' keys.
        **options
            Passed to ``chart``.

        Returns
        -------
        Path or str
            The file written, or its URL.
        """
        bounds = {"relative_magnitudes": relative_magnitudes, "smoothness": smoothness}
        asked = {kind: own for kind, own in bounds.items() if own is not None}
        found = digest(self._column(over), asked, True)
        return self._write_report(located(path, storage_options), title, found, options)

    def save_table(
        self,
        path: PathLike,
        *,
        title: Words = None,
        digits: int | None = None,
        over: Over = None,
        stars: bool = False,
        overall: bool = False,
        pretrend: bool = False,
        storage_options: StorageOptionsLike = None,
    ) -> Saved:
        """Write a table for a paper as .tex, .md, .html or .xlsx, or ``tidy()`` as .csv.

        Parameters
        ----------
        path : str or path
            A file, or an s3://, gs:// or az:// URL.
        title : str or False, optional
            In place of the default title; False for none.
        digits : int, optional
            Decimals; by default, as the standard errors suggest.
        over : (lo, hi), optional
            The event times that are averaged; by default, all treated ones.
        stars : bool, default False
            Mark estimates whose pointwise p-value is under 0.1, 0.05 and 0.01.
        overall : bool, default False
            Add the overall effect, which weights periods by their treated units.
        pretrend : bool, default False
            Add the p-value of the joint pre-trend test.
        storage_options : dict, optional
            The store's endpoint and credentials, under polars' keys.

        Returns
        -------
        Path or str
            The file written, or its URL.
        """
        options = layout.TableOptions(title, digits, stars, overall, pretrend)
        return export.save_table(
            located(path, storage_options),
            self.tidy(),
            lambda: layout.single_table(self._column(over), options),
        )

    def _column(self, over: Over = None) -> Column:
        return Column(self._analysis.curve, self._analysis.alpha, self._analysis, over)

    def _write_report(
        self, path: PathLike, title: str | None, found: Digest, options: dict[str, Any]
    ) -> Saved:
        from fdid_polars.present.pages.report import report_page

        look = {"verdict": STRICT, "pointwise": True, "subtitle": False, "note": False, **options}
        chart = self.chart(False, **look)
        caption = self.caption(verdict=look["verdict"], pointwise=look["pointwise"])
        verdict, style = self._analysis.shown(look["verdict"]), look.get("style", "screen")
        return write_atomically(
            path, report_page(self._analysis, found, chart, verdict, caption, title, style)
        )

    def details(self) -> str:
        """All that ``print(result)`` leaves out.

        Returns
        -------
        str
            Each verdict with its p-values, what the estimates rest on, the averages, the
            pre-trend test, any covariates' balance, and the warnings.
        """
        found = digest(self._column(), {}, all_restrictions=False)
        warnings = display.section("Warnings", [notice.text for notice in found.notices])
        heading = display.result_heading(self._analysis)
        return "\n".join([heading, display.details_text(self._analysis, found), *warnings])

    def __repr__(self) -> str:
        return display.result_text(self._column(), self._analysis)

    def _repr_html_(self) -> str:
        return html.result_html(self._column(), self._analysis)


def save_chart(
    chart: alt.TopLevelMixin, path: PathLike, *, storage_options: StorageOptionsLike = None
) -> Saved:
    """Write any Altair chart as offline .html, Vega-Lite .json, .svg, .png or .pdf.

    Parameters
    ----------
    chart : altair chart
        Any chart, changed or not.
    path : str or path
        A file, or an s3://, gs:// or az:// URL.
    storage_options : dict, optional
        The store's endpoint and credentials, under polars' keys.

    Returns
    -------
    Path or str
        The file written, or its URL.
    """
    return save_charts(chart, [located(path, storage_options)])[0]


def save_charts(chart: alt.TopLevelMixin, paths: Iterable[PathLike]) -> list[Saved]:
    from fdid_polars.present.chart_files import render

    spec = chart.to_dict()
    return [write_atomically(path, render(spec, Path(path).suffix.lower())) for path in paths]

"""The methods of EventStudy that draw it, print it and write its tables."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import polars as pl

from fdid_polars.api.result_output import save_chart
from fdid_polars.base.errors import DesignError
from fdid_polars.base.files import PathLike, Saved, located
from fdid_polars.base.notices import emit
from fdid_polars.base.record import Means, Record
from fdid_polars.base.storage_options import StorageOptionsLike
from fdid_polars.inference.curve import Curve
from fdid_polars.inference.derived import history
from fdid_polars.inference.digest import Column, robustness
from fdid_polars.inference.distributions import check_alpha
from fdid_polars.inference.robust.intervals import Over, Restriction
from fdid_polars.present import display, html
from fdid_polars.present.charts.frame import (
    HEIGHT,
    SMALL_HEIGHT,
    SMALL_WIDTH,
    SQUARE,
    WIDTH,
    Frame,
    Style,
    Words,
)
from fdid_polars.present.tables import export, layout
from fdid_polars.present.words.caption import study_caption
from fdid_polars.present.words.study import is_imported

if TYPE_CHECKING:
    import altair as alt


class StudyOutput(ABC):
    _record: Record

    @abstractmethod
    def tidy(self, alpha: float = 0.05) -> pl.DataFrame: ...

    @abstractmethod
    def balance_table(self) -> pl.DataFrame: ...

    @abstractmethod
    def _curve(self, interpolation: str) -> Curve: ...

    def save_table(
        self,
        path: PathLike,
        alpha: float = 0.05,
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
        alpha : float
            One less the level of the intervals.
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
            self.tidy(alpha),
            lambda: layout.single_table(Column(self._curve("spline"), alpha, None, over), options),
        )

    def caption(self, alpha: float = 0.05) -> str:
        """A note for ``chart()`` in a paper: estimator, sample, errors and what is drawn.

        Parameters
        ----------
        alpha : float, default 0.05
            As given to ``chart``.

        Returns
        -------
        str
        """
        check_alpha(alpha)
        return study_caption(self._record, alpha)

    def chart(
        self,
        title: Words = None,
        *,
        alpha: float = 0.05,
        calendar: bool = False,
        subtitle: Words = None,
        note: Words = None,
        x_title: Words = None,
        y_title: Words = None,
        style: Style = "screen",
        width: int = WIDTH,
        height: int = HEIGHT,
    ) -> alt.LayerChart:
        """The classical event study plot: estimates with pointwise intervals.

        Parameters
        ----------
        title, subtitle, note, x_title, y_title : str or False, optional
            Your own words, or False for none.
        alpha : float, default 0.05
            One less the level of the intervals.
        calendar : bool, default False
            Label the axis with periods. It needs one start date.
        style : {'screen', 'print'}, default 'screen'
            'print' is black and white at a journal's column width, and leaves title, subtitle and
            all but the cautions to ``caption()``.
        width, height : int
            Of the plotting area, in pixels; in a PDF, points.

        Returns
        -------
        altair.LayerChart
        """
        from fdid_polars.present.charts.event import classical_chart

        check_alpha(alpha)
        frame = Frame(title, subtitle, note, x_title, y_title, style, width, height, calendar)
        return classical_chart(self._record, alpha, frame)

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

    def means_chart(
        self,
        title: Words = None,
        *,
        calendar: bool = False,
        subtitle: Words = None,
        note: Words = None,
        x_title: Words = None,
        y_title: Words = None,
        style: Style = "screen",
        width: int = WIDTH,
        height: int = HEIGHT,
    ) -> alt.LayerChart:
        """The treated units' mean outcome beside its counterfactual, as in ``means()``.

        Parameters
        ----------
        title, subtitle, note, x_title, y_title : str or False, optional
            Your own words, or False for none.
        calendar : bool, default False
            Label the axis with periods. It needs one start date.
        style : {'screen', 'print'}, default 'screen'
            'print' is black and white at a journal's column width, without title and subtitle.
        width, height : int
            Of the plotting area, in pixels; in a PDF, points.

        Returns
        -------
        altair.LayerChart
        """
        from fdid_polars.present.charts.means import means_chart

        frame = Frame(title, subtitle, note, x_title, y_title, style, width, height, calendar)
        return means_chart(self._record, self._means(), frame)

    def robust_chart(
        self,
        kind: Restriction = "relative_magnitudes",
        bounds: Iterable[float] | None = None,
        *,
        over: Over = None,
        alpha: float = 0.05,
        title: Words = None,
        subtitle: Words = None,
        note: Words = None,
        x_title: Words = None,
        y_title: Words = None,
        style: Style = "screen",
        width: int = SMALL_WIDTH,
        height: int = SMALL_HEIGHT,
    ) -> alt.LayerChart:
        """Rambachan and Roth's intervals by bound, with the classical one and the breakdown.

        Parameters
        ----------
        kind : {'relative_magnitudes', 'smoothness'}, default 'relative_magnitudes'
            The restriction on the bias; see ``robust_interval``.
        bounds : list of float, optional
            The values of M; by default, round ones from 0 to past the breakdown value.
        over : (lo, hi) or float, optional
            The event times that are averaged; by default, all treated ones.
        alpha : float, default 0.05
            One less the level of the intervals.
        title, subtitle, note, x_title, y_title, style, width, height
            As for ``chart``.

        Returns
        -------
        altair.LayerChart
        """
        from fdid_polars.present.charts.robust import robust_chart

        check_alpha(alpha)
        frame = Frame(title, subtitle, note, x_title, y_title, style, width, height)
        found = robustness(self._curve("spline"), kind, bounds, over, alpha)
        emit(found.notices)
        return robust_chart(self._record, found, frame)

    def balance_chart(
        self,
        title: Words = None,
        *,
        subtitle: Words = None,
        note: Words = None,
        x_title: Words = None,
        y_title: Words = None,
        style: Style = "screen",
        width: int = SMALL_WIDTH,
        height: int | None = None,
    ) -> alt.LayerChart:
        """Each covariate's standardised difference, before and after propensity weighting.

        Parameters
        ----------
        title, subtitle, note, x_title, y_title, style, width, height
            As for ``chart``. By default, the height suits the number of covariates.

        Returns
        -------
        altair.LayerChart
        """
        from fdid_polars.present.charts.balance import balance_chart

        self.balance_table()  # It says why, if there is none.
        if not display.has_average_balance(record := self._record.shareable()):
            raise DesignError(
                "So few units stand behind the covariates' means that a chart would give their "
                "values away. balance_table() has them."
            )
        frame = Frame(
            title,
            subtitle,
            note,
            x_title,
            y_title,
            style,
            width,
            HEIGHT if height is None else height,
        )
        return balance_chart(record, frame, fit_height=height is None)

    def covariance_chart(
        self,
        title: Words = None,
        *,
        correlation: bool = False,
        subtitle: Words = None,
        note: Words = None,
        x_title: Words = None,
        y_title: Words = None,
        style: Style = "screen",
        size: int = SQUARE,
    ) -> alt.LayerChart:
        """The covariance surface, or the correlation, as a heat map.

        Parameters
        ----------
        correlation : bool, default False
            Draw correlations in place of covariances.
        size : int
            The side of the square, in pixels; in a PDF, points.
        title, subtitle, note, x_title, y_title, style
            As for ``chart``.

        Returns
        -------
        altair.LayerChart
        """
        from fdid_polars.present.charts.covariance import covariance_chart

        frame = Frame(title, subtitle, note, x_title, y_title, style, size, size)
        return covariance_chart(self._curve("spline"), correlation, frame)

    def _means(self) -> Means:
        if self._record.means is not None:
            return self._record.means
        if history.is_difference(self._record):
            raise DesignError("A difference has no means of its own; see those of each study.")
        if is_imported(self._record):
            raise DesignError(
                "Imported estimates hold no means of the outcome. Fit the panel with event_study."
            )
        raise DesignError(
            "This study holds no means: it was saved by an earlier release, or they rest on so few "
            "units that a saved study leaves them out. Fit the panel again."
        )

    def __repr__(self) -> str:
        return display.study_text(self._record)

    def _repr_html_(self) -> str:
        return html.study_html(self._record)

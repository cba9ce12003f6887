"""The methods of EventStudy that draw it, print it and write its tables."""

from __future__ import annotations

from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from fdid_polars.base.files import PathLike, write_csv
from fdid_polars.base.record import Record
from fdid_polars.inference.curve import Curve
from fdid_polars.inference.distributions import check_alpha
from fdid_polars.present import display

if TYPE_CHECKING:
    import altair as alt


class StudyOutput(ABC):
    _record: Record

    @abstractmethod
    def tidy(self, alpha: float = 0.05) -> pl.DataFrame: ...

    @abstractmethod
    def _curve(self, interpolation: str) -> Curve: ...

    def save_table(self, path: PathLike, alpha: float = 0.05) -> Path:
        """Write ``tidy()`` as CSV that is safe to open in a spreadsheet."""
        return write_csv(path, self.tidy(alpha))

    def chart(
        self,
        title: str | None = None,
        *,
        alpha: float = 0.05,
        calendar: bool = False,
        y_title: str | None = None,
        width: int = 640,
        height: int = 320,
    ) -> alt.LayerChart:
        """The classical event study plot: estimates with pointwise intervals."""
        from fdid_polars.present.charts.event import classical_chart
        from fdid_polars.present.charts.style import Frame

        check_alpha(alpha)
        return classical_chart(self._record, alpha, Frame(title, y_title, calendar, width, height))

    def covariance_chart(
        self, title: str | None = None, *, correlation: bool = False, size: int = 360
    ) -> alt.LayerChart:
        """The covariance surface, or the correlation, as a heat map."""
        from fdid_polars.present.charts.diagnostics import covariance_chart

        return covariance_chart(self._curve("spline"), title, correlation, size)

    def __repr__(self) -> str:
        return display.study_text(self._record)

    def _repr_html_(self) -> str:
        return display.study_html(self._record)

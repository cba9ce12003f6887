"""Comparison: several studies or honest results in one chart and one table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import polars as pl

from fdid_polars.api.result import HonestResult
from fdid_polars.api.result_output import save_chart
from fdid_polars.api.study import EventStudy
from fdid_polars.base.errors import ArgumentError, check_choice
from fdid_polars.base.files import PathLike, Saved, located
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import listed
from fdid_polars.base.storage_options import StorageOptionsLike
from fdid_polars.inference.analysis import STRICT, VERDICTS, Which
from fdid_polars.inference.digest import Column
from fdid_polars.inference.distributions import check_alpha
from fdid_polars.inference.robust.intervals import Over
from fdid_polars.present.charts.frame import (
    COHORT_HEIGHT,
    COHORT_WIDTH,
    HEIGHT,
    WIDTH,
    Frame,
    Style,
    Words,
)
from fdid_polars.present.tables import export, layout, markup, terminal
from fdid_polars.present.tables.cells import Table
from fdid_polars.present.words import names
from fdid_polars.present.words.comparison import comparison_caption

if TYPE_CHECKING:
    import altair as alt

_Member = EventStudy | HonestResult


def compare(
    studies: Mapping[Any, Any],
    alpha: float | None = None,
    *,
    labels: Mapping[str, str] | None = None,
) -> Comparison:
    """Set studies or honest results side by side, in one chart and one table.

    Parameters
    ----------
    studies : mapping
        Studies or honest results by name, such as the dict that ``by=`` returns.
    alpha : float, optional
        That of the honest results, which must share it, and otherwise 0.05.
    labels : mapping of str to str, optional
        Readable names for columns; see ``EventStudy.labelled``. A study that is named after its
        outcome takes that label as its name.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> study = EventStudy.from_estimates([-2, 0], [0.1, 1.0], [[0.04, 0.0], [0.0, 0.09]])
    >>> compare({"Men": study, "Women": study}).tidy()["study"].unique().sort().to_list()
    ['Men', 'Women']
    """
    if not (isinstance(studies, Mapping) and (pairs := list(_flattened(studies, (), labels)))):
        raise ArgumentError(
            'compare takes a dict of studies or honest results, as in {"Men": men, "Women": women}.'
        )
    members = dict(pairs)
    if len(members) < len(pairs):
        raise ArgumentError(f"Names must differ as text; got {listed(name for name, _ in pairs)}.")
    levels = {one.alpha for one in members.values() if isinstance(one, HonestResult)}
    if alpha is not None:
        check_alpha(alpha)
        levels.add(alpha)
    if len(levels) > 1:
        raise ArgumentError(
            f"One table has one level, but alpha is {listed(sorted(levels))}; give honest() and "
            "compare() the same."
        )
    return Comparison(members, levels.pop() if levels else 0.05)


def _flattened(
    studies: Mapping[Any, Any], outer: tuple[str, ...], labels: Mapping[str, str] | None
) -> Iterator[tuple[str, _Member]]:
    """Several outcomes with ``by=`` give a dict of dicts."""
    for name, member in studies.items():
        keys = (*outer, str(name))
        if isinstance(member, Mapping):
            yield from _flattened(member, keys, labels)
        elif isinstance(member, _Member):
            member = member if labels is None else member.labelled(labels)
            record = (member.study if isinstance(member, HonestResult) else member)._record
            words = [names.label(record, key) if key == record.outcome else key for key in keys]
            yield ", ".join(words), member
        else:
            raise ArgumentError(
                f"{name!r} is a {type(member).__name__}, not a study or an honest result; make "
                "one with event_study, EventStudy.from_model or EventStudy.load."
            )


class Comparison:
    """Studies or honest results side by side, in one chart and one table.

    Made by ``compare``. It does not test whether they differ; ``difference`` does.
    """

    def __init__(self, _members: dict[str, _Member], _alpha: float) -> None:
        self._members, self._alpha = _members, _alpha
        self._columns = {
            name: one._column()
            if isinstance(one, HonestResult)
            else Column(one._curve("spline"), _alpha)
            for name, one in _members.items()
        }

    @property
    def notices(self) -> tuple[Notice, ...]:
        """Every member's, with its name before the text."""
        return tuple(one._about(name) for name, own in self._members.items() for one in own.notices)

    def tidy(self) -> pl.DataFrame:
        """All members' estimates in one table.

        Returns
        -------
        polars.DataFrame
            The member's name in ``study``, then its ``tidy()``. A result has its bands too.
        """
        parts = []
        for name, member in self._members.items():
            table = (member.study if isinstance(member, HonestResult) else member).tidy(self._alpha)
            if isinstance(member, HonestResult):
                table = table.hstack(member.tidy().drop(table.columns, strict=False))
            parts.append(table.select(pl.lit(name).alias("study"), pl.all()))
        return pl.concat(parts, how="diagonal_relaxed")

    def chart(
        self,
        title: Words = None,
        *,
        verdict: Which = STRICT,
        pointwise: bool = True,
        calendar: bool = False,
        subtitle: Words = None,
        note: Words = None,
        x_title: Words = None,
        y_title: Words = None,
        style: Style = "screen",
        width: int = WIDTH,
        height: int = HEIGHT,
    ) -> alt.LayerChart | alt.ConcatChart:
        """The studies, each with its own symbol, on one pair of axes for each outcome.

        Parameters
        ----------
        verdict : {'published', 'strict'}, optional
            Whose bands to draw, in place of each result's own choice, or else strict.
        pointwise : bool, default True
            Whether to draw the classical intervals.
        calendar : bool, default False
            Label the axis with periods. It needs one start date.
        title, subtitle, note, x_title, y_title : str or False, optional
            Your own words, or False for none.
        style : {'screen', 'print'}, default 'screen'
            'print' is black and white at a journal's column width, and leaves title and
            subtitle to ``caption()``.
        width, height : int
            Of a plotting area, in pixels; in a PDF, points.

        Returns
        -------
        altair.LayerChart or altair.ConcatChart
            The latter where the outcomes differ.
        """
        from fdid_polars.present.charts.overlay import by_outcome, overlay_chart

        check_choice("verdict", verdict, VERDICTS)
        if len(by_outcome(self._columns)) > 1:
            width = COHORT_WIDTH if width is WIDTH else width
            height = COHORT_HEIGHT if height is HEIGHT else height
        frame = Frame(title, subtitle, note, x_title, y_title, style, width, height, calendar)
        return overlay_chart(self._columns, verdict, pointwise, frame)

    def caption(self, *, verdict: Which = STRICT, pointwise: bool = True) -> str:
        """A note for ``chart()`` in a paper. What the studies share is said once.

        Parameters
        ----------
        verdict, pointwise
            As given to ``chart``.

        Returns
        -------
        str
        """
        check_choice("verdict", verdict, VERDICTS)
        return comparison_caption(self._columns, verdict, pointwise)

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
        """Write a column for each study as .tex, .md, .html or .xlsx, or ``tidy()`` as .csv.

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
        target = located(path, storage_options)
        options = layout.TableOptions(title, digits, stars, overall, pretrend)
        return export.save_table(target, self.tidy(), lambda: self._table(options, over))

    def _table(self, options: layout.TableOptions | None = None, over: Over = None) -> Table:
        columns = {name: replace(one, over=over) for name, one in self._columns.items()}
        return layout.comparison_table(columns, options or layout.TableOptions())

    def __repr__(self) -> str:
        return terminal.text(self._table())

    def _repr_html_(self) -> str:
        return f"<div><style>{markup.TABLE_STYLE}</style>{markup.html(self._table())}</div>"

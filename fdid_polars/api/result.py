"""HonestResult: both verdicts on one study and one reference band."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import polars as pl

from fdid_polars.api.result_output import ResultOutput
from fdid_polars.base.notices import Notice
from fdid_polars.inference import averages, tables
from fdid_polars.inference.analysis import STRICT, Analysis
from fdid_polars.inference.averages import Average
from fdid_polars.inference.reference import ReferenceBand
from fdid_polars.inference.verdicts import Verdict

if TYPE_CHECKING:
    from fdid_polars.api.study import EventStudy


class HonestResult(ResultOutput):
    """A study tested against a reference band. Made by ``EventStudy.honest``; it never changes.

    It prints as the effect's size, when it holds and what that assumes; ``details()`` has the
    rest. Base a claim on the verdict ``strict``.

    Examples
    --------
    >>> import fdid_polars as fd
    >>> study = fd.EventStudy.from_estimates([-2, 0], [0.1, 1.0], [[0.01, 0.0], [0.0, 0.01]])
    >>> result = study.honest(fd.fixed_band(-0.5, 0.5))
    >>> result.strict.validated, result.strict.significant
    (True, True)
    """

    def __init__(self, _study: EventStudy, _analysis: Analysis) -> None:
        self._study, self._analysis = _study, _analysis
        self._verdicts = _analysis.verdicts

    @property
    def study(self) -> EventStudy:
        """The ``EventStudy`` that was tested."""
        return self._study

    @property
    def band(self) -> ReferenceBand | None:
        """The ``ReferenceBand``; None if the effect was tested against zero."""
        return self._analysis.band if self._analysis.has_band else None

    @property
    def alpha(self) -> float:
        """The level of the tests."""
        return self._analysis.alpha

    @property
    def published(self) -> Verdict:
        """The ``Verdict`` of the tests exactly as Fang and Liebl state them."""
        return self._verdicts["published"]

    @property
    def strict(self) -> Verdict:
        """The ``Verdict`` to rely on. Its tests allow for few clusters, and for a noisy centre."""
        return self._verdicts["strict"]

    @property
    def verdicts_differ(self) -> bool:
        """Whether the verdicts disagree on validation, on an effect, or on its sign."""
        return self._analysis.differ

    @property
    def centre(self) -> float:
        """The level c of an anticipation or combined band; 0 for the others."""
        shape = self._analysis.shape
        return float(shape.centres.coefficients[0, 0]) if shape.has_level else 0.0

    @property
    def slope(self) -> float:
        """The slope m of a band that follows the trend; 0 for the others."""
        return float(self._analysis.shape.centres.coefficients[-1, 1])

    @property
    def warnings(self) -> tuple[str, ...]:
        """The texts of ``notices``."""
        return self._analysis.warnings

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The study's doubts and this result's own, each with a ``code`` and a ``text``."""
        return self._analysis.notices

    def labelled(self, labels: Mapping[str, str]) -> HonestResult:
        """The same result, with readable names for columns in all its text.

        Parameters
        ----------
        labels : mapping of str to str
            See ``EventStudy.labelled``.

        Returns
        -------
        HonestResult
        """
        study = self._study.labelled(labels)
        curve = study._curve("spline" if self._analysis.curve.smooth else "none")
        return HonestResult(study, replace(self._analysis, curve=curve))

    def tidy(self, points: Any = None) -> pl.DataFrame:
        """The curve, the reference band and both verdicts' bands, as a table.

        Where ``range`` is 'testing', a verdict's edges are a confidence band. Where it is
        'validation' they are the equivalence test's limits, and it means nothing if they exclude
        zero.

        Parameters
        ----------
        points : array_like, optional
            Times on the spline; by default, the event times.

        Returns
        -------
        polars.DataFrame
            ``event_time``, ``estimate``, ``std_error``, ``range``, ``reference_lower`` and
            ``reference_upper``; then ``lower``, ``upper`` and ``significant`` after each of
            ``published_`` and ``strict_``.
        """
        if points is not None:
            return self._analysis.table(points)
        return tables.with_calendar(
            self._analysis.table(self._study.event_time), self._study._record
        )

    def average(self, lo: float | None = None, hi: float | None = None) -> Average:
        """An interval for a mean effect that allows for the reference band's bias.

        Errors are those of the strict verdict.

        Parameters
        ----------
        lo, hi : float, optional
            The first and the last event time; by default, those of all treated periods.

        Returns
        -------
        Average
            Its ``estimate`` is net of the band's centre; for a combined band, of the mean of its
            two centres.
        """
        analysis = self._analysis
        first, last = averages.treated_range(analysis.curve.record)
        lo, hi = first if lo is None else lo, last if hi is None else hi
        return averages.honest_average(analysis.curve, analysis.band, lo, hi, self.alpha)

    def sensitivity(self, lower: Any = None, upper: Any = None) -> pl.DataFrame:
        """Both verdicts over a grid of margins. For a drift band, margins are its ``times``.

        Parameters
        ----------
        lower : array_like, optional
            Equal margins; by default, from 0 to past the last at which a verdict turns.
        upper : array_like, optional
            With these, all pairs of a lower and an upper margin.

        Returns
        -------
        polars.DataFrame
            A row for each verdict and pair of margins.
        """
        return self._analysis.sensitivity(lower, upper)

    def to_dict(self) -> dict[str, Any]:
        """The verdicts and the table as plain values, ready for JSON.

        Returns
        -------
        dict
            The ``band``, the verdicts ``published`` and ``strict``, the rows of ``tidy`` as
            ``table``, the ``warnings``, and the settings of the tests.
        """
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
                "options": analysis.shape.facts(),
            },
            **{
                name: {**asdict(verdict), "significant": verdict.significant}
                for name, verdict in self._verdicts.items()
            },
            "verdict": analysis.shown(STRICT),
            "verdicts_differ": self.verdicts_differ,
            "table": self.tidy().to_dicts(),
            "warnings": list(self.warnings),
        }

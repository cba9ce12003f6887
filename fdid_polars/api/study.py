"""EventStudy: estimates by event time with their covariance, and all that follows from them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from numbers import Integral
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.api import storage
from fdid_polars.api.descriptions import with_counts, with_labels
from fdid_polars.api.draws import DerivedDraws, PanelDraws
from fdid_polars.api.result import HonestResult
from fdid_polars.api.study_output import StudyOutput
from fdid_polars.api.study_summaries import StudySummaries
from fdid_polars.base.arrays import Floats, frozen
from fdid_polars.base.errors import ArgumentError, check_choice
from fdid_polars.base.files import PathLike, Saved, located
from fdid_polars.base.notices import Notice, emit
from fdid_polars.base.phrases import argument, listed
from fdid_polars.base.provenance import Provenance
from fdid_polars.base.record import Record
from fdid_polars.base.storage_options import StorageOptionsLike
from fdid_polars.importing.arrays import record_from_arrays
from fdid_polars.importing.models import record_from_model
from fdid_polars.importing.tables import matched_covariance, read_numbers, stated_df
from fdid_polars.inference import bands, tables
from fdid_polars.inference.analysis import VERDICTS, Analysis, Which
from fdid_polars.inference.bands import Band
from fdid_polars.inference.curve import Curve, InfMethod, Interpolation, Method, SupMethod
from fdid_polars.inference.derived import binning, cropping, history, rescaling
from fdid_polars.inference.distributions import check_alpha
from fdid_polars.inference.reference import NO_BAND, ReferenceBand
from fdid_polars.io.codings import names_period
from fdid_polars.io.periods import period_label


class EventStudy(StudySummaries, StudyOutput):
    """Estimates by event time with their covariance, and all that follows from them.

    ``event_study`` makes one from a panel, ``load`` from a file, and the ``from_*`` methods
    from estimates made elsewhere. It never changes. Print it for the estimates, and call
    ``honest`` to test them against a reference band. Event time 0 is the first treated period.

    Examples
    --------
    >>> study = EventStudy.from_estimates([-2, 0], [0.1, 1.0], [[0.04, 0.0], [0.0, 0.09]])
    >>> study.event_time.tolist(), study.std_error.tolist()
    ([-2.0, -1.0, 0.0], [0.2, 0.0, 0.3])
    """

    def __init__(
        self, _record: Record, _draws: PanelDraws | None = None, _cohort: int | None = None
    ) -> None:
        self._record, self._draws, self._cohort = _record, _draws, _cohort
        self._resampler = None if _draws is None else cache(partial(_draws, _cohort))
        self._curves: dict[str, Curve] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return EventStudy, (self._record,)  # A pickle must not carry the panel.

    @classmethod
    def from_estimates(
        cls,
        event_time: Any,
        estimate: Any,
        covariance: Any,
        reference: float = -1,
        df: float | None = None,
        *,
        outcome: str | None = None,
        n_observations: int | None = None,
        n_units: int | None = None,
        n_clusters: int | None = None,
    ) -> EventStudy:
        """From estimates made elsewhere, in any order, with or without the reference period.

        Parameters
        ----------
        event_time, estimate : array_like
            One entry for each estimate.
        covariance : array_like or table
            An array follows the order of ``event_time``; a table headed by event times is matched
            by them.
        reference : float, default -1
            The event time that the estimates are relative to.
        df : float, optional
            Degrees of freedom; by default, those of a long table, or normal quantiles.
        outcome : str, optional
            Its name, for charts and tables.
        n_observations, n_units, n_clusters : int, optional
            The sample's counts, for tables and captions. They change no estimate or interval.

        Returns
        -------
        EventStudy
        """
        df = stated_df(covariance) if df is None else df
        covariance = matched_covariance(covariance, event_time, reference)
        record = record_from_arrays(event_time, estimate, covariance, reference, df, outcome)
        record = with_counts(record, n_observations, n_units, n_clusters)
        emit(record.notices)
        return cls(record)

    @classmethod
    def from_tables(
        cls,
        estimates: Any,
        covariance: Any,
        *,
        reference: float = -1,
        df: float | None = None,
        event_time: str = "event_time",
        estimate: str = "estimate",
        outcome: str | None = None,
        n_observations: int | None = None,
        n_units: int | None = None,
        n_clusters: int | None = None,
        storage_options: StorageOptionsLike = None,
    ) -> EventStudy:
        """From a tidy table of estimates and a wide or long covariance table, or their files.

        Parameters
        ----------
        estimates, covariance : table, path or URL
            The covariance is square and headed by event times, or long.
        reference : float
            The event time that the estimates are relative to.
        df : float, optional
            Degrees of freedom; by default, those of a long table, or normal quantiles.
        event_time, estimate : str
            The columns of ``estimates``.
        outcome : str, optional
            Its name, for charts and tables.
        n_observations, n_units, n_clusters : int, optional
            The sample's counts, for tables and captions. They change no estimate or interval.
        storage_options : dict, optional
            The store's endpoint and credentials, under polars' keys.

        Returns
        -------
        EventStudy
        """
        estimates, covariance = (
            located(table, storage_options) if isinstance(table, str | os.PathLike) else table
            for table in (estimates, covariance)
        )
        times, values = read_numbers(estimates, [event_time, estimate]).T
        return cls.from_estimates(
            times,
            values,
            covariance,
            reference,
            df,
            outcome=outcome,
            n_observations=n_observations,
            n_units=n_units,
            n_clusters=n_clusters,
        )

    @classmethod
    def from_model(
        cls,
        model: Any,
        *,
        terms: str | Mapping[str, float] | None = None,
        reference: float = -1,
        start: Any = 0,
        n_observations: int | None = None,
        n_units: int | None = None,
        n_clusters: int | None = None,
    ) -> EventStudy:
        """From a fitted pyfixest, statsmodels or diff-diff model, with its degrees of freedom.

        Parameters
        ----------
        model : object
            The fitted model. diff-diff states its own event times and reference.
        terms : str or mapping, optional
            Text that picks out the event study's names, or a mapping from names to event times
            (to periods, with ``start``). A path that is not identified is refused. A code for the
            never treated, such as -1000, is left out with a notice, and pyfixest's saturated
            event study is averaged over cohorts.
        reference : float, default -1
            The event time of the omitted period. A model that omits another is refused.
        start : number, date or str, default 0
            For levels that are calendar periods, the first treated one, such as 2010, 20111 or
            '2010Q4'. Event time then counts the model's periods, as for a panel.
        n_observations, n_units, n_clusters : int, optional
            The sample's counts, for tables and captions. They change no estimate or interval.

        Returns
        -------
        EventStudy
        """
        record = record_from_model(model, terms, reference, start)
        record = with_counts(record, n_observations, n_units, n_clusters)
        emit(record.notices)
        return cls(record)

    @classmethod
    def load(cls, path: PathLike, *, storage_options: StorageOptionsLike = None) -> EventStudy:
        """Open what ``save`` wrote, in this release or an earlier one.

        Parameters
        ----------
        path : str or path
            A file, or an s3://, gs:// or az:// URL.
        storage_options : dict, optional
            The store's endpoint and credentials, under polars' keys.

        Returns
        -------
        EventStudy
            The study, whole but for the multiplier bootstrap, which needs the panel.
        """
        return cls(storage.load_record(located(path, storage_options)))

    def save(self, path: PathLike, *, storage_options: StorageOptionsLike = None) -> Saved:
        """Write the study as JSON, atomically. It holds no unit's rows or id.

        Parameters
        ----------
        path : str or path
            A file, or an s3://, gs:// or az:// URL.
        storage_options : dict, optional
            The store's endpoint and credentials, under polars' keys.

        Returns
        -------
        Path or str
            The file written, or its URL.
        """
        return storage.save_record(self._record, located(path, storage_options))

    @property
    def provenance(self) -> Provenance | None:
        """The release, options and sources of the fit, as ``version``, ``options``, ``sources``.

        None for estimates made elsewhere, and for a study saved before these were kept.
        """
        return self._record.provenance

    @property
    def event_time(self) -> Floats:
        """The periods since treatment, in order and with the reference, as a read-only array."""
        return self._record.event_time

    @property
    def estimate(self) -> Floats:
        """The effect at each event time, as a read-only array. It is 0 at the reference."""
        return self._record.estimate

    @property
    def std_error(self) -> Floats:
        """The standard error at each event time, as a read-only array."""
        return frozen(np.sqrt(np.diag(self.covariance)))

    @property
    def covariance(self) -> Floats:
        """The estimates' covariance matrix, read-only. The reference's row and column are 0.

        By default it is the sum of the units' products of scores. With G clusters, scores are
        summed within each first, and the matrix is multiplied by G / (G - 1).
        """
        return self._record.covariance

    @property
    def reference(self) -> float:
        """The event time from which changes are measured."""
        return self._record.reference

    @property
    def df(self) -> float | None:
        """Units or clusters, less one; with jackknife or pooled errors, the least effective df."""
        return self._record.df

    @property
    def outcome(self) -> str | None:
        """The name of the outcome; None for imported estimates that were given none."""
        return self._record.outcome

    @property
    def n_units(self) -> int | None:
        """How many units enter the estimates shown; None where that is not known."""
        return self._record.n_units

    @property
    def n_clusters(self) -> int | None:
        """How many clusters enter the estimates shown; None without any, or if not known."""
        return self._record.n_clusters

    @property
    def n_observations(self) -> int | None:
        """How many rows enter the estimates shown; None where that is not known."""
        return self._record.n_observations

    @property
    def warnings(self) -> tuple[str, ...]:
        """The texts of ``notices``."""
        return self._record.warnings

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The doubts about this study, each with a ``code`` and a ``text``."""
        return self._record.notices

    @property
    def cohorts(self) -> tuple[Any, ...]:
        """The first treated period of each cohort in the estimate."""
        return tuple(cohort.period for cohort in self._record.cohorts)

    @property
    def sample(self) -> pl.DataFrame:
        """Rows by ``status``: ``used``, ``left out`` by reason, ``missing``, and each ``cell``."""
        return tables.sample(self._record)

    def tidy(self, alpha: float = 0.05) -> pl.DataFrame:
        """The estimates as a table, with pointwise intervals and p-values.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the intervals.

        Returns
        -------
        polars.DataFrame
            ``event_time``, ``estimate``, ``std_error``, ``lower``, ``upper`` and ``p_value``.
            With one start date, also the calendar ``period``.

        Examples
        --------
        >>> study = EventStudy.from_estimates([-2, 0], [0.1, 1.0], [[0.04, 0.0], [0.0, 0.09]])
        >>> study.tidy()["lower"].round(2).to_list()
        [-0.29, 0.0, 0.41]
        """
        check_alpha(alpha)
        return tables.with_calendar(tables.estimates(self._record, alpha), self._record)

    def by_cohort(self, alpha: float = 0.05) -> pl.DataFrame:
        """Each cohort's own estimates: the group-time effects.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the intervals.

        Returns
        -------
        polars.DataFrame
            ``cohort`` and the columns of ``tidy``, with the cohort's ``share`` in the average and
            its numbers of ``treated`` and ``controls``.
        """
        check_alpha(alpha)
        self._require_cohorts()
        return tables.by_cohort(self._record, alpha)

    def cohort(self, period: Any) -> EventStudy:
        """One cohort as a study of its own, over this study's window.

        Parameters
        ----------
        period : number, date or str
            The cohort's first treated period, one of ``cohorts``.

        Returns
        -------
        EventStudy
        """
        self._require_cohorts()
        names = [period_label(own) for own in self.cohorts]
        matches = [place for place, name in enumerate(names) if name == str(period)] or [
            place for place, own in enumerate(self.cohorts) if names_period(period, own)
        ]
        if not matches:
            raise ArgumentError(f"There is no cohort {period!r}; choose from {listed(names)}.")
        record = replace(self._record.cohorts[matches[0]].record, provenance=self.provenance)
        emit(notice for notice in record.notices if notice not in self.notices)
        return EventStudy(record, self._draws, matches[0])

    def covariate_paths(self, alpha: float = 0.05) -> pl.DataFrame:
        """How the outcome's trend depends on each covariate. It needs ``estimator='fwl'``.

        A path is the covariate's coefficient at each event time, less that at the reference,
        averaged over cohorts like the effect.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the intervals.

        Returns
        -------
        polars.DataFrame
            ``covariate`` and the columns of ``tidy``; null where it was dropped from a cell.
        """
        check_alpha(alpha)
        if (estimator := self._record.settings.get("estimator", "fwl")) != "fwl":
            raise ArgumentError(
                f"{argument('estimator', estimator)} has no covariate paths: they are coefficients "
                f"of the regression of {argument('estimator', 'fwl')}. See balance_table()."
            )
        if history.is_binned(self._record) or history.is_difference(self._record):
            raise ArgumentError(
                "A binned study or a difference has no covariate paths; take them from the study "
                "that it was made from."
            )
        if not self._record.paths:
            raise ArgumentError("This study has no covariates; fit it with covariates=[...].")
        return tables.covariate_paths(self._record, alpha)

    def balance_table(self) -> pl.DataFrame:
        """Covariate means and standardised differences, before and after propensity weighting.

        Each cohort's rows are for its first cell after treatment; those without a cohort are their
        average. The weighted columns are null for an estimator without propensity weights.

        Returns
        -------
        polars.DataFrame
            ``cohort``, ``covariate``, ``treated_mean``, ``control_mean``,
            ``weighted_control_mean``, ``difference_before`` and ``difference_after``.
        """
        if history.is_difference(self._record):
            raise ArgumentError("A difference has no covariate balance; see that of each study.")
        if not self._record.balance:
            fix = "again" if self._record.settings.get("covariates") else "with covariates=[...]"
            raise ArgumentError(f"This study holds no covariate balance; fit the panel {fix}.")
        return tables.balance(self._record)

    def means(self) -> pl.DataFrame:
        """The treated units' mean outcome, and what it would have been without treatment.

        Both are in the outcome's units, also for a study in percent, and are averaged over
        cohorts like the effect. Imported studies and differences have none.

        Returns
        -------
        polars.DataFrame
            ``event_time``, ``treated`` and ``counterfactual``. With ``switching``, also
            ``treatment_change``: the mean distance of the treatment from its first value, in the
            direction in which it left. With one start date, also ``period``.

        Examples
        --------
        >>> import fdid_polars as fd
        >>> panel = fd.simulate.StaggeredDesign().panel(units=500)
        >>> study = fd.event_study(
        ...     panel, outcome="y", unit="unit", time="time", first_treated="first_treated"
        ... )
        >>> means = study.means()
        >>> np.allclose(means["treated"] - means["counterfactual"], study.estimate)
        True
        """
        return tables.means(self._record, self._means())

    def between(self, lo: float, hi: float) -> EventStudy:
        """The same study, cropped to a range of event times and the reference.

        No estimate changes. A cohort stays if it has any estimate in the range, and the counts
        become those of what enters the estimates that are left.

        Parameters
        ----------
        lo, hi : float
            The first and the last event time to keep. One must lie after the reference.

        Returns
        -------
        EventStudy

        Examples
        --------
        >>> study = EventStudy.from_estimates([-3, -2, 0, 1], [0.2, 0.1, 1.0, 2.0], np.eye(4))
        >>> study.between(-2, 0).estimate.tolist()
        [0.1, 0.0, 1.0]
        """
        cropping.check_range(self._record, lo, hi)
        return self._derived(cropping.cropped(self._record, lo, hi))

    def binned(self, bins: Iterable[tuple[float, float]]) -> EventStudy:
        """The study of the estimates' means within bins, each placed at its midpoint.

        It keeps the whole covariance and the few-cluster errors, so it has bands and both
        verdicts. Its averages weight the bins equally, and it has no overall effect.

        Parameters
        ----------
        bins : list of (lo, hi)
            Ranges of event times, ends included; ``-inf`` and ``inf`` are open ends. None may
            overlap another, hold the reference period, or cross the start of treatment. Event
            times in no bin are left out.

        Returns
        -------
        EventStudy

        Examples
        --------
        >>> study = EventStudy.from_estimates([-3, -2, 0, 1], [0.5, 0.0, 1.0, 2.0], np.eye(4))
        >>> binned = study.binned([(-3, -2), (0, 1)])
        >>> binned.event_time.tolist(), binned.estimate.tolist()
        ([-2.5, -1.0, 0.5], [0.25, 0.0, 1.5])
        """
        return self._derived(binning.binned(self._record, binning.checked_bins(self._record, bins)))

    def rescaled(self, factor: float, outcome: str | None = None) -> EventStudy:
        """The same study in other units: every estimate and error times a number.

        Parameters
        ----------
        factor : float
            Any finite number but 0, such as 100 for a share in percentage points.
        outcome : str, optional
            The outcome's name in the new units.

        Returns
        -------
        EventStudy
            Its means are rescaled too, unless the study is in percent.

        Examples
        --------
        >>> study = EventStudy.from_estimates([0], [0.25], [[0.0625]])
        >>> study.rescaled(100, outcome="Percentage points").std_error.tolist()
        [0.0, 25.0]
        """
        rescaling.check_rescaling(self._record, factor, outcome)
        return self._derived(rescaling.rescaled(self._record, float(factor), outcome))

    def labelled(self, labels: Mapping[str, str]) -> EventStudy:
        """The same study, with readable names for columns in all its text.

        Charts, captions, tables, reports and printed results use them, and a saved study keeps
        them. Data frames and ``outcome`` keep the columns' own names.

        Parameters
        ----------
        labels : mapping of str to str
            From column names to what they are called. They add to any that the study has, and
            those of columns that it does not use are ignored.

        Returns
        -------
        EventStudy

        Examples
        --------
        >>> study = EventStudy.from_estimates([0], [1.0], [[0.09]], outcome="ln_w")
        >>> str(study.labelled({"ln_w": "log wages"})).splitlines()[0]
        'Event study of log wages'
        """
        return EventStudy(with_labels(self._record, labels), self._draws, self._cohort)

    def curve(self, points: Any) -> pl.DataFrame:
        """The spline through the estimates, with its standard error.

        Parameters
        ----------
        points : array_like
            Times within the study's range. Nothing is defined between the reference and the next
            event time.

        Returns
        -------
        polars.DataFrame
            ``event_time``, ``estimate`` and ``std_error``.
        """
        return bands.curve_table(self._curve("spline"), points)

    def covariance_surface(self, points: Any, other_points: Any = None) -> Floats:
        """The covariance of the spline between any two sets of times.

        Parameters
        ----------
        points : array_like
            The times of the rows, as for ``curve``.
        other_points : array_like, optional
            The times of the columns; by default, the same.

        Returns
        -------
        numpy.ndarray
        """
        rows = self._curve("spline").basis(points)
        columns = rows if other_points is None else self._curve("spline").basis(other_points)
        return np.asarray(rows @ self.covariance @ columns.T)

    def pointwise_band(self, alpha: float = 0.05) -> Band:
        """The classical intervals. Each holds on its own, but they do not hold together.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the intervals.

        Returns
        -------
        Band
        """
        check_alpha(alpha)
        return bands.student_band(self._curve("spline"), alpha, "pointwise", 1)

    def bonferroni_band(self, alpha: float = 0.05, points: int | None = None) -> Band:
        """A band that holds at a given number of points together, by Bonferroni's correction.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the band.
        points : int, optional
            How many points; by default, the number of event times after the reference.

        Returns
        -------
        Band
        """
        check_alpha(alpha)
        curve = self._curve("spline")
        if points is not None and not (isinstance(points, Integral) and points >= 1):
            raise ArgumentError(
                f"points={points!r} must be the number of points tested, 1 or more."
            )
        return bands.student_band(curve, alpha, "bonferroni", points or len(curve.post.knots))

    def sup_band(
        self,
        alpha: float = 0.05,
        method: SupMethod = "kac-rice",
        *,
        interpolation: Interpolation = "spline",
        draws: int | None = None,
        seed: int = 0,
    ) -> Band:
        """The band that covers the whole curve after treatment with probability 1 - alpha.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the band.
        method : {'kac-rice', 'parametric', 'multiplier'}, default 'kac-rice'
            How the critical value is found: by a formula, by normal draws, or by a bootstrap that
            reads the panel again.
        interpolation : {'spline', 'none'}, default 'spline'
            'none' covers the event times alone, and not the curve between them.
        draws : int, optional
            For a bootstrap: by default 20,000 parametric draws (at least 10,000), or 2,000
            multiplier draws (at least 1,000).
        seed : int, default 0
            The same seed gives the same draws.

        Returns
        -------
        Band
        """
        check_alpha(alpha)
        chosen = Method.checked("method", method, SupMethod, draws, seed)
        band = bands.sup_band(self._curve(interpolation), alpha, chosen)
        emit(band.notices)
        return band

    def inf_band(
        self,
        alpha: float = 0.05,
        method: InfMethod = "parametric",
        *,
        last_unaffected: float | None = None,
        interpolation: Interpolation = "spline",
        draws: int | None = None,
        seed: int = 0,
    ) -> Band:
        """Fang and Liebl's band for validating a reference band before treatment.

        A reference band is validated if this one lies inside it. It is no confidence band for the
        whole curve, so it means nothing if it excludes zero.

        Parameters
        ----------
        alpha : float, default 0.05
            The level of the equivalence test. The band's own level is 1 - 2 alpha.
        method : {'parametric', 'multiplier'}, default 'parametric'
            Normal draws, or a bootstrap that reads the panel again.
        last_unaffected : float, optional
            The event time at which it ends; by default, the reference.
        interpolation : {'spline', 'none'}, default 'spline'
            'none' covers the event times alone, and not the curve between them.
        draws : int, optional
            For a bootstrap: by default 20,000 parametric draws (at least 10,000), or 2,000
            multiplier draws (at least 1,000).
        seed : int, default 0
            The same seed gives the same draws.

        Returns
        -------
        Band
        """
        check_alpha(alpha)
        curve = self._curve(interpolation)
        end = self.reference if last_unaffected is None else curve.pre_date(last_unaffected)
        chosen = Method.checked("method", method, InfMethod, draws, seed)
        band = bands.inf_band(curve, alpha, chosen, end)
        emit(band.notices)
        return band

    def honest(
        self,
        band: ReferenceBand | None = None,
        alpha: float = 0.05,
        *,
        verdict: Which | None = None,
        labels: Mapping[str, str] | None = None,
        sup_method: SupMethod = "kac-rice",
        inf_method: InfMethod = "parametric",
        interpolation: Interpolation = "spline",
        draws: int | None = None,
        seed: int = 0,
    ) -> HonestResult:
        """Test the effect against the bias that a reference band allows for.

        Parameters
        ----------
        band : ReferenceBand, optional
            ``drift_band()`` needs no margins. A band with margins is also validated on the
            periods before treatment. Without one, the effect is tested against zero.
        alpha : float, default 0.05
            The level of the tests.
        verdict : {'strict', 'published'}, optional
            The one that every output of the result shows. Left open, the printed result, tables
            and reports lead with the strict one. Charts and captions then draw the published one,
            unless it claims an effect or a validation that the strict one does not. A drift band
            always shows the strict one.
        labels : mapping of str to str, optional
            Readable names for columns; see ``labelled``.
        sup_method : {'kac-rice', 'parametric', 'multiplier'}, default 'kac-rice'
            For the critical value after treatment.
        inf_method : {'parametric', 'multiplier'}, default 'parametric'
            For that of the published equivalence test.
        interpolation : {'spline', 'none'}, default 'spline'
            'none' tests the event times alone.
        draws, seed : int, optional
            Of the bootstraps.

        Returns
        -------
        HonestResult

        Examples
        --------
        >>> from fdid_polars import drift_band
        >>> study = EventStudy.from_estimates([-2, 0], [0.1, 1.0], [[0.01, 0.0], [0.0, 0.01]])
        >>> study.honest(drift_band()).strict
        Significant positive effect at event time 0 (p < 0.001).
        """
        check_alpha(alpha)
        if verdict is not None:
            check_choice("verdict", verdict, VERDICTS)
        study = self if labels is None else self.labelled(labels)
        if not isinstance(band, ReferenceBand | None):
            raise ArgumentError(
                f"{band!r} is not a reference band; make one with drift_band, fixed_band, "
                "anticipation_band, trend_band or combined_band."
            )
        analysis = Analysis(
            study._curve(interpolation),
            band or NO_BAND,
            float(alpha),
            Method.checked("sup_method", sup_method, SupMethod, draws, seed),
            Method.checked("inf_method", inf_method, InfMethod, draws, seed),
            verdict,
        )
        emit(analysis.own_notices)
        return HonestResult(study, analysis)

    def _shareable(self) -> EventStudy:
        """For files, which travel: without what gives away the values of a few units."""
        return EventStudy(self._record.shareable(), self._draws, self._cohort)

    def _derived(self, record: Record) -> EventStudy:
        draws = self._draws and DerivedDraws(self._draws, self._record, record)
        return EventStudy(record, draws, self._cohort)

    def _curve(self, interpolation: str) -> Curve:
        if interpolation not in self._curves:
            self._curves[interpolation] = Curve(self._record, interpolation, self._resampler)
        return self._curves[interpolation]

    def _require_cohorts(self) -> None:
        if history.is_difference(self._record):
            raise ArgumentError("A difference has no cohorts of its own; see those of each study.")
        if not self._record.cohorts:
            raise ArgumentError(
                "This study has no cohorts: it is one cohort, or was built from estimates. "
                "Use tidy(), or fit a panel with event_study."
            )

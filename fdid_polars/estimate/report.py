"""From a fit's sums to the record of a study."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fdid_polars.base.arrays import Array, Floats, Mask, frozen
from fdid_polars.base.cluster_notices import few_notices
from fdid_polars.base.errors import DesignError
from fdid_polars.base.notices import Notice
from fdid_polars.base.record import (
    USED,
    Cohort,
    CovariatePath,
    Means,
    RangeCounts,
    Record,
    SampleCount,
    SmallSample,
    TreatedWeight,
    variance_notices,
)
from fdid_polars.design.sides import Pool, Side, Wave
from fdid_polars.estimate import scale_notices
from fdid_polars.estimate.balance import balance_rows
from fdid_polars.estimate.curves import Curve
from fdid_polars.estimate.errors.base import Covariance
from fdid_polars.estimate.errors.dose import dose_notices
from fdid_polars.estimate.estimators.base import ESTIMATORS
from fdid_polars.estimate.estimators.identify import overflow
from fdid_polars.estimate.fit import Fit
from fdid_polars.estimate.noise_notices import assumption_notices, lone_notices, wild_notices
from fdid_polars.estimate.personal import with_personal_marked
from fdid_polars.estimate.rare_events import rare_notices
from fdid_polars.estimate.refusals import draws_noun
from fdid_polars.estimate.sample import Sample
from fdid_polars.estimate.tallies import CurveSums, range_counts, visitors

_ROUNDING = 1e-13


def record_of(fit: Fit, outcome: str, notices: Sequence[Notice]) -> Record:
    if fit.is_clustered and fit.study.draws.total < 2:
        raise DesignError(
            f"All units lie in one cluster of {fit.layout.options.cluster!r}, which leaves no "
            "variation to estimate errors from. Choose a finer cluster, or none."
        )
    with np.errstate(all="ignore"):
        scale_notices.check_counterfactual(fit.study, outcome)
        sample = Sample(fit)
        shared = (
            *notices,
            *sample.notices(),
            *fit.solution.selection.notices,
            *fit.solution.notices,
            *fit.clustering.notices,
        )
        cohorts = [_Report(fit, outcome, one, [one]).cohort(shared) for one in fit.cohorts]
        study = _Report(fit, outcome, fit.study, fit.cohorts).record(shared, sample.rows())
    return with_personal_marked(replace(study, cohorts=tuple(cohorts)), fit)


def rounding_of(fit: Fit, curve: Curve) -> Floats:
    """By column, what rounding may leave of the outcomes in a curve's own cells."""
    table, size = fit.cells.table[curve.own], fit.census.profile.size
    levels = np.nan_to_num(size[table["period"].to_numpy()] + size[table["base"].to_numpy()])
    largest = np.zeros(curve.width)
    np.maximum.at(largest, curve.column, levels + np.abs(curve.effects))
    return np.asarray(_ROUNDING * largest * np.abs(curve.slope))


@dataclass(frozen=True, eq=False)
class _Report:
    """Of one curve. A record's arrays have the reference period too, which a curve's lack."""

    fit: Fit
    outcome: str
    sums: CurveSums
    cohorts: Sequence[CurveSums]

    def cohort(self, notices: Sequence[Notice]) -> Cohort:
        curve, cells = self._curve, self.fit.cells
        treated = curve.total(cells.sums.units(Side(Pool.TREATED))[curve.own])
        controls = np.diag(self.sums.unit_visits) - treated
        if cells.design.cross_sections:
            pools = (cells.sums.units(Side(one.controls)) for one in cells.design.contrasts)
            controls = curve.total(np.sum([*pools], axis=0)[curve.own])
        return Cohort(
            period=cells.layout.periods.values[curve.cohorts[0]],
            share=self._shown(curve.part_in(self.fit.study.curve).share),
            treated=tuple(self._shown(treated).round().astype(int).tolist()),
            controls=tuple(self._shown(controls).round().astype(int).tolist()),
            record=self.record(notices, [SampleCount(*USED, visitors(self.sums.unit_visits))]),
        )

    def record(self, notices: Sequence[Notice], sample: Sequence[SampleCount]) -> Record:
        fit, curve, layout, own = self.fit, self._curve, self.fit.layout, self._covariances[0]
        estimate, covariance = self._shown(self._estimate), self._symmetric(own.effect)
        event_time = frozen([layout.event_times[offset] for offset in self._offsets.tolist()])
        reference, small = layout.event_times[layout.options.reference], self._small_sample()
        df: float = max(self.sums.draws.total - 1, 1)
        if small is not None and own.small_sample is not None:
            df = float(np.nanmin(small.df))
        variance = np.where(self._is_flat, 0, np.diag(own.effect))
        own_notices = (
            *few_notices(small, event_time, layout.options.errors),
            *lone_notices(self.cohorts, small),
            *assumption_notices(curve),
            *dose_notices(self.sums.of_errors(len(fit.influence.errors) - 1)),
            *rare_notices(curve, self.outcome),
            *wild_notices(curve, fit.census.profile, variance, self.outcome),
            *variance_notices(event_time, np.diag(covariance), reference),
            *scale_notices.percent_notices(self.sums, self.outcome),
            *scale_notices.switching_notices(curve),
        )
        periods = (layout.periods.label(curve.cohorts[0] + one) for one in self._offsets.tolist())
        estimator = fit.solution.estimators[layout.design.contrasts[0]]
        return Record(
            event_time=event_time,
            estimate=estimate,
            covariance=covariance,
            reference=float(reference),
            df=df,
            outcome=self.outcome,
            n_units=sample[0].units,
            n_clusters=self.sums.draws.total if fit.is_clustered else None,
            n_observations=visitors(self.sums.observation_visits),
            notices=(*notices, *own_notices),
            calendar=tuple(periods) if len(curve.cohorts) == 1 else None,
            settings=self._settings(),
            sample=tuple(sample),
            paths=self._paths(own),
            small_sample=small,
            treated_weight=TreatedWeight(
                total=self._shown(curve.treated_weight),
                cross=self._shown(own.weight_cross),
                square=self._shown(own.weight_square),
            ),
            balance=balance_rows(fit.cells, estimator, curve.arms),
            means=self._means(),
            range_counts=self._range_counts(),
        )

    @property
    def _curve(self) -> Curve:
        return self.sums.curve

    @cached_property
    def _is_defined(self) -> Mask:
        """By column. A cohort has no percent of a counterfactual that is exactly 0."""
        return np.asarray((self._curve.counterfactual != 0) | (not self._curve.is_percent))

    @cached_property
    def _offsets(self) -> Array:
        return np.union1d(
            self._curve.offsets[self._is_defined], [self.fit.layout.options.reference]
        )

    def _shown(self, by_column: Array, at_reference: float = 0.0) -> Floats:
        """Along every axis, with the reference period put in."""
        places = np.flatnonzero(self._offsets != self.fit.layout.options.reference)
        shown = np.full([len(self._offsets)] * by_column.ndim, at_reference)
        shown[np.ix_(*[places] * shown.ndim)] = by_column[np.ix_(*[self._is_defined] * shown.ndim)]
        return frozen(shown + 0.0)

    def _symmetric(self, covariance: Floats) -> Floats:
        varies = np.outer(~self._is_flat, ~self._is_flat)
        return self._shown((covariance + covariance.T) / 2 * varies)

    @cached_property
    def _covariances(self) -> list[Covariance]:
        """Under the study's own errors, and last under those of the strict verdict."""
        found = [
            errors.covariance(
                self.sums.of_errors(place), [one.of_errors(place) for one in self.cohorts]
            )
            for place, errors in enumerate(self.fit.influence.errors)
        ]
        defined = self._is_defined
        numbers = found[0].effect[np.ix_(defined, defined)], self._curve.estimate[defined]
        if not all(np.isfinite(one).all() for one in numbers):
            raise overflow()
        return found

    @cached_property
    def _is_flat(self) -> Mask:
        """Without variance, rounding noise divided by its like would look significant."""
        curve, cells = self._curve, self.fit.cells
        units = np.minimum(cells.treated, np.where(cells.controls > 0, cells.controls, np.inf))
        fewest = np.full(curve.width, float(self.sums.draws.total))  # They average rounding out.
        np.minimum.at(fewest, curve.column, units[curve.own])
        spread = np.sqrt(np.diag(self._covariances[0].effect) * fewest)
        return np.asarray(spread <= rounding_of(self.fit, curve))

    @property
    def _estimate(self) -> Floats:
        estimate = self._curve.estimate
        is_noise = self._is_flat & (np.abs(estimate) <= rounding_of(self.fit, self._curve))
        return np.where(is_noise, 0.0, estimate)

    def _small_sample(self) -> SmallSample | None:
        if (small := self._covariances[-1].small_sample) is None:
            return None
        layout = self.fit.layout
        controls = 0 if layout.dose is None else min(one.draws.controls for one in self.cohorts)
        return replace(
            small,
            covariance=self._symmetric(small.covariance),
            df=self._shown(small.df, np.nan),
            treated=self._shown(small.treated, np.nan),
            controls=self._shown(small.controls, np.nan),
            treated_part=self._shown(small.treated_part, np.nan),
            noun="cluster" if self.fit.is_clustered else draws_noun(layout.options),
            n_treated=None if layout.options.min_cell else self.sums.draws.treated,
            n_controls=None if layout.options.min_cell and controls else controls,
        )

    def _settings(self) -> dict[str, Any]:
        options = self.fit.layout.options
        derived = {
            "estimator_text": ESTIMATORS[options.estimator].text,
            "errors_text": self.fit.influence.errors[0].text,
            "clustered_by_stratum": self.fit.clustering.by_stratum,
        }
        return options.settings | {name: value for name, value in derived.items() if value}

    def _paths(self, covariance: Covariance) -> tuple[CovariatePath, ...]:
        paths = []
        for place, effects in enumerate(self._curve.path_effects.T):
            estimate = self._curve.average(effects)
            error = np.where(np.isnan(estimate), np.nan, np.sqrt(covariance.path_variances[place]))
            name = self.fit.layout.columns.regressors[place].name
            paths.append(CovariatePath(name, self._shown(estimate), self._shown(error)))
        return tuple(paths)

    def _means(self) -> Means:
        curve, candidates = self._curve, self.fit.candidates
        own = candidates.table["is_reference"].to_numpy() & np.isin(candidates.arm, curve.arms)
        start = float(
            np.average(candidates.treated_mean[own], weights=candidates.treated_weight[own])
        )
        change = None
        if candidates.design.switching:
            total = self.fit.cells.sums.total(Side(Pool.TREATED, Wave.NOW), "treatment change")
            change = self._shown(curve.total(total[curve.own] * curve.signs) / curve.treated_weight)
        return Means(
            self._shown(curve.treated_mean, start), self._shown(curve.counterfactual, start), change
        )

    def _range_counts(self) -> RangeCounts:
        def counts(visits: Floats) -> Floats:
            return frozen(range_counts(self._shown(visits)))

        clusters = self.sums.cluster_visits
        return RangeCounts(
            units=counts(self.sums.unit_visits),
            observations=counts(self.sums.observation_visits),
            clusters=None if clusters is None else counts(clusters),
        )

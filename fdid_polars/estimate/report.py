"""From a fit's sums to the record of a study."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fdid_polars.base.arrays import Floats, Mask, frozen
from fdid_polars.base.cluster_notices import few_notices
from fdid_polars.base.errors import DesignError
from fdid_polars.base.notices import Notice
from fdid_polars.base.record import (
    Cohort,
    CovariatePath,
    Record,
    SampleCount,
    TreatedWeight,
    variance_notices,
)
from fdid_polars.estimate.balance import balance_rows
from fdid_polars.estimate.cells import STUDY, Cells
from fdid_polars.estimate.errors.base import Products
from fdid_polars.estimate.estimators.identify import overflow
from fdid_polars.estimate.first_pass import FirstPass
from fdid_polars.estimate.influence import InfluencePass, ScoreSums
from fdid_polars.estimate.model import Model
from fdid_polars.estimate.noise_notices import (
    assumption_notices,
    lone_notices,
    wild_notices,
    with_counts,
)
from fdid_polars.estimate.sample import USED, data_notices, sample_counts
from fdid_polars.kernels.cells import NOW
from fdid_polars.lazy.design import cluster_factor

_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Report:
    outcome: str
    task: InfluencePass
    sums: ScoreSums
    first: FirstPass
    notices: list[Notice]

    @property
    def model(self) -> Model:
        return self.task.model

    @property
    def cells(self) -> Cells:
        return self.task.model.cells

    @cached_property
    def sizes(self) -> Floats:
        """Independent draws, treated, control and all: for each cohort, and last for the study."""
        if self._clustered:
            return self.sums.clusters
        by_cohort = self.sums.usage.by_cohort
        everyone = [by_cohort[:, 0].sum(), 0, self.sums.usage.by_group.sum()]
        return np.vstack([np.column_stack([by_cohort, by_cohort.sum(axis=1)]), everyone])

    @cached_property
    def factors(self) -> Floats:
        return np.asarray(
            cluster_factor(self.sizes[:, 2] if self._clustered else self.sizes[:, 2] * 0 + 1)
        )

    def rounding(self, index: int) -> Floats:
        """By event time, what rounding may leave of the outcomes in its own cells."""
        cells, grid, size = self.cells, self.cells.layout.grid, self.first.profile.size
        members = cells.members(index)
        periods = np.array(grid.cohorts)[members, None] + cells.layout.offsets
        levels = size.take(periods, mode="clip") + size[np.array(grid.references)[members], None]
        sizes = np.nan_to_num(levels) + np.abs(self.model.estimator.effects[members, 0])
        return np.asarray(_ROUNDING * (sizes * cells.used[members]).max(axis=0))

    def record(self) -> Record:
        cells, options = self.cells, self.cells.layout.options
        if self._clustered and self.sizes[STUDY, 2] < 2:
            raise DesignError(
                f"All units lie in one cluster of {options.cluster!r}, which leaves no variation "
                "to estimate errors from. Choose a finer cluster, or none."
            )
        sample = sample_counts(cells, self.sums.usage, self.first.counts.tally)
        notices = [
            *self.notices,
            *data_notices(cells, sample, self.first.counts),
            *cells.selection.notices,
            *self.model.estimator.notices,
        ]
        cohorts = tuple(self._cohort(index, notices) for index in cells.estimated)
        return replace(self._record(STUDY, notices, sample), cohorts=cohorts)

    @property
    def _clustered(self) -> bool:
        return self.cells.layout.options.cluster is not None

    def _cohort(self, index: int, notices: list[Notice]) -> Cohort:
        cells, layout, columns = self.cells, self.cells.layout, self.cells.columns(index)
        units = int(self.sums.usage.by_cohort[index].sum())
        counts = (cells.moments.units[:, NOW, index] * cells.used[index])[:, columns]
        treated, controls = counts.astype(int).tolist()
        return Cohort(
            layout.periods.values[layout.grid.cohorts[index]],
            frozen(cells.share[index, columns]),
            tuple(treated),
            tuple(controls),
            self._record(index, notices, [SampleCount(*USED, units)]),
        )

    def _record(self, index: int, notices: list[Notice], sample: list[SampleCount]) -> Record:
        cells, layout, columns = self.cells, self.cells.layout, self.cells.columns(index)
        options, members, inner = layout.options, cells.members(index), columns[cells.span(index)]
        found = [
            errors.covariance(sums, self.factors, index)
            for errors, sums in zip(self.task.errors, self.sums.by_errors, strict=True)
        ]
        products, square = found[0].products, np.ix_(inner, inner)
        event_time, reference = layout.event_time[columns], layout.event_time[layout.reference]
        estimate, covariance = self.model.effects(index)[0, columns] + 0.0, products.effect[square]
        if not (np.isfinite(covariance).all() and np.isfinite(estimate).all()):
            raise overflow()
        # An outcome without variance leaves noise divided by noise, which would look significant.
        noise = self.rounding(index)[columns]
        flat = np.sqrt(np.diag(covariance) * self._fewest(index)[columns]) <= noise
        estimate[flat & (np.abs(estimate) <= noise)] = 0
        covariance = _without(covariance, flat)

        count = int(self.sizes[index, 2])
        df: float = max(count - 1, 1)
        if (small := found[-1].small_sample) is not None:
            blank = np.where(event_time == reference, np.nan, 1.0)
            names = "df", "treated", "controls", "treated_part"
            by_time: dict[str, Any] = {
                name: frozen(getattr(small, name)[inner] * blank) for name in names
            }
            small = replace(small, covariance=_without(small.covariance[square], flat), **by_time)
            small = with_counts(small, cells, index, self.sizes)
            df = float(np.nanmin(small.df)) if len(found) == 1 else df
        periods = layout.grid.cohorts[members[0]] + layout.offsets[columns]
        weight = frozen(cells.treated_weight[members].sum(axis=0)[columns])
        own_notices = (
            *few_notices(small, event_time, options.errors),
            *lone_notices(cells, index, self.sizes, small),
            *assumption_notices(cells, index),
            *wild_notices(cells, index, self.first.profile, np.diag(covariance), self.outcome),
            *variance_notices(event_time, np.diag(covariance), reference),
        )
        return Record(
            frozen(event_time),
            frozen(estimate),
            covariance,
            float(reference),
            df,
            self.outcome,
            sample[0].units,
            count if self._clustered else None,
            (*notices, *own_notices),
            tuple(map(layout.periods.label, periods.tolist())) if len(members) == 1 else None,
            options.settings,
            tuple(sample),
            self._paths(index, products),
            n_observations=int(self.sums.usage.observations[index]),
            small_sample=small,
            treated_weight=TreatedWeight(
                weight, frozen(products.cross[square]), frozen(products.square[square])
            ),
            balance=balance_rows(cells, self.model.estimator, members),
        )

    def _fewest(self, index: int) -> Floats:
        """By event time, about how many draws average the rounding errors out."""
        members = self.cells.members(index)
        units = self.cells.moments.units.min(axis=1)[:, members]
        units = np.where(self.cells.used[members] & (units > 0), units, np.inf)
        return np.asarray(np.minimum(units.min(axis=(0, 1)), self.sizes[index, 2]))

    def _paths(self, index: int, products: Products) -> tuple[CovariatePath, ...]:
        cells, unreported = self.cells, self.model.estimator.unreported
        if unreported is None:
            return ()
        columns = cells.columns(index)
        hidden = np.asarray(unreported[cells.members(index)].any(axis=0))[columns].T
        estimates = np.where(hidden, np.nan, self.model.effects(index)[1:, columns])
        errors = np.where(hidden, np.nan, np.sqrt(products.paths[:, columns[cells.span(index)]]))
        return tuple(
            CovariatePath(regressor.name, frozen(estimates[place]), frozen(errors[place]))
            for place, regressor in enumerate(cells.layout.columns.regressors)
        )


def _without(covariance: Floats, flat: Mask) -> Floats:
    return frozen((covariance + covariance.T) / 2 * np.outer(~flat, ~flat) + 0.0)

"""From an engine's sums to the record of a study: covariance, sample and warnings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fdid_polars.base.arrays import Floats, Mask, frozen
from fdid_polars.base.errors import DesignError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import counted, joined
from fdid_polars.base.record import Cohort, CovariatePath, Record, SampleCount, variance_notices
from fdid_polars.engines.doubts import sample_counts, study_doubts
from fdid_polars.engines.identify import FEW, Cells
from fdid_polars.engines.scores import Products, Spread
from fdid_polars.io.faults import Tally, tally_notices


@dataclass(frozen=True, eq=False)
class Report:
    outcome: str
    cells: Cells
    coefficients: Floats
    """Cohorts by targets by event times."""
    spread: Spread
    tally: Tally

    @cached_property
    def estimated(self) -> list[int]:
        """The indices of the cohorts in the estimate."""
        return np.flatnonzero(self.cells.used.any(axis=1)).tolist()

    @cached_property
    def sizes(self) -> Floats:
        """Independent draws, treated, control and all: for each cohort, and last for the study."""
        usage = self.spread.usage
        if self._clustered:
            return usage.clusters
        everyone = [usage.by_cohort[:, 0].sum(), 0, usage.by_group.sum()]
        return np.vstack(
            [np.column_stack([usage.by_cohort, usage.by_cohort.sum(axis=1)]), everyone]
        )

    def factor(self, index: int) -> float:
        """G / (G - 1) for a cohort, or for the study at -1."""
        count = self.sizes[index, 2]
        return float(count / (count - 1)) if self._clustered and count > 1 else 1.0

    def columns(self, index: int) -> Mask:
        """The event times of a cohort, or of the study at -1, reference included."""
        used = self.cells.used
        columns = np.array(used.any(axis=0) if index < 0 else used[index])
        columns[self.cells.layout.reference] = True
        return columns

    def record(self) -> Record:
        cells, design = self.cells, self.cells.layout.design
        if self._clustered and self.sizes[-1, 2] < 2:
            raise DesignError(
                f"All units lie in one cluster of {design.cluster!r}, which leaves no variation "
                "to estimate errors from. Choose a finer cluster, or none."
            )
        sample = sample_counts(cells, self.spread.usage, self.tally)
        doubts: list[Any] = [
            *cells.layout.columns.notices,
            *tally_notices(self.tally, cells.layout.periods, design),
            *study_doubts(cells, sample, self.tally),
        ]
        cohorts = tuple(self._cohort(index, doubts) for index in self.estimated)
        products, factor = self.spread.pooled, self.factor(-1)
        if design.cohort_covariance == "independent":
            products, factor = self._independent(), 1.0
        return self._record(
            -1,
            (cells.share[:, None] * self.coefficients).sum(axis=0),
            products,
            factor,
            [*doubts, *self._few_units(-1), *self._assumed_independence()],
            sample,
            cohorts,
        )

    @property
    def _clustered(self) -> bool:
        return self.cells.layout.design.cluster is not None

    def _independent(self) -> Products:
        """The paper's sum_g omega_g^2 V_g."""
        reach = self.cells.reach
        total = Products.empty(reach, len(self.spread.pooled.paths))
        for index in self.estimated:
            span, own = self.cells.spans[index], self.spread.cohorts[index]
            rows = slice(span.start - reach.start, span.stop - reach.start)
            share = self.cells.share[index, span] * np.sqrt(self.factor(index))
            total.effect[rows, rows] += own.effect * np.outer(share, share)
            total.paths[:, rows] += own.paths * share**2
        return total

    def _cohort(self, index: int, doubts: list[str]) -> Cohort:
        cells, layout, columns = self.cells, self.cells.layout, self.columns(index)
        units = int(self.spread.usage.by_cohort[index].sum())
        record = self._record(
            index,
            self.coefficients[index],
            self.spread.cohorts[index],
            self.factor(index),
            [*doubts, *self._few_units(index)],
            [SampleCount("used", "in at least one cell", units)],
        )
        treated, controls = (cells.units[:, index] * cells.used[index])[:, columns].astype(int)
        return Cohort(
            layout.periods.values[layout.cohorts[index]],
            frozen(cells.share[index, columns]),
            tuple(treated.tolist()),
            tuple(controls.tolist()),
            record,
        )

    def _record(
        self,
        index: int,
        coefficients: Floats,
        products: Products,
        factor: float,
        doubts: list[str],
        sample: Sequence[SampleCount],
        cohorts: tuple[Cohort, ...] = (),
    ) -> Record:
        cells, layout, columns = self.cells, self.cells.layout, self.columns(index)
        members = self.estimated if index < 0 else [index]
        inner = columns[cells.reach if index < 0 else cells.spans[index]]
        event_time, reference = layout.event_time[columns], layout.event_time[layout.reference]
        estimate = coefficients[0, columns] + 0.0
        covariance = products.effect[np.ix_(inner, inner)] * factor
        if not (np.isfinite(covariance).all() and np.isfinite(estimate).all()):
            raise DesignError(
                f"Squares of {self.outcome!r}, its weights or covariates overflow; rescale them."
            )
        _clear_rounding_noise(estimate, covariance)
        hidden = np.asarray(cells.unreported[members].any(axis=0))[columns].T
        paths = [
            CovariatePath(
                regressor.name,
                frozen(np.where(hidden[place], np.nan, coefficients[place + 1, columns])),
                frozen(
                    np.where(hidden[place], np.nan, np.sqrt(products.paths[place, inner] * factor))
                ),
            )
            for place, regressor in enumerate(layout.columns.regressors)
        ]
        calendar = None
        if len(members) == 1:
            periods = layout.cohorts[members[0]] + layout.offsets[columns]
            calendar = tuple(layout.periods.label(period) for period in periods.tolist())
        count = int(self.sizes[index, 2])
        return Record(
            frozen(event_time),
            frozen(estimate),
            frozen((covariance + covariance.T) / 2),
            float(reference),
            max(count - 1, 1),
            self.outcome,
            sample[0].units,
            count if self._clustered else None,
            (
                *(
                    one
                    if isinstance(one, Notice)
                    else Notice("few_clusters" if "too small" in one else "fit", one)
                    for one in doubts
                ),
                *variance_notices(event_time, np.diag(covariance), reference),
            ),
            calendar,
            self._settings,
            tuple(sample),
            tuple(paths),
            cohorts,
        )

    @cached_property
    def _settings(self) -> dict[str, Any]:
        return self.cells.layout.design.settings

    def _few_units(self, index: int) -> list[str]:
        cells, layout = self.cells, self.cells.layout
        members = self.estimated if index < 0 else [index]
        noun = "cluster" if self._clustered else "unit"
        first = layout.groups[layout.cohorts[0]]
        sides = {"treated": int(self.sizes[index, 0])}
        if first.lowest[-1] == first.highest[-1]:  # A dose that varies needs no controls.
            sides["control"] = int(self.sizes[members, 1].min())
        effect = "standard errors are too small and bands too narrow"
        few = [
            f"Only {counted(count, f'{side} {noun}')}: with fewer than about {FEW}, {effect}."
            for side, count in sides.items()
            if count < FEW
        ]
        used = cells.used[members]
        per_time = {
            "treated": (np.minimum(cells.units[0], self.sizes[:-1, :1])[members] * used).sum(
                axis=0
            ),
            "control": np.where(used, cells.units[1, members], np.inf).min(axis=0),
        }
        for side, count in sides.items():
            thin = layout.event_time[used.any(axis=0) & (per_time[side] < FEW)]
            if count >= FEW and len(thin):
                few.append(
                    f"Fewer than {FEW} {side} {noun}s inform event time "
                    f"{joined([f'{time:g}' for time in thin])}, so there {effect}."
                )
        lone = [layout.label(one) for one in members if self.sizes[one, 0] == 1]
        if lone and len(members) > 1:
            few.append(
                f"Only one treated {noun} is in cohort {joined(lone)}. Its own noise cannot be "
                "estimated, so that cohort's standard errors are too small."
            )
        return few

    def _assumed_independence(self) -> list[str]:
        if self.cells.layout.design.cohort_covariance == "shared" or len(self.estimated) == 1:
            return []
        return [
            "cohort_covariance='independent' ignores that the cohorts share their controls, so "
            "standard errors are usually too small. The default, 'shared', accounts for it."
        ]


def _clear_rounding_noise(estimate: Floats, covariance: Floats) -> None:
    """An outcome without variance leaves noise divided by noise, which would look significant."""
    error = np.sqrt(np.diag(covariance))
    noise = max(1e-7 * error.max(), 1e-13 * np.abs(estimate).max())
    flat = error <= noise
    covariance[flat], covariance[:, flat] = 0, 0
    estimate[flat & (np.abs(estimate) <= noise)] = 0

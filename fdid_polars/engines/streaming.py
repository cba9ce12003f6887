"""The tuned estimator: three passes over wide units, wherever a backend keeps them."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.errors import PanelError
from fdid_polars.engines.census import Census
from fdid_polars.engines.identify import identify
from fdid_polars.engines.layout import lay_out
from fdid_polars.engines.moments import CellMoments
from fdid_polars.engines.multiplier import Bootstrap
from fdid_polars.engines.report import Report
from fdid_polars.engines.resources import Total, reuse_freed_memory, single_threaded_blas, total
from fdid_polars.engines.scores import Model, Spread
from fdid_polars.engines.units import Block, Units
from fdid_polars.io.columns import Columns
from fdid_polars.io.periods import Periods


class Pieces(Protocol):
    """One outcome's units that no summary replaces."""

    def total(self, task: Callable[[Units], Total]) -> Total | None: ...

    def clustered_spread(self, model: Model, clusters: int) -> Spread | None: ...


@dataclass(frozen=True, eq=False)
class Loaded:
    periods: Periods
    outcomes: list[tuple[Census, Pieces]]


class Backend(Protocol):
    """One machine or many."""

    @property
    def columns(self) -> Columns: ...

    def load(self) -> AbstractContextManager[Loaded]:
        """Read the source, check it and take its census."""

    def total_keyed(self, task: Callable[[Block], Total]) -> tuple[Periods, Total]:
        """Read the source again, with a key for each unit."""


@dataclass(frozen=True, eq=False)
class Fit:
    backend: Backend
    outcome: int
    model: Model
    report: Report

    def multiplier_draws(self, cohort: int | None, draws: int, seed: int) -> Floats:
        """Event times by draws, for the study or for its cohort at this place."""
        report, cells = self.report, self.model.cells
        index = -1 if cohort is None else report.estimated[cohort]
        weights, scale = None, np.sqrt(report.factor(-1))
        if cohort is not None or cells.layout.design.cohort_covariance == "independent":
            rows = np.arange(len(cells.share))
            weights = cells.share if cohort is None else cells.used * (rows == index)[:, None]
            weights, scale = weights * np.sqrt([[report.factor(row)] for row in rows.tolist()]), 1.0
        with single_threaded_blas():
            periods, drawn = self.backend.total_keyed(
                Bootstrap(self.model, self.outcome, draws, seed, weights)
            )
        spread = drawn.values.std(axis=1).max() + 1e-9 * np.abs(self.model.coefficients).max()
        if not (
            np.array_equal(periods.keys, cells.layout.periods.keys)
            and np.array_equal(drawn.usage.by_group, report.spread.usage.by_group)
            and np.abs(drawn.score_sum).max() <= 1e-4 * spread
        ):
            raise panel_changed()
        return np.asarray(drawn.values[report.columns(index)[cells.reach]] * scale)


def panel_changed() -> PanelError:
    return PanelError(
        "The panel has changed since this study was fitted, and the multiplier bootstrap reads it "
        "again. Fit the study anew, or use method='parametric'."
    )


def fit_streaming(backend: Backend) -> list[Fit]:
    reuse_freed_memory()
    with single_threaded_blas(), backend.load() as loaded:
        return [
            _fit(backend, loaded.periods, outcome, census, pieces)
            for outcome, (census, pieces) in enumerate(loaded.outcomes)
        ]


def _fit(backend: Backend, periods: Periods, outcome: int, census: Census, pieces: Pieces) -> Fit:
    layout = lay_out(backend.columns, periods, census.groups, census.tally)
    summaries = sorted(census.summaries.items())

    def over_all(task: Callable[[Units], Total], stand_ins: list[Units]) -> Total | None:
        return total([pieces.total(task), task(Units.concat(stand_ins)) if stand_ins else None])

    means = [summary.mean_unit(cohort) for cohort, summary in summaries]
    moments = over_all(partial(CellMoments.of, layout), means)
    assert moments is not None
    model = Model(identify(layout, moments), moments)
    if layout.design.cluster is None:
        points = [summary.spread_units(cohort) for cohort, summary in summaries]
        spread = over_all(partial(Spread.of, model), points)
    else:
        spread = pieces.clustered_spread(model, census.about_clusters)
    assert spread is not None
    name = layout.design.outcome[outcome]
    report = Report(name, model.cells, model.coefficients, spread, census.tally)
    return Fit(backend, outcome, model, report)

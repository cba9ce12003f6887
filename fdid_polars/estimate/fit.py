"""One study: its passes after the first, and the bootstrap that reads its panel again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.errors import ArgumentError, PanelError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument
from fdid_polars.estimate import clusters
from fdid_polars.estimate.by_expressions import lazy_moments
from fdid_polars.estimate.cells import STUDY, Cells
from fdid_polars.estimate.eligibility import Study
from fdid_polars.estimate.errors import errors_for
from fdid_polars.estimate.estimators import fit_estimator
from fdid_polars.estimate.first_pass import FirstPass
from fdid_polars.estimate.influence import InfluencePass, ScoreSums
from fdid_polars.estimate.layout import lay_out
from fdid_polars.estimate.model import Model
from fdid_polars.estimate.multiplier import Bootstrap
from fdid_polars.estimate.report import Report
from fdid_polars.kernels.block import Reading
from fdid_polars.kernels.moments import CellMoments
from fdid_polars.kernels.summary import Summary
from fdid_polars.kernels.units import Units
from fdid_polars.run.memory import Memory
from fdid_polars.run.runner import Loaded, Runner, Total, total


class NeedsEveryUnit(Exception):
    """The errors turned out to need units that summaries had replaced."""


@dataclass(frozen=True, eq=False)
class Fit:
    runner: Runner
    reading: Reading
    study: Study
    report: Report

    def multiplier_draws(self, cohort: int | None, draws: int, seed: int) -> Floats:
        """Event times by draws, for the study or for its cohort at this place."""
        report, cells, options = self.report, self.report.cells, self.reading.columns.options
        instead = argument("method", "parametric")
        if options.errors != "sandwich":
            raise ArgumentError(
                f"The multiplier bootstrap draws from the sandwich's scores, and this study has "
                f"{argument('errors', options.errors)}. Use {instead}."
            )
        if options.cross_sections and options.cluster is None:
            raise ArgumentError(
                "The multiplier bootstrap draws by unit or cluster, and these cross-sections have "
                f"neither. Fit with {argument('cluster')}, or use {instead}."
            )
        index = STUDY if cohort is None else cells.estimated[cohort]
        weights, scale = None, np.sqrt(report.factors)
        if cohort is not None or options.cohort_covariance == "independent":
            is_own = np.arange(len(cells.share))[:, None] == index
            weights = (cells.share if cohort is None else cells.used * is_own) * scale[:-1, None]
        task = Bootstrap(report.model, self.study, draws, seed, weights)
        with self.runner.load(self.reading, task) as loaded:
            drawn = loaded.result
        slack = 1e-4 * drawn.values.std(axis=1) + 1e3 * report.rounding(index)[cells.reach]
        same_units = np.array_equal(drawn.usage.by_group, report.sums.usage.by_group)
        if not same_units or (np.abs(drawn.score_sum) > slack).any():
            raise PanelError(
                "The panel has changed since this study was fitted, and the multiplier bootstrap "
                f"reads it again. Fit the study anew, or use {instead}."
            )
        values = drawn.values[cells.columns(index)[cells.reach]]
        return np.asarray(values * (scale[STUDY] if weights is None else 1.0))


def fit_study(reading: Reading, loaded: Loaded, study: Study, notices: list[Notice]) -> Report:
    first: FirstPass = loaded.result.studies[study]
    options, layout = reading.columns.options, lay_out(reading.columns, loaded.periods, first)

    def passes(
        task: Callable[[Units], Total],
        label: str,
        stand_in: Callable[[Summary, int], Units] = Summary.same_mean,
    ) -> Total:
        few = [stand_in(one, group) for (group, _), one in sorted(first.summaries.items())]
        task = partial(_quietly, task)
        found = total([loaded.reduce(study, task, label), task(Units.concat(few)) if few else None])
        assert found is not None
        return found

    moments = partial(CellMoments.of, layout.grid)
    if options.engine == "lazy":
        moments = partial(lazy_moments, layout)
    with np.errstate(all="ignore"):  # Overflow is reported once, from the result.
        cells = Cells.of(layout, passes(moments, "Moments"))
        estimator = fit_estimator(cells, passes)
        task = InfluencePass(Model(cells, estimator), errors_for(cells, estimator))
        if first.summaries and task.errors[-1].slots:
            raise NeedsEveryUnit
        sums: ScoreSums | None
        if options.cluster is None:
            sums = passes(task.of_units, "Errors", Summary.same_spread)
        else:
            buckets = clusters.buckets_for(task, first.clusters.about, Memory.of(options).sums)
            of, finish = partial(clusters.ClusterSums.of, task), partial(clusters.squared, task)
            sums = loaded.reduce_by_key(study, of, finish, buckets, "Errors")
    assert sums is not None
    return Report(options.outcome[study.outcome], task, sums, first, notices)


def _quietly(task: Callable[[Units], Total], units: Units) -> Total:
    """numpy's error state does not reach other threads and machines by itself."""
    with np.errstate(all="ignore"):
        return task(units)

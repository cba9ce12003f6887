"""One study, in four steps: design, sum, solve and score."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from fdid_polars.base.errors import DesignError, spelled
from fdid_polars.base.notices import Notice
from fdid_polars.design.averaging import cluster_factor
from fdid_polars.design.sides import Contrast
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.census import Census
from fdid_polars.estimate.curves import Curve
from fdid_polars.estimate.errors import errors_for
from fdid_polars.estimate.errors.base import Setting
from fdid_polars.estimate.estimators import estimator_for
from fdid_polars.estimate.estimators.base import Comparison, Estimator
from fdid_polars.estimate.estimators.identify import UnusableCells
from fdid_polars.estimate.influence import CONTROL_UNITS, TREATED_UNITS, UNITS, Influence
from fdid_polars.estimate.layout import Layout, lay_out
from fdid_polars.estimate.matching import with_strata
from fdid_polars.estimate.member import Variables
from fdid_polars.estimate.moments import CellSums, Counting, moment_formula
from fdid_polars.estimate.passes import Passes
from fdid_polars.estimate.rare_events import may_be_rare, pools_to_count
from fdid_polars.estimate.rare_levels import values_to_count
from fdid_polars.estimate.tallies import CurveSums, DrawCounts, visitors
from fdid_polars.estimate.thin_strata import Clustering, clustering_for
from fdid_polars.estimate.window import Selection, select_cells
from fdid_polars.io import faults
from fdid_polars.io.columns import Columns
from fdid_polars.io.periods import Periods
from fdid_polars.steps.scoring import Scored


class NeedsEveryUnit(Exception):
    """The errors turned out to need units that summaries had replaced."""


def fit_study(
    columns: Columns, periods: Periods, census: Census, passes: Passes, shared: dict[Hashable, Any]
) -> Fit:
    """``shared`` is the same dict for all outcomes of the same units."""
    with np.errstate(all="ignore"):  # Overflow is reported once, from the result.
        layout = lay_out(columns, periods, census)
        kind = estimator_for(layout)
        candidates = _summed(layout, passes)
        solution = _solved(candidates, kind, passes, shared)

        cells, estimators = solution.cells, solution.estimators
        clustering = clustering_for(cells, census.counts.tally, passes)
        errors = errors_for(Setting(cells, [*estimators.values()], clustering.by_stratum))
        if passes.summarised and (errors[-1].averaged_terms or may_be_rare(cells, census.profile)):
            raise NeedsEveryUnit
        clustered = layout.options.cluster is not None or clustering.by_stratum
        has_holes = bool(census.counts.tally[faults.MISSING_OUTCOMES])
        influence = Influence(
            cells, estimators, errors, "cluster" if clustered else "row", has_holes
        )
        curves = influence.curves
        # A lone cohort is the study.
        views = [[curves.study], curves.cohorts][: len(curves.cohorts)]
        scored = passes.scored(influence.scoring(*views))
    return Fit(census, candidates, solution, clustering, influence, scored)


def _summed(layout: Layout, passes: Passes) -> Cells:
    """Step 2, for every cell that the design allows."""
    options, tables = layout.options, layout.tables(layout.cells)
    variables = Variables(
        design=layout.design,
        regressors=layout.columns.regressors,
        centres=layout.centres(layout.cells),
        multiplicative=options.trends == "multiplicative",
    )
    if options.is_stratified:
        variables = with_strata(variables, tables, passes)
    pools = frozenset() if passes.summarised else pools_to_count(layout)
    counting = Counting(events_in=pools, values=values_to_count(layout))
    sums = passes.sums(tables, partial(moment_formula, variables, counting), "Moments")
    return Cells(layout, layout.cells, CellSums(sums.arrays, variables))


@dataclass(frozen=True, eq=False)
class Solution:
    cells: Cells
    selection: Selection
    estimators: dict[Contrast, Estimator]
    notices: list[Notice]


def _solved(
    candidates: Cells, kind: type[Estimator], passes: Passes, shared: dict[Hashable, Any]
) -> Solution:
    """Step 3. Cells that cannot be estimated are skipped, unless they are all of a cohort's."""
    skipped = np.zeros(len(candidates), dtype=bool)
    selection, notices = select_cells(candidates, skipped), list[Notice]()
    while True:
        cells = candidates.where(selection.used)
        try:
            estimators = {
                one: kind(Comparison(cells, one, passes, shared)) for one in cells.design.contrasts
            }
        except UnusableCells as unusable:
            for arm in cells.arms:
                own = np.flatnonzero(cells.arm == arm)
                if len(own) > 1 and unusable.among[own].all():
                    raise unusable.error(int(own[0])) from None
            error = unusable.error(int(unusable.among.argmax()))
            skipped[np.flatnonzero(selection.used)[unusable.among]] = True
            try:
                selection = select_cells(candidates, skipped)
            except DesignError:
                raise error from None
            subject = f"Skipped, because they cannot be estimated: {cells.named(unusable.among)}"
            notices.append(Notice("cells_skipped", f"{subject}. {spelled(error)}"))
        else:
            found = (notice for one in estimators.values() for notice in one.notices)
            return Solution(cells, selection, estimators, [*notices, *dict.fromkeys(found)])


@dataclass(frozen=True, eq=False)
class Fit:
    """Everything that the four steps found."""

    census: Census
    candidates: Cells
    solution: Solution
    clustering: Clustering
    influence: Influence
    scored: Scored

    @property
    def cells(self) -> Cells:
        return self.solution.cells

    @property
    def layout(self) -> Layout:
        return self.candidates.layout

    @property
    def is_clustered(self) -> bool:
        return self.influence.drawn_by == "cluster"

    @cached_property
    def study(self) -> CurveSums:
        return self._sums(0, 0, self.influence.curves.study)

    @cached_property
    def cohorts(self) -> list[CurveSums]:
        curves = self.influence.curves.cohorts
        if len(curves) == 1:
            return [self.study]
        return [self._sums(1, place, curve) for place, curve in enumerate(curves)]

    def _sums(self, view: int, place: int, curve: Curve) -> CurveSums:
        products, usage = self._products.get((view, place), {}), self.scored.usage[view]
        own = place, slice(curve.width), slice(curve.width)
        units, observations = usage.units[own], usage.observations[own]
        if self.layout.design.cross_sections:
            observations = units
        elif view:  # A cohort's unit has one row for each of its cells, and its reference row.
            observations = units + np.diag(np.diag(units))
        by_group: dict[int, float] = {}
        for (owner, group), count in usage.by_group.items():
            if owner == place:
                group = self.layout.code.without_period(group)
                by_group[group] = by_group.get(group, 0) + count
        treated = round(sum(by_group.get(arm, 0) for arm in curve.arms))
        draws = DrawCounts(treated, visitors(units) - treated, visitors(units))
        if self.is_clustered:
            empty = np.zeros_like(units)
            layers = TREATED_UNITS, CONTROL_UNITS, UNITS
            draws = DrawCounts(*(visitors(products.get(layer, empty)) for layer in layers))
        return CurveSums(
            curve=curve,
            products=products,
            unit_visits=units,
            observation_visits=observations,
            cluster_visits=products[UNITS] if self.is_clustered else None,
            units_by_group=by_group,
            draws=draws,
            factor=cluster_factor(draws.total) if self.is_clustered else 1.0,
        )

    @cached_property
    def _products(self) -> dict[tuple[int, int], dict[str, np.ndarray]]:
        by_curve: dict[tuple[int, int], dict[str, np.ndarray]] = {}
        for (view, curve, name), values in self.scored.products.items():
            by_curve.setdefault((view, curve), {})[name] = values
        return by_curve

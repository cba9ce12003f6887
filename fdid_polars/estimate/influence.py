"""The formulas of step 4: each unit's layers, and the products of them that the errors need."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fdid_polars.design.sides import Contrast, Pool, Side, Wave
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.curves import (
    COUNTERFACTUAL,
    EFFECT,
    LEVEL,
    WEIGHT,
    Curve,
    Curves,
    Loadings,
    path_layer,
    view_of,
)
from fdid_polars.estimate.errors.base import Errors, UnitInfluence
from fdid_polars.estimate.estimators.base import Estimator
from fdid_polars.estimate.member import Member
from fdid_polars.steps.columns import Column, added_up, is_zero, signed
from fdid_polars.steps.members import Rows
from fdid_polars.steps.scoring import DrawnBy, Draws, Inner, Product, Scores, Scoring, Visits

TREATED_UNITS, CONTROL_UNITS, UNITS = "treated units", "control units", "units"
"""Layers that count the members of each draw, and the ``Visits`` of them."""
SEEN, AT_RISK, TREATED_AT_RISK = "seen", "at risk", "treated at risk"
"""Marks for the hurdles that a unit passed on its way into a cell."""


@dataclass(frozen=True, eq=False)
class Influence:
    cells: Cells
    estimators: Mapping[Contrast, Estimator]
    errors: Sequence[Errors]
    """The study's own first; last, those of the strict verdict. Only the last has terms."""
    drawn_by: DrawnBy
    has_holes: bool

    @cached_property
    def curves(self) -> Curves:
        effects = sum(contrast.sign * one.effects for contrast, one in self.estimators.items())
        return Curves.of(self.cells, np.asarray(effects), self._paths)

    def scoring(self, *views: Sequence[Curve]) -> Scoring:
        """The first view should be the study, whose observations are counted."""
        options = self.cells.layout.options
        tables = [
            view_of(curves, [self._loadings(one) for one in curves], counts_periods=place == 0)
            for place, curves in enumerate(views)
        ]
        needed = frozenset(loading.source for view in tables for loading in view.loadings)
        by_unit = options.is_stratified or options.follows_cohort or options.at_risk is not None
        return Scoring(
            tables=self.cells.tables,
            scores=partial(self._scores, needed),
            views=tables,
            products=self._products,
            drawn_by=self.drawn_by,
            groups_decide=not by_unit,
        )

    def _scores(self, needed: frozenset[str], rows: Rows) -> Scores:
        side, variables = Side.numbered(rows.side), self.cells.sums.variables
        if side.pool is Pool.COHORT:
            return Scores({WEIGHT: rows.weight} if WEIGHT in needed else {}, None, {})
        units = list(variables.members(rows))
        unit, estimator = units[0], self.estimators[units[0].contrast]
        if self._paths.size:
            score, *paths = estimator.scores(unit)
        else:
            each = (
                signed(one.contrast.sign, self.estimators[one.contrast].score(one)) for one in units
            )
            score, paths = added_up(each), []
        layers = {EFFECT: score, **{path_layer(place): one for place, one in enumerate(paths)}}
        layers |= self.errors[-1].terms(UnitInfluence(unit, estimator, score))
        layers[TREATED_UNITS if unit.is_treated else CONTROL_UNITS] = unit.count
        if unit.is_treated and not variables.design.cross_sections:
            layers[WEIGHT] = unit.weight
        if LEVEL in needed and unit.is_treated and unit.wave is Wave.NOW:
            layers[LEVEL] = self._level_score(unit)
        wanted = {name: layer for name, layer in layers.items() if name in needed}
        return Scores(wanted, unit.count, _marks(unit))

    def _level_score(self, unit: Member) -> Column:
        """The score of a_g(e), the treated mean."""
        share = unit.weight / unit.cell(self.cells.treated_now.weight)
        return share * (unit.level - unit.cell(self.cells.treated_mean))

    def _loadings(self, curve: Curve) -> Loadings:
        loadings, errors = curve.loadings(), self.errors[-1]
        ones = np.ones(len(curve.column))
        loadings |= {(name, name): curve.shares for name in errors.averaged_terms}
        loadings |= {(name, name): loadings[EFFECT, EFFECT] for name in errors.scored_terms}
        loadings[WEIGHT, WEIGHT] = ones * self._mix_changes(curve)
        if self.drawn_by != "row":
            loadings |= {(name, name): ones for name in (TREATED_UNITS, CONTROL_UNITS)}
        return loadings

    def _mix_changes(self, curve: Curve) -> bool:
        """Whether other treated units may be behind one event time than behind another.

        If not, the noise in W(e) is common to all, and drops out of the overall effect.
        """
        if len(curve.cohorts) == 1 and len(self.curves.cohorts) > 1:
            return False  # A cohort's own overall effect takes its weights as given.
        is_rectangular = len(curve.column) == len(curve.arms) * curve.width
        design = self.cells.design
        keeps_controls = design.controls == "never" and design.reference == -1
        loses_matches = bool(self.cells.layout.options.strata) and not keeps_controls
        return self.has_holes or design.switching or loses_matches or not is_rectangular

    def _products(self, draws: Draws) -> dict[str, Product]:
        products = {
            f"{place} {name}": product
            for place, errors in enumerate(self.errors)
            for name, product in errors.products(draws).items()
        }
        products[COUNTERFACTUAL] = Inner(draws[COUNTERFACTUAL], draws[COUNTERFACTUAL])
        treated, controls = draws[TREATED_UNITS], draws[CONTROL_UNITS]
        if not (is_zero(treated) and is_zero(controls)):
            products[TREATED_UNITS], products[CONTROL_UNITS] = Visits(treated), Visits(controls)
            products[UNITS] = Visits(treated + controls)
        return products

    @cached_property
    def _paths(self) -> np.ndarray:
        """By cell and regressor. Those of a triple difference would mix three regressions."""
        paths = [one.paths for one in self.estimators.values()]
        return (
            paths[0] if len(paths) == 1 and paths[0] is not None else np.empty((len(self.cells), 0))
        )


def _marks(unit: Member) -> dict[str, Column]:
    if unit.count is unit.rows.count:
        return {}
    marks = {SEEN: unit.rows.count, AT_RISK: unit.count_at_risk}
    return marks | ({TREATED_AT_RISK: unit.count_at_risk} if unit.is_treated else {})

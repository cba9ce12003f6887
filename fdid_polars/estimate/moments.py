"""Step 2 for every estimator: each side's weighted cross-products in each cell."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.design.sides import Contrast, Pool, Side
from fdid_polars.estimate import matching
from fdid_polars.estimate.member import Member, Variables
from fdid_polars.steps.columns import indicator
from fdid_polars.steps.members import Rows
from fdid_polars.steps.summing import Gram, Sum, Total, Vector

EVENTS, ONES = "events", "ones"
"""Counts of the units whose outcome changes; in cross-sections, of those not at 0, and at 1."""
HOLDERS = "holders"


@dataclass(frozen=True, eq=False)
class Moments:
    """Of one side, with cells along the first axis. The terms q are 1, the regressors, and D."""

    units: Floats
    gram: Floats
    """sum w q q'."""
    response: Floats
    """sum w q Z."""
    level: Floats
    """sum w Y(g + e). Controls have it only where trends are multiplicative."""
    magnitude: Floats
    """sum w q^2 for what was subtracted from each term: rounding errors are relative to it."""

    def __add__(self, other: Moments) -> Moments:
        return Moments(**{name: one + vars(other)[name] for name, one in vars(self).items()})

    @property
    def weight(self) -> Floats:
        return self.gram[:, 0, 0]

    @property
    def xx(self) -> Floats:
        """sum w X X', where X is a constant and the regressors."""
        return self.gram[:, :-1, :-1]

    @property
    def xz(self) -> Floats:
        return self.response[:, :-1]

    @property
    def mean_x(self) -> Floats:
        return np.asarray(self.xx[:, 0] / self.weight[:, None])

    @property
    def mean_outcome(self) -> Floats:
        return np.asarray(self.response[:, 0] / self.weight)

    @property
    def mean_level(self) -> Floats:
        return np.asarray(self.level / self.weight)


@dataclass(frozen=True)
class Counting:
    """What to count beside the moments."""

    events_in: frozenset[Pool] = frozenset()
    values: tuple[tuple[int, float], ...] = ()
    """Pairs of a regressor's place and a value of it, whose holders are counted."""

    def sums(self, unit: Member, cross_sections: bool) -> dict[Hashable, Sum]:
        sums: dict[Hashable, Sum] = {}
        if self.values:
            holds = [indicator(unit.regressors[place] == value) for place, value in self.values]
            sums[HOLDERS] = Vector(unit.count, holds)
        if unit.side.pool in self.events_in:
            now = unit.rows.now()
            usual = 0.0 if cross_sections else unit.rows.at_base()
            sums[EVENTS] = Total(unit.count * indicator(now != usual))
            if cross_sections:
                sums[ONES] = Total(unit.count * indicator(now == 1))
        return sums


def moment_formula(variables: Variables, counting: Counting, rows: Rows) -> dict[Hashable, Sum]:
    if Side.numbered(rows.side).pool is Pool.COHORT:
        return {"weight": Total(rows.weight)}
    sums: dict[Hashable, Sum] = {}
    for unit in variables.members(rows):
        weight, contrast = unit.weight, unit.contrast
        sums[contrast, "units"] = Total(unit.count)
        sums[contrast, "gram"] = Gram(weight, unit.all_terms)
        sums[contrast, "response"] = Vector(weight * unit.outcome, unit.all_terms)
        if unit.is_treated or variables.multiplicative:
            sums[contrast, "level"] = Total(weight * unit.level)
        if variables.strata is not None and unit.regressors:
            squares = [0.0, *(x * x for x in unit.regressors), 0.0]
            sums[contrast, "magnitude"] = Vector(weight, squares)
        if contrast != variables.design.contrasts[0] and unit.is_treated:
            continue
        sums |= counting.sums(unit, variables.design.cross_sections)
        if variables.strata is not None:
            sums |= matching.diagnostics(variables, unit)
        if variables.design.switching and unit.is_treated:
            change = rows.now("switching") - rows.at_base("switching")
            sums["treatment change"] = Total(weight * change)
    return sums


@dataclass(frozen=True, eq=False)
class CellSums:
    """What ``moment_formula`` summed, by cell."""

    arrays: Mapping[tuple[int, Hashable], Floats]
    variables: Variables

    def total(self, side: Side, name: Hashable) -> Floats:
        return self._or_zeros(side, name)

    def holders(self, side: Side, values: int) -> Floats:
        """By cell and each of the ``Counting.values``."""
        return self._or_zeros(side, HOLDERS, values)

    def units(self, side: Side) -> Floats:
        contrasts = self.variables.design.contrasts
        own = next((one for one in contrasts if one.controls is side.pool), contrasts[0])
        return self.total(side, (own, "units"))

    def moments(self, contrast: Contrast, side: Side) -> Moments:
        centres = self.variables.centres
        terms = centres.shape[1] + 1
        gram = self._or_zeros(side, (contrast, "gram"), terms, terms)
        magnitude = gram[:, :1, 0] * np.pad(centres, ((0, 0), (1, 0))) ** 2
        return Moments(
            units=self._or_zeros(side, (contrast, "units")),
            gram=gram,
            response=self._or_zeros(side, (contrast, "response"), terms),
            level=self._or_zeros(side, (contrast, "level")),
            magnitude=self.arrays.get((side.number, (contrast, "magnitude")), magnitude),
        )

    def _or_zeros(self, side: Side, name: Hashable, *shape: int) -> Floats:
        found = self.arrays.get((side.number, name))
        return np.zeros((len(self.variables.centres), *shape)) if found is None else found

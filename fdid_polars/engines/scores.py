"""The third pass: each unit's scores, and their cross-products."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.engines.identify import Cells
from fdid_polars.engines.moments import TREATED, CellMoments, Chunk, Part, chunks
from fdid_polars.engines.units import Units


@dataclass(frozen=True, eq=False)
class Scores:
    part: Part
    own: Floats
    """psi_i(g, e), as targets by event times by units."""
    treated_weight: Floats | None
    """w_i in each cell, for the treated side."""
    present: Floats
    """How many real units each row adds to the cohort's cells."""


class Model:
    """The fitted cells. Targets are the treatment effect and then each regressor's path."""

    def __init__(self, cells: Cells, moments: CellMoments) -> None:
        self.cells = cells
        theta = np.einsum("geab,geb->gea", cells.inverse, moments.response)
        terms = theta.shape[-1]
        # With a last coefficient of 1 on Y(g - 1), one product gives the fitted Y(g + e).
        self._fits = [
            np.pad(theta[index, span], ((0, 0), (0, 1)), constant_values=1)
            for index, span in enumerate(cells.spans)
        ]
        self._targets = [terms - 1, *range(1, terms - 1)]
        self.coefficients: Floats = theta[..., self._targets].transpose(0, 2, 1)
        pooled = (cells.share[:, None] * self.coefficients).sum(axis=0)
        self._pull = (self.coefficients - pooled) * (cells.used * cells.inverse_total)[:, None]
        self._levers = [self._lever(index, span) for index, span in enumerate(cells.spans)]

    @property
    def targets(self) -> int:
        return len(self._targets)

    def scores(self, chunk: Chunk) -> Iterator[Scores]:
        """psi_i = w_i D~_i residual_i / sum(w D~^2); a row of the inverse Gram gives D~ / sum."""
        for part in chunk.parts(self.cells.spans):
            used = self.cells.used[part.index, part.span]
            residual = self._fits[part.index] @ np.vstack([part.terms, part.base])
            np.subtract(part.outcome, residual, out=residual)
            residual[~used] = 0
            present, weight = part.count, part.weight[None, :]
            if part.observed is not None:
                residual *= part.observed
                present = present * (used.astype(float) @ part.observed > 0)
                weight = weight * part.observed if part.side == TREATED else weight
            rows = self._levers[part.index]
            lever = rows.reshape(-1, len(part.terms)) @ (part.terms * part.weight)
            lever = lever.reshape(*rows.shape[:2], -1)
            own = np.multiply(lever, residual, out=residual[None] if len(lever) == 1 else None)
            yield Scores(part, own, weight if part.side == TREATED else None, present)

    def pooled(self, index: int, own: Floats, treated_weight: Floats | None) -> Floats:
        """Turn a cohort's scores, in place, into its term in psi_i(e): its share of them, and the
        share's own uncertainty."""
        span = self.cells.spans[index]
        own *= self.cells.share[index, span, None]
        if treated_weight is not None:
            own += self._pull[index, : len(own), span, None] * treated_weight
        return own

    def pooled_rows(self, index: int) -> slice:
        """Where a cohort's event times lie among those that any cohort uses."""
        span, first = self.cells.spans[index], self.cells.reach.start
        return slice(span.start - first, span.stop - first)

    def empty_pooled(self, targets: int, units: int) -> Floats:
        return np.zeros((targets, self.cells.reach.stop - self.cells.reach.start, units))

    def _lever(self, index: int, span: slice) -> Floats:
        rows = self.cells.inverse[index, span][:, self._targets]
        used = rows[self.cells.used[index, span]]
        same = len(used) and (used == used[0]).all()  # As on a balanced panel.
        return np.ascontiguousarray((used[:1] if same else rows).transpose(1, 0, 2))


@dataclass(frozen=True, eq=False)
class Products:
    """Sums of products of scores over a span of event times."""

    effect: Floats
    paths: Floats
    """Regressors by event times: squares only."""

    @classmethod
    def empty(cls, span: slice, regressors: int) -> Products:
        size = span.stop - span.start
        return cls(np.zeros((size, size)), np.zeros((regressors, size)))

    def add(self, scores: Floats) -> None:
        self.effect[...] += scores[0] @ scores[0].T
        self.paths[...] += np.einsum("kei,kei->ke", scores[1:], scores[1:])

    def __add__(self, other: Products) -> Products:
        return Products(self.effect + other.effect, self.paths + other.paths)


@dataclass(frozen=True, eq=False)
class Usage:
    """Who is in at least one cell."""

    by_group: Floats
    by_cohort: Floats
    """Treated and control units of each cohort."""
    clusters: Floats
    """For each cohort, and last for all: clusters with treated units, with controls, with any."""

    @classmethod
    def empty(cls, cells: Cells) -> Usage:
        cohorts, groups = len(cells.spans), cells.layout.periods.never + 1
        return cls(np.zeros(groups), np.zeros((cohorts, 2)), np.zeros((cohorts + 1, 3)))

    def count(self, chunk: Chunk, model: Model) -> Iterator[Scores]:
        """The chunk's scores, counted as they pass."""
        anywhere = np.zeros(chunk.size)
        for scores in model.scores(chunk):
            part = scores.part
            self.by_cohort[part.index, part.side] += scores.present.sum()
            anywhere[part.rows] = np.maximum(anywhere[part.rows], scores.present)
            yield scores
        self.by_group[...] += np.bincount(chunk.cohort, anywhere, len(self.by_group))

    def __add__(self, other: Usage) -> Usage:
        return Usage(*(getattr(self, one.name) + getattr(other, one.name) for one in fields(self)))


@dataclass(frozen=True, eq=False)
class Spread:
    pooled: Products
    cohorts: list[Products]
    usage: Usage

    @classmethod
    def empty(cls, cells: Cells) -> Spread:
        regressors = len(cells.layout.columns.regressors)
        cohorts = [Products.empty(span, regressors) for span in cells.spans]
        return cls(Products.empty(cells.reach, regressors), cohorts, Usage.empty(cells))

    @classmethod
    def of(cls, model: Model, units: Units) -> Spread:
        """For units that are independent of each other."""
        spread = cls.empty(model.cells)
        for chunk in chunks(units, model.cells.layout):
            pooled = model.empty_pooled(model.targets, chunk.size)
            for scores in spread.usage.count(chunk, model):
                index = scores.part.index
                spread.cohorts[index].add(scores.own)
                pooled[:, model.pooled_rows(index), scores.part.rows] += model.pooled(
                    index, scores.own, scores.treated_weight
                )
            spread.pooled.add(pooled)
        return spread

    def __add__(self, other: Spread) -> Spread:
        cohorts = [mine + theirs for mine, theirs in zip(self.cohorts, other.cohorts, strict=True)]
        return Spread(self.pooled + other.pooled, cohorts, self.usage + other.usage)

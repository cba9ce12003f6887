"""The cohorts' effects averaged by their shares, and each unit's influence on that average."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats
from fdid_polars.estimate.cells import STUDY, Cells, within
from fdid_polars.estimate.estimators.base import Estimator
from fdid_polars.kernels.cells import TREATED, Chunk, Part
from fdid_polars.lazy.design import share_score


@dataclass(frozen=True, eq=False)
class Usage(Additive):
    """Who is in at least one cell."""

    by_group: Floats
    by_cohort: Floats
    """Treated and control units of each cohort."""
    observations: Floats
    """Of each cohort, and last of the study."""

    @classmethod
    def empty(cls, cells: Cells) -> Usage:
        cohorts, groups = len(cells.spans), cells.layout.periods.never + 1
        return cls(np.zeros(groups), np.zeros((cohorts, 2)), np.zeros(cohorts + 1))


class Model:
    def __init__(self, cells: Cells, estimator: Estimator) -> None:
        self.cells, self.estimator = cells, estimator
        self.average: Floats = (cells.share[:, None] * estimator.effects).sum(axis=0)
        """Targets by event times."""
        total = np.where(cells.used, cells.treated_weight.sum(axis=0), np.inf)[:, None]
        self._share_scores = share_score(1.0, estimator.effects, self.average, total)

    @property
    def targets(self) -> int:
        return len(self.average)

    def effects(self, index: int) -> Floats:
        return self.average if index == STUDY else self.estimator.effects[index]

    def scores(self, chunk: Chunk, usage: Usage) -> Iterator[tuple[Part, Floats, Floats]]:
        """Each part with psi_i(g, e), and how many real units each row adds to its cells."""
        anywhere, observations = np.zeros(chunk.size), chunk.outcomes_per_unit
        for part in chunk.parts(self.cells.spans):
            used = self.cells.used[part.cells]
            if not used.any():
                continue
            scores, present = self.estimator.scores(part), part.count
            scores[:, ~used] = 0
            if part.observed is not None:
                present = present * (used.astype(float) @ part.observed > 0)
            usage.by_cohort[part.index, part.side] += present.sum()
            usage.observations[part.index] += present @ observations[part.rows]
            np.maximum(anywhere[part.rows], present, out=anywhere[part.rows])
            yield part, scores, present
        usage.by_group[...] += np.bincount(chunk.group, anywhere, len(usage.by_group))
        usage.observations[STUDY] += anywhere @ observations

    def treated_weights(self, chunk: Chunk) -> Iterator[tuple[int, slice, Floats]]:
        """Each cohort's rows, with their parts of W(e) over its span; one row if those agree."""
        if self.cells.layout.options.cross_sections:
            for index in self.cells.estimated:
                yield from ((index, rows, one[None]) for rows, one in chunk.cohort_rows(index))
        else:
            for part in chunk.parts(self.cells.spans, sides=(TREATED,)):
                yield part.index, part.rows, part.masked(part.weight[None])

    def add_to_study(self, study: Floats, index: int, span: slice, own: Floats) -> None:
        """psi_i(e) gets omega_g psi_i(g, e). This uses ``own`` up."""
        own *= self.cells.share[index, span, None]
        study[..., within(span, self.cells.reach), :] += own

    def add_share_scores(self, study: Floats, index: int, weight: Floats) -> None:
        """And for a treated unit, the uncertainty of the shares."""
        span = self.cells.spans[index]
        if len(self.cells.estimated) > 1:
            rows = within(span, self.cells.reach)
            study[:, rows] += self._share_scores[index, : len(study), span, None] * weight

    def zeros(self, index: int, layers: int, draws: int) -> Floats:
        span = self.cells.span(index)
        return np.zeros((layers, span.stop - span.start, draws))

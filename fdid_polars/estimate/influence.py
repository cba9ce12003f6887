"""The last pass: each unit's influence, summed into what the errors need."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats
from fdid_polars.estimate.cells import STUDY, within
from fdid_polars.estimate.errors.base import Errors, Influence
from fdid_polars.estimate.model import Model, Usage
from fdid_polars.kernels.cells import Chunk, chunks
from fdid_polars.kernels.units import Units


@dataclass(frozen=True, eq=False)
class ScoreSums(Additive):
    by_errors: list[list[Any]]
    """For each kind of errors: each cohort's sums, and last the study's."""
    usage: Usage
    clusters: Floats
    """In the same order: clusters with treated units, with controls, and with any."""


@dataclass(frozen=True, eq=False)
class InfluencePass:
    model: Model
    errors: list[Errors[Any]]
    """Only the last may ask for terms."""

    def empty(self) -> ScoreSums:
        cells = self.model.cells
        sizes = [span.stop - span.start for span in (*cells.spans, cells.reach)]
        by_errors = [[errors.empty(size) for size in sizes] for errors in self.errors]
        return ScoreSums(by_errors, Usage.empty(cells), np.zeros((len(sizes), 3)))

    def add(self, sums: ScoreSums, index: int, span: slice, influence: Influence) -> None:
        rows = within(span, self.model.cells.span(index))
        for errors, own in zip(self.errors, sums.by_errors, strict=True):
            errors.add(own[index], rows, influence)

    def add_treated(self, study: Influence, index: int, draws: slice, weight: Floats) -> None:
        cells, span = self.model.cells, self.model.cells.spans[index]
        assert study.treated_weight is not None
        self.model.add_share_scores(study.scores[..., draws], index, weight)
        used = cells.used[index, span, None]
        study.treated_weight[within(span, cells.reach), draws] += weight * used

    def of_units(self, units: Units) -> ScoreSums:
        """For units that are independent of each other."""
        sums = self.empty()
        for chunk in chunks(units, self.model.cells.layout.grid):
            self._add_chunk(sums, chunk)
        return sums

    def _add_chunk(self, sums: ScoreSums, chunk: Chunk) -> None:
        model, slots = self.model, self.errors[-1].slots
        treated = list(model.treated_weights(chunk))
        study = Influence(
            model.zeros(STUDY, model.targets, chunk.size),
            model.zeros(STUDY, slots, chunk.size),
            model.zeros(STUDY, 1, max((rows.stop for _, rows, _ in treated), default=0))[0],
        )
        for part, scores, _ in model.scores(chunk, sums.usage):
            terms = np.zeros((slots, *scores.shape[1:]))
            for slot, values in self.errors[-1].terms(part, scores):
                terms[slot] = values
            self.add(sums, part.index, part.span, Influence(scores, terms))
            model.add_to_study(study.scores[..., part.rows], part.index, part.span, scores)
            model.add_to_study(study.terms[..., part.rows], part.index, part.span, terms)
        for index, rows, weight in treated:
            self.add_treated(study, index, rows, weight)
        self.add(sums, STUDY, model.cells.reach, study)

"""Multiplier bootstrap draws, sum_i m_i psi_i, one block of units at a time."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats, Keys
from fdid_polars.estimate.cells import STUDY, within
from fdid_polars.estimate.eligibility import Study, eligible
from fdid_polars.estimate.model import Model, Usage
from fdid_polars.kernels.block import Block
from fdid_polars.kernels.cells import Chunk, chunks
from fdid_polars.kernels.keys import mix
from fdid_polars.kernels.segments import Segments
from fdid_polars.kernels.units import Units

_ROOT_5 = np.sqrt(5)
_LOW = (1 - _ROOT_5) / 2
# Mammen's multiplier is _LOW + _ROOT_5 with probability (5 - sqrt 5) / 10, here out of 2^16.
_HIGH_BELOW = round((5 - _ROOT_5) / 10 * 2**16)
_TILE = 1 << 17


@dataclass(frozen=True, eq=False)
class Draws(Additive):
    values: Floats
    """Event times by draws."""
    score_sum: Floats
    """Zero if the panel is still the one that was fitted."""
    usage: Usage


@dataclass(frozen=True, eq=False)
class Bootstrap:
    model: Model
    study: Study
    draws: int
    seed: int
    cohort_weights: Floats | None
    """Weights by cohort and event time for cohorts drawn independently; None for pooled scores."""

    def __call__(self, block: Block) -> tuple[Draws, dict[Hashable, Units]]:
        layout, values = self.model.cells.layout, self.model.zeros(STUDY, 1, self.draws)[0]
        found = Draws(values, np.zeros(len(values)), Usage.empty(self.model.cells))
        if np.array_equal(block.periods.keys, layout.periods.keys):
            for study, units, _ in eligible(block, layout.columns, keyed=True):
                for chunk in chunks(units, layout.grid) if study == self.study else ():
                    self._add(found, chunk)
        return found, {}

    def _add(self, found: Draws, chunk: Chunk) -> None:
        model, weights = self.model, self.cohort_weights
        pooled = model.zeros(STUDY, 1, chunk.size)
        for part, scores, _ in model.scores(chunk, found.usage):
            if weights is None:
                model.add_to_study(pooled[..., part.rows], part.index, part.span, scores[:1])
            elif (term := scores[0] * weights[*part.cells, None]).any():
                rows = within(part.span, model.cells.reach)
                found.values[rows] += self._draw(term, chunk.key[part.rows], part.index + 1)
                found.score_sum[rows] += term.sum(axis=1)
        if weights is None:
            for index, rows, weight in model.treated_weights(chunk):
                model.add_share_scores(pooled[..., rows], index, weight)
            found.values[...] += self._draw(pooled[0], chunk.key, 0)
            found.score_sum[...] += pooled[0].sum(axis=1)

    def _draw(self, scores: Floats, keys: Keys, stream: int) -> Floats:
        """A multiplier is a function of the key and the draw, so order and batching are moot."""
        segments = Segments(keys)
        scores, keys = segments.sum(scores), segments.labels
        origin = mix(mix(np.array([self.seed], dtype=np.uint64)) + np.uint64(stream))
        salts = mix(np.add(origin, np.arange(-(-self.draws // 4), dtype=np.uint64)))
        high = np.zeros((len(scores), self.draws))
        step = max(_TILE // self.draws, 16)
        for start in range(0, len(keys), step):
            uniform = mix(keys[start : start + step, None] ^ salts).view("<u2")[:, : self.draws]
            high += scores[:, start : start + step] @ (uniform < _HIGH_BELOW).astype(float)
        return np.asarray(_ROOT_5 * high + _LOW * scores.sum(axis=1)[:, None])

"""Multiplier bootstrap draws, sum_i m_i psi_i, one block of units at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdid_polars.base.arrays import Floats, Keys
from fdid_polars.base.keys import mix
from fdid_polars.engines.clusters import Segments
from fdid_polars.engines.moments import chunks
from fdid_polars.engines.scores import Model, Usage
from fdid_polars.engines.units import Block

_ROOT_5 = np.sqrt(5)
_LOW = (1 - _ROOT_5) / 2
# Mammen's multiplier is _LOW + _ROOT_5 with probability (5 - sqrt 5) / 10, here out of 2^16.
_HIGH_BELOW = round((5 - _ROOT_5) / 10 * 2**16)
_TILE = 1 << 17


@dataclass(frozen=True, eq=False)
class Draws:
    values: Floats
    """Event times by draws."""
    score_sum: Floats
    """Zero if the panel is still the one that was fitted."""
    usage: Usage

    def __add__(self, other: Draws) -> Draws:
        return Draws(
            self.values + other.values, self.score_sum + other.score_sum, self.usage + other.usage
        )


@dataclass(frozen=True, eq=False)
class Bootstrap:
    model: Model
    outcome: int
    draws: int
    seed: int
    cohort_weights: Floats | None
    """Weights by cohort and event time for cohorts drawn independently; None for pooled scores."""

    def __call__(self, block: Block) -> Draws:
        model = self.model
        values = model.empty_pooled(1, self.draws)[0]
        score_sum, usage = np.zeros(len(values)), Usage.empty(model.cells)
        for chunk in chunks(block[self.outcome][0], model.cells.layout):
            pooled = model.empty_pooled(1, chunk.size)[0]
            for scores in usage.count(chunk, model):
                part, rows = scores.part, model.pooled_rows(scores.part.index)
                if self.cohort_weights is None:
                    term = model.pooled(part.index, scores.own[:1], scores.treated_weight)[0]
                else:
                    term = scores.own[0] * self.cohort_weights[part.index, part.span, None]
                    if term.any():
                        values[rows] += self._draw(term, chunk.key[part.rows], part.index + 1)
                pooled[rows, part.rows] += term
            if self.cohort_weights is None:
                values += self._draw(pooled, chunk.key, 0)
            score_sum += pooled.sum(axis=1)
        return Draws(values, score_sum, usage)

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

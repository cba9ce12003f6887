"""Multiplier bootstrap draws, sum_i m_i psi_i, from the scores of any part of the units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats, Ints, Keys
from fdid_polars.base.errors import ArgumentError, PanelError
from fdid_polars.base.keys import mix
from fdid_polars.base.phrases import argument
from fdid_polars.estimate.curves import EFFECT
from fdid_polars.estimate.fit import Fit
from fdid_polars.estimate.report import rounding_of
from fdid_polars.estimate.tallies import CurveSums
from fdid_polars.steps.scoring import DrawLayers, Scoring, Usage

_ROOT_5 = np.sqrt(5)
_LOW = (1 - _ROOT_5) / 2
# Mammen's multiplier is _LOW + _ROOT_5 with probability (5 - sqrt 5) / 10, here out of 2^16.
_HIGH_BELOW = round((5 - _ROOT_5) / 10 * 2**16)
_TILE = 1 << 17
_INSTEAD = argument("method", "parametric")


@dataclass(frozen=True, eq=False)
class Drawn(Additive):
    values: Floats
    """Columns by draws."""
    score_sum: Floats
    """Zero if the panel is still the one that was fitted."""


@dataclass(frozen=True, eq=False)
class _Term:
    """One curve's part in the draws."""

    columns: Ints
    factor: Floats
    stream: int
    """Curves with different streams get independent multipliers."""


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Turns the scores of some draws into their part of the bootstrap's."""

    terms: dict[int, _Term]
    """By the curve's place in its view."""
    width: int
    draws: int
    seed: int

    def __call__(self, curve: int, found: DrawLayers) -> Drawn | None:
        if (term := self.terms.get(curve)) is None or EFFECT not in found.layers:
            return None
        drawn = Drawn(np.zeros((self.width, self.draws)), np.zeros(self.width))
        scores = found.layers[EFFECT] * term.factor[:, None]
        drawn.values[term.columns] = self._multiplied(scores, found.keys, term.stream)
        drawn.score_sum[term.columns] = scores.sum(axis=1)
        return drawn

    def _multiplied(self, scores: Floats, keys: Keys, stream: int) -> Floats:
        """A multiplier is a function of the key and the draw, so order and batching are moot."""
        origin = mix(mix(np.array([self.seed], dtype=np.uint64)) + np.uint64(stream))
        salts = mix(np.add(origin, np.arange(-(-self.draws // 4), dtype=np.uint64)))
        high = np.zeros((len(scores), self.draws))
        step = max(_TILE // self.draws, 16)
        for start in range(0, len(keys), step):
            uniform = mix(keys[start : start + step, None] ^ salts).view("<u2")[:, : self.draws]
            high += scores[:, start : start + step] @ (uniform < _HIGH_BELOW).astype(float)
        return np.asarray(_ROOT_5 * high + _LOW * scores.sum(axis=1)[:, None])


class Bootstrap:
    """For a study, or for its cohort at some place."""

    def __init__(self, fit: Fit, cohort: int | None, draws: int, seed: int) -> None:
        options, curves = fit.layout.options, fit.influence.curves
        _check(fit)
        self._fit, self._sums = fit, fit.study if cohort is None else fit.cohorts[cohort]
        self._by_cohort = cohort is not None or options.cohort_covariance == "independent"
        if self._by_cohort:
            every = fit.layout.cells["cohort"].unique().sort().to_list()
            terms = {
                place: self._term(one, 1 + every.index(one.curve.cohorts[0]))
                for place, one in enumerate(fit.cohorts)
                if cohort in (None, place)
            }
        else:
            terms = {0: self._term(fit.study, 0)}
        self.multipliers = Multipliers(terms, self._sums.curve.width, draws, seed)
        drawn_by = "cluster" if fit.is_clustered else "unit"
        influence = replace(fit.influence, errors=fit.influence.errors[:1], drawn_by=drawn_by)  # type: ignore[arg-type]
        self.scoring: Scoring = influence.scoring(
            curves.cohorts if self._by_cohort else [curves.study]
        )

    def values(self, drawn: Drawn | None, usage: Usage | None) -> Floats:
        """The record's event times by draws, from what reading the panel again has given."""
        curve, fitted = self._sums.curve, self._fit.scored.usage[-1 if self._by_cohort else 0]
        if drawn is not None and usage is not None and usage.by_group == fitted.by_group:
            slack = 1e-4 * drawn.values.std(axis=1) + 1e3 * rounding_of(self._fit, curve)
            if not (np.abs(drawn.score_sum) > slack).any():
                shown = (curve.counterfactual != 0) | (not curve.is_percent)
                place = curve.offsets[shown].searchsorted(self._fit.layout.options.reference)
                return np.asarray(np.insert(drawn.values[shown], place, 0.0, axis=0))
        raise PanelError(
            "The panel has changed since this study was fitted, and the multiplier bootstrap "
            f"reads it again. Fit the study anew, or use {_INSTEAD}."
        )

    def _term(self, sums: CurveSums, stream: int) -> _Term:
        columns, share = sums.curve.part_in(self._sums.curve)
        return _Term(columns, share * np.sqrt(sums.factor), stream)


def _check(fit: Fit) -> None:
    options = fit.layout.options
    if options.errors != "sandwich":
        raise ArgumentError(
            f"The multiplier bootstrap draws from the sandwich's scores, and this study has "
            f"{argument('errors', options.errors)}. Use {_INSTEAD}."
        )
    if options.cross_sections and options.cluster is None:
        raise ArgumentError(
            "The multiplier bootstrap draws by unit or cluster, and these cross-sections have "
            f"neither. Fit with {argument('cluster')}, or use {_INSTEAD}."
        )

"""What the estimators of Sant'Anna and Zhao (2020) have in common."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.estimate.cells import ByCell, Cells
from fdid_polars.estimate.estimators.base import SIGNS, Estimator, Passes
from fdid_polars.estimate.estimators.identify import covariate_name, identify, invert, separates
from fdid_polars.estimate.estimators.logit import odds_of, solve
from fdid_polars.estimate.estimators.propensity import Propensity
from fdid_polars.kernels.cells import CONTROLS, TREATED, Part


class Adjusted(Estimator):
    """In each phase, the effect is m' (gamma_1 - gamma_0) - r_0.

    X holds a constant, and m is its mean among the treated of all phases. gamma_0 is the controls'
    regression, or 0. r_0 is the mean of their residuals under weights b: w, or w p / (1 - p).
    gamma_1 is the treated units' mean outcome, or in a panel gamma_0 and their mean residual.
    The scores are exact: each fitted piece adds its own term.
    """

    regresses: ClassVar[bool]
    reweights: ClassVar[bool]
    regresses_treated: ClassVar[bool] = False
    """In cross-sections, whether gamma_1 is the treated rows' own regression."""

    def __init__(self, cells: Cells, passes: Passes) -> None:
        inverses, self.notices = identify(cells)
        skip = np.any([one.dropped[:, :-1] for one in inverses], axis=0)
        gram = cells.moments.gram[:, :, cells.used, :-1, :-1]
        response = cells.moments.response[:, :, cells.used, :-1]
        phases, signs = range(len(inverses)), SIGNS[: len(inverses)]
        everyone = gram[TREATED, :, :, 0].sum(axis=0)
        mean, constant = everyone / everyone[:, :1], np.eye(gram.shape[-1])[0]

        bread = np.zeros_like(gram)
        if self.regresses:
            bread[CONTROLS] = [_control_inverse(cells, one, skip) for one in gram[CONTROLS]]
        fits = np.zeros_like(response)
        fits[CONTROLS] = _times(bread[CONTROLS], response[CONTROLS])
        left = response - _times(gram, fits[CONTROLS])
        if self.regresses_treated and len(phases) > 1:
            bread[TREATED] = [invert(cells, one, skip).matrix for one in gram[TREATED]]
            fits[TREATED] = _times(bread[TREATED], response[TREATED])
        else:
            bread[TREATED, :, :, 0, 0] = 1 / gram[TREATED, :, :, 0, 0]
            start, rest = (fits[CONTROLS], left) if len(phases) == 1 else (0, response)
            fits[TREATED] = start + _times(bread[TREATED], rest[TREATED])

        # Sums over controls of b X and of b r X, before b is scaled.
        weights, residuals, self._propensity = gram[CONTROLS, :, :, 0], left[CONTROLS], None
        control_fits = [ByCell(cells, one) for one in fits[CONTROLS]]
        if self.reweights:
            found = Propensity.fit(cells, passes, skip, control_fits)
            weights, residuals = found.weights, found.residuals
            self._propensity, self.notices = found.coefficients, self.notices + found.notices
            self.weighted_controls = cells.filled(weights.sum(axis=0) / weights.sum(axis=0)[:, :1])
        total = weights[..., :1]
        control_mean, r0 = weights / total, residuals[..., :1] / total
        gap = np.tensordot(signs, fits[TREATED] - fits[CONTROLS], 1)
        explained = (mean * gap).sum(axis=1, keepdims=True)
        self.effects = cells.filled(explained - np.tensordot(signs, r0, 1)).transpose(0, 2, 1)

        def by_cell(values: Floats) -> list[ByCell]:
            return [ByCell(cells, values[phase]) for phase in phases]

        self._fits = by_cell(fits[TREATED]), control_fits
        self._of_regression = (
            by_cell(_times(bread[TREATED], mean)),
            by_cell(_times(bread[CONTROLS], mean - control_mean)),
        )
        self._scales, self._r0 = by_cell(1 / total), by_cell(r0)
        self._of_mean = self._of_logit = None
        if len(phases) > 1:
            self._of_mean = ByCell(cells, (gap - explained * constant) / everyone[:, :1])
        if self.reweights:
            slope = np.tensordot(signs, residuals / total - r0 * control_mean, 1)
            self._of_logit = ByCell(cells, solve(found.hessian, slope, skip))

    def scores(self, part: Part) -> Floats:
        terms, phase = part.terms[:-1], part.phase
        residuals, odds = part.residual(self._fits[part.side][phase].at(part)), self._odds(part)
        scores = residuals * (self._of_regression[part.side][phase].at(part) @ terms)
        if part.side == CONTROLS:
            residuals -= self._r0[phase].at(part)
            scores += residuals * (odds * self._scales[phase].at(part))
        scores *= SIGNS[part.side] * SIGNS[phase]
        if self._of_mean is not None and part.side == TREATED:
            scores += self._of_mean.at(part) @ terms
        if self._of_logit is not None:
            miss = (1 if part.side == TREATED else -odds) / (1 + odds)  # D - p
            scores -= (self._of_logit.at(part) @ terms) * miss
        scores *= part.masked(part.weight)
        return np.asarray(scores[None])

    def residuals(self, part: Part) -> Floats:
        residuals = part.residual(self._fits[part.side][part.phase].at(part))
        if part.side == TREATED:
            return residuals
        return part.masked(residuals - self._r0[part.phase].at(part))

    def shares(self, part: Part) -> Floats:
        shares = self._of_regression[part.side][part.phase].at(part) @ part.terms[:-1]
        if part.side == CONTROLS:
            shares = shares + self._odds(part) * self._scales[part.phase].at(part)
        return part.masked(shares * part.weight)

    def _odds(self, part: Part) -> Floats:
        if self._propensity is None:
            return np.ones((1, 1))
        return odds_of(self._propensity.at(part) @ part.terms[:-1])


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("...ab,...b->...a", matrices, vectors))


def _control_inverse(cells: Cells, gram: Floats, skip: Mask) -> Floats:
    """A covariate that varies in a cell but not among its controls cannot be adjusted for."""
    inverse = invert(cells, gram, skip)
    for cell, term in np.argwhere(inverse.dropped & ~skip)[:1].tolist():
        raise separates(covariate_name(cells, term), cells.name(cell))
    return inverse.matrix

"""The paper's estimator."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.estimate.cells import ByCell, Cells
from fdid_polars.estimate.estimators.base import SIGNS, Estimator, Passes
from fdid_polars.estimate.estimators.identify import Inverse, identify
from fdid_polars.kernels.cells import Part


class Fwl(Estimator):
    """beta_g(e) = sum(w D~ Z~) / sum(w D~^2), the coefficient of D in each cell's least squares.

    psi_i = w_i D~_i residual_i / sum(w D~^2), and a row of the inverse Gram matrix gives
    D~ / sum(w D~^2). In cross-sections it is the coefficient now less that at the reference.
    """

    takes_dose = True

    def __init__(self, cells: Cells, passes: Passes) -> None:
        inverses, self.notices = identify(cells)
        used, moments, terms = cells.used, cells.moments, cells.moments.gram.shape[-1]
        targets = [terms - 1, *range(1, terms - 1)]
        responses = moments.response.sum(axis=0)
        fits = [one.solve(sums[used]) for one, sums in zip(inverses, responses, strict=True)]
        effects = np.tensordot(SIGNS[: len(fits)], fits, 1)[:, targets]
        self.effects = cells.filled(effects).transpose(0, 2, 1)
        self.unreported = cells.filled(np.any([_hidden(cells, one) for one in inverses], axis=0))
        self._fits = [ByCell(cells, fit) for fit in fits]
        self._rows = [ByCell(cells, one.matrix[:, targets]) for one in inverses]
        self._weights = [ByCell(cells, one[used, :1, 0]) for one in moments.gram.sum(axis=0)]
        self._dose_varies = cells.layout.dose_varies
        self._dose = cells.layout.groups[cells.layout.grid.cohorts[0]].lowest[-1]

    def scores(self, part: Part) -> Floats:
        rows = self._rows[part.phase].at(part).transpose(1, 0, 2) * SIGNS[part.phase]
        weights = rows.reshape(-1, len(part.terms)) @ (part.terms * part.weight)
        weights, residuals = weights.reshape(*rows.shape[:2], -1), self.residuals(part)
        return np.multiply(weights, residuals, out=residuals[None] if len(rows) == 1 else None)

    def residuals(self, part: Part) -> Floats:
        return part.residual(self._fits[part.phase].at(part))

    def shares(self, part: Part) -> Floats:
        row = self._rows[part.phase].at(part)[:, 0]
        if not self._dose_varies:
            return part.masked((row * (SIGNS[part.side] * self._dose)) @ part.terms * part.weight)
        # There are no two means to have a part in. For a 0/1 treatment, that part is the leverage.
        leverage = 1 / self._weights[part.phase].at(part) + (row @ part.terms) ** 2 / row[:, -1:]
        return part.masked(leverage * part.weight)


def _hidden(cells: Cells, inverse: Inverse) -> Mask:
    """Where a dummy is redundant without being absent, its siblings change their base level."""
    regressors = cells.layout.columns.regressors
    roles = np.array([one.role for one in regressors], dtype=str)
    is_dummy = np.array([one.code is not None for one in regressors], dtype=bool)
    dropped, constant = inverse.dropped[:, 1:-1], inverse.constant[:, 1:-1]
    return np.asarray(dropped | (dropped & ~constant & is_dummy) @ (roles[:, None] == roles))

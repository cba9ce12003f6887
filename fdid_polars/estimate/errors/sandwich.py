"""The paper's covariance."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.estimate.cells import STUDY, within
from fdid_polars.estimate.errors.base import Covariance, Errors, Influence, Products


class Sandwich(Errors[Products]):
    """V = G / (G - 1) sum_c psi_c psi_c', with df = G - 1; without clusters, no factor.

    ``cohort_covariance="independent"`` gives the study sum_g omega_g^2 V_g instead.
    """

    def empty(self, size: int) -> Products:
        return self._products(size)

    def add(self, sums: Products, rows: slice, influence: Influence) -> None:
        sums.add(rows, influence.scores, influence.treated_weight)

    def covariance(self, sums: list[Products], factors: Floats, index: int) -> Covariance:
        cells = self.cells
        if index != STUDY or cells.layout.options.cohort_covariance == "shared":
            return Covariance(sums[index] * factors[index])
        total = self.empty(len(sums[STUDY].effect))
        for cohort in cells.estimated:
            span, own = cells.spans[cohort], sums[cohort] * factors[cohort]
            rows, share = within(span, cells.reach), cells.share[cohort, span]
            total.effect[rows, rows] += own.effect * np.outer(share, share)
            total.paths[:, rows] += own.paths * share**2
        return Covariance(total)

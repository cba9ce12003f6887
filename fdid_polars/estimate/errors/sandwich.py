"""The paper's covariance."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fdid_polars.estimate.errors.base import Covariance, Errors
from fdid_polars.estimate.tallies import CurveSums


class Sandwich(Errors, name="sandwich"):
    """V = G / (G - 1) sum_c psi_c psi_c', with df = G - 1; without clusters, no factor.

    ``cohort_covariance="independent"`` gives the study sum_g omega_g^2 V_g instead.
    """

    def covariance(self, sums: CurveSums, cohorts: Sequence[CurveSums]) -> Covariance:
        shared = Covariance.of(sums, sums.factor)
        if self.cells.layout.options.cohort_covariance == "shared":
            return shared
        total = Covariance(
            *(np.zeros_like(one) for one in vars(shared).values() if one is not None)
        )
        for cohort in cohorts:
            own, (columns, share) = (
                Covariance.of(cohort, cohort.factor),
                cohort.curve.part_in(sums.curve),
            )
            total.effect[np.ix_(columns, columns)] += own.effect * np.outer(share, share)
            total.path_variances[:, columns] += own.path_variances * share**2
        return total

"""Errors that hold with few clusters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats
from fdid_polars.base.record import SmallSample
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.errors.base import Covariance, Errors, Influence, Products
from fdid_polars.estimate.errors.shares import ShareSums, part_of, slot_of
from fdid_polars.estimate.estimators.base import Estimator
from fdid_polars.kernels.cells import CONTROLS, TREATED, Part

_PLENTY = 400
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class _Sums(Additive):
    products: Products
    shares: ShareSums
    treated_variance: Floats


class Jackknife(Errors[_Sums]):
    """V = sum_c psi~_c psi~_c', with psi~_c = psi_c / (1 - max(a_c, b_c)).

    a_c and b_c are a cluster's shares in the treated and the control mean at an event time. For
    one cohort without covariates, psi~_c is the change from leaving a one-sided cluster out.
    """

    def __init__(self, cells: Cells, estimator: Estimator) -> None:
        super().__init__(cells, estimator)
        self.slots = 2 * cells.layout.grid.phases
        self._is_own = cells.layout.options.errors == "jackknife"

    def terms(self, part: Part, scores: Floats) -> Iterator[tuple[int, Floats]]:
        yield slot_of(part), self.estimator.shares(part)

    def empty(self, size: int) -> _Sums:
        products = self._products(size) if self._is_own else Products.empty(size, 1)
        return _Sums(products, ShareSums.empty(self.slots, size), np.zeros(size))

    def add(self, sums: _Sums, rows: slice, influence: Influence) -> None:
        shares, weight = influence.terms, influence.treated_weight
        treated, control = (reduce(np.maximum, shares[side::2]) for side in (TREATED, CONTROLS))
        rest = 1 - np.maximum(treated, control)
        rest[rest < 1e3 * _ROUNDING] = 1  # A whole side cannot be left out; its count says so.
        if self._is_own:
            scores = influence.scores / rest
            weight = None if weight is None else weight / rest[:, : weight.shape[1]]
        else:
            scores, weight = influence.scores[:1] / rest, None
        sums.products.add(rows, scores, weight)
        sums.shares.add(rows, shares)
        if (is_treated := treated > control + _ROUNDING).any():
            sums.treated_variance[rows] += np.einsum("ei,ei->e", scores[0] * is_treated, scores[0])

    def covariance(self, sums: list[_Sums], factors: Floats, index: int) -> Covariance:
        own = sums[index]
        effect, shares = own.products.effect, own.shares
        treated, controls = shares.effective
        part = part_of(own.treated_variance, effect)
        return Covariance(
            own.products, SmallSample("jackknife", effect, shares.df, treated, controls, part)
        )


def is_needed(cells: Cells, estimator: Estimator) -> bool:
    """Unless each side of each cell has hundreds of independent units that weigh about alike."""
    layout = cells.layout
    uneven = layout.dose_varies or estimator.weighted_controls is not None
    if uneven or layout.options.cluster is not None:
        return True
    units = cells.moments.units.min(axis=1)
    for index in cells.estimated:
        for side, groups in enumerate(([layout.grid.cohorts[index]], layout.control_groups(index))):
            squares, fourths = np.sum([layout.groups[one].weight_powers for one in groups], axis=0)
            evenness = squares**2 / fourths / sum(layout.groups[one].units for one in groups)
            if not evenness * units[side, index, cells.used[index]].min() >= _PLENTY:
                return True
    return False

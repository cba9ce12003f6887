"""Errors that hold with few clusters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats
from fdid_polars.base.record import SmallSample
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.errors.base import Covariance, Errors, Influence, Products
from fdid_polars.estimate.errors.shares import ShareSums, slot_of
from fdid_polars.estimate.estimators.base import Estimator
from fdid_polars.kernels.cells import Part

_PLENTY = 400
_ALONE = 1e-9


@dataclass(frozen=True, eq=False)
class _Sums(Additive):
    products: Products
    shares: ShareSums
    q_squares: Floats


class Jackknife(Errors[_Sums]):
    """V = sum_c psi~_c psi~_c', with psi~_c = psi_c / (1 - max(a_c, b_c)).

    a_c and b_c are a cluster's shares in the treated and the control mean at an event time. With
    q_c = a_c^2 + b_c^2, df = max((sum q)^2 / sum q^2 - 1, 1).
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
        rest = 1 - shares.max(axis=0)
        rest[rest < _ALONE] = 1  # A whole side cannot be left out; its df say so.
        if self._is_own:
            weight = None if weight is None else weight / rest[:, : weight.shape[1]]
            sums.products.add(rows, influence.scores / rest, weight)
        else:
            sums.products.add(rows, influence.scores[:1] / rest, None)
        sums.shares.add(rows, shares)
        q = np.einsum("sei,sei->ei", shares, shares)
        sums.q_squares[rows] += np.einsum("ei,ei->e", q, q)

    def covariance(self, sums: list[_Sums], factors: Floats, index: int) -> Covariance:
        own = sums[index]
        spread = np.where(own.q_squares > 0, own.q_squares, np.inf)
        df = np.maximum(own.shares.squares.sum(axis=0) ** 2 / spread - 1, 1)
        small = SmallSample("jackknife", own.products.effect, df, *own.shares.effective)
        return Covariance(own.products, small)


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

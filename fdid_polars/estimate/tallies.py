"""One curve's part of what step 4 summed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.estimate.curves import Curve


class DrawCounts(NamedTuple):
    """Of clusters, or without them of units."""

    treated: int
    controls: int
    total: int


@dataclass(frozen=True, eq=False)
class CurveSums:
    curve: Curve
    products: Mapping[str, Floats]
    unit_visits: Floats
    observation_visits: Floats
    cluster_visits: Floats | None
    units_by_group: Mapping[int, float]
    draws: DrawCounts
    factor: float
    """G / (G - 1) with clusters, and else 1."""

    def matrix(self, name: str) -> Floats:
        """An ``Outer`` product."""
        return self.products.get(name, np.zeros((self.curve.width, self.curve.width)))

    def vector(self, name: str) -> Floats:
        """An ``Inner`` product."""
        return self.products.get(name, np.zeros(self.curve.width))

    def of_errors(self, place: int) -> CurveSums:
        """With the products of one kind of errors, under the names that it gave them."""
        prefix, products = f"{place} ", self.products.items()
        own = {name.removeprefix(prefix): one for name, one in products if name.startswith(prefix)}
        return replace(self, products=own)


def range_counts(visits: Floats) -> Floats:
    """Entry (a, b) counts who is in any column from a to b.

    Whoever is in k of those columns has k visits to them, and k - 1 steps from one to the next.
    """
    terms = np.diag(np.diag(visits)) - np.triu(visits, 1)
    return np.asarray(np.triu(terms[::-1].cumsum(axis=0)[::-1].cumsum(axis=1)))


def visitors(visits: Floats) -> int:
    return round(float(np.trace(visits) - np.triu(visits, 1).sum()))

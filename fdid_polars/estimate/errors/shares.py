"""How evenly the clusters share in the means that a cell compares. Each side is one mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.design.sides import Pool, Side
from fdid_polars.estimate.tallies import CurveSums
from fdid_polars.steps.scoring import Draws, Inner, Product


def share_layer(side: Side) -> str:
    return f"share {side.number}"


def share_products(sides: Sequence[Side], draws: Draws) -> dict[str, Product]:
    layers = [share_layer(side) for side in sides]
    totals: dict[str, Product] = {layer: Inner(draws[layer]) for layer in layers}
    pairs = combinations_with_replacement(layers, 2)
    return totals | {f"{one} {other}": Inner(draws[one], draws[other]) for one, other in pairs}


@dataclass(frozen=True, eq=False)
class Shares:
    """Sums over clusters, with a curve's columns as the last axis."""

    sides: Sequence[Side]
    total: Floats
    """By side."""
    products: Floats
    """By pair of sides."""

    @classmethod
    def of(cls, sides: Sequence[Side], sums: CurveSums) -> Shares:
        """From the sums of ``share_products``."""
        layers = [share_layer(side) for side in sides]
        products = np.zeros((len(sides), len(sides), sums.curve.width))
        for one, other in combinations_with_replacement(range(len(sides)), 2):
            products[one, other] = products[other, one] = sums.vector(
                f"{layers[one]} {layers[other]}"
            )
        return cls(sides, np.array([sums.vector(layer) for layer in layers]), products)

    @property
    def effective_treated(self) -> Floats:
        """The number of treated clusters that equal shares would need; or 0."""
        return np.asarray(self._counts[self._is_treated].min(axis=0))

    @property
    def effective_controls(self) -> Floats:
        return np.asarray(self._counts[~self._is_treated].min(axis=0))

    @property
    def df(self) -> Floats:
        """Welch's df for means of equally noisy clusters, at the effective counts n_s.

        A mean's variance is v_s = sum a_s^2. Means that share clusters do not add up their df, so
        df = (sum v)^2 / sum_st rho_st v_s v_t / sqrt((n_s - 1) (n_t - 1)), with rho the cosine
        between two means' shares.
        """
        spread = np.sqrt(self._squares / np.maximum(self._counts - 1, 1))
        noise = np.einsum("se,ste,te->e", spread, np.abs(self.products), spread)
        df = self._squares.sum(axis=0) ** 2 / np.where(noise > 0, noise, np.inf)
        return np.asarray(np.maximum(df, 1))

    @property
    def _is_treated(self) -> np.ndarray:
        return np.array([side.pool is Pool.TREATED for side in self.sides])

    @property
    def _squares(self) -> Floats:
        return np.diagonal(self.products).T

    @property
    def _counts(self) -> Floats:
        return np.asarray(self.total**2 / np.where(self._squares > 0, self._squares, np.inf))


def part_of(variance: Floats, covariance: Floats) -> Floats:
    """By event time, as a share of the whole variance; 0 where there is none."""
    whole = np.diag(covariance)
    return np.asarray(np.clip(variance / np.where(whole > 0, whole, np.inf), 0, 1))

"""How evenly the clusters share in the treated and the control means."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats
from fdid_polars.kernels.cells import Part


def slot_of(part: Part) -> int:
    """Each side of each phase is a mean of its own."""
    return 2 * part.phase + part.side


@dataclass(frozen=True, eq=False)
class ShareSums(Additive):
    """Sums over clusters. Event times are the last axis."""

    total: Floats
    """By slot."""
    products: Floats
    """By pair of slots."""

    @classmethod
    def empty(cls, slots: int, size: int) -> ShareSums:
        return cls(np.zeros((slots, size)), np.zeros((slots, slots, size)))

    def add(self, rows: slice, shares: Floats) -> None:
        self.total[:, rows] += shares.sum(axis=2)
        for one, other in combinations_with_replacement(range(len(shares)), 2):
            product = np.einsum("ei,ei->e", shares[one], shares[other])
            self.products[one, other, rows] += product
            if one != other:
                self.products[other, one, rows] += product

    @property
    def effective(self) -> Floats:
        """The number of treated and of control clusters that equal shares would need; or 0."""
        return np.asarray(self._counts.reshape(-1, 2, self.total.shape[1]).min(axis=0))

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
    def _squares(self) -> Floats:
        return np.diagonal(self.products).T

    @property
    def _counts(self) -> Floats:
        return np.asarray(self.total**2 / np.where(self._squares > 0, self._squares, np.inf))


def part_of(variance: Floats, covariance: Floats) -> Floats:
    """By event time, as a share of the whole variance; 0 where there is none."""
    whole = np.diag(covariance)
    return np.asarray(np.clip(variance / np.where(whole > 0, whole, np.inf), 0, 1))

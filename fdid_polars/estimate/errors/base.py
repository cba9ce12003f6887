"""What a kind of errors is: the influence of independent draws in, a covariance out.

A draw is a cluster, or else a unit. Arrays have event times next to last, and draws last.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats
from fdid_polars.base.record import SmallSample
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.estimators.base import Estimator
from fdid_polars.kernels.cells import Part

Sums = TypeVar("Sums", bound=Additive)


@dataclass(frozen=True, eq=False)
class Influence:
    """On one cohort's estimates, or on the study's. Each array adds up over a cluster's units."""

    scores: Floats
    """By target."""
    terms: Floats
    """By slot, what the errors asked for. The study's are the cohorts', times their shares."""
    treated_weight: Floats | None = None
    """For the study only. It may stop short of the last draws, which then have none."""


@dataclass(frozen=True, eq=False)
class Products(Additive):
    """Sums of products of scores, and of treated weights as ``TreatedWeight`` describes them."""

    effect: Floats
    paths: Floats
    """Squares only."""
    cross: Floats
    square: Floats

    @classmethod
    def empty(cls, size: int, targets: int) -> Products:
        effect, cross, square = (np.zeros((size, size)) for _ in range(3))
        return cls(effect, np.zeros((targets - 1, size)), cross, square)

    def add(self, rows: slice, scores: Floats, weight: Floats | None) -> None:
        self.effect[rows, rows] += scores[0] @ scores[0].T
        if len(scores) > 1:
            self.paths[:, rows] += np.einsum("kei,kei->ke", scores[1:], scores[1:])
        if weight is not None:
            self.cross[rows, rows] += scores[0, :, : weight.shape[1]] @ weight.T
            self.square[rows, rows] += weight @ weight.T

    def __mul__(self, factor: float) -> Products:
        return Products(*(one * factor for one in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Covariance:
    """Over the span of a cohort or of the study."""

    products: Products
    small_sample: SmallSample | None = None


class Errors(ABC, Generic[Sums]):
    slots = 0
    """How many terms it needs of each unit, beside the scores."""

    def __init__(self, cells: Cells, estimator: Estimator) -> None:
        self.cells, self.estimator = cells, estimator

    def terms(self, part: Part, scores: Floats) -> Iterator[tuple[int, Floats]]:
        """The slots in which this part has something, and what."""
        yield from ()

    @abstractmethod
    def empty(self, size: int) -> Sums: ...

    @abstractmethod
    def add(self, sums: Sums, rows: slice, influence: Influence) -> None:
        """Add whole draws, at these event times. The influence must stay as it is."""

    @abstractmethod
    def covariance(self, sums: list[Sums], factors: Floats, index: int) -> Covariance:
        """``sums`` and the factors G / (G - 1) are each cohort's, and last the study's."""

    def _products(self, size: int) -> Products:
        return Products.empty(size, self.estimator.effects.shape[1])

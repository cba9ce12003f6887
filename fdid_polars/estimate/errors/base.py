"""What a kind of errors is: the layers of independent draws in, a covariance out.

A draw is a cluster, or else a unit.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.record import SmallSample
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.curves import EFFECT, WEIGHT, path_layer
from fdid_polars.estimate.estimators.base import Estimator
from fdid_polars.estimate.member import Member
from fdid_polars.estimate.tallies import CurveSums
from fdid_polars.spec.options import add_choice
from fdid_polars.steps.columns import Column, is_zero
from fdid_polars.steps.scoring import Draws, Inner, Outer, Product

ERRORS: dict[str, type[Errors]] = {}


@dataclass(frozen=True, eq=False)
class Setting:
    """What is known of a fit before its scores are."""

    cells: Cells
    estimators: Sequence[Estimator]
    clustered_by_stratum: bool


@dataclass(frozen=True, eq=False)
class UnitInfluence:
    """What a kind of errors can ask of a member of a cell."""

    member: Member
    estimator: Estimator
    score: Column

    @property
    def share(self) -> Column:
        return self.estimator.share(self.member)

    @property
    def residual(self) -> Column:
        return self.estimator.residual(self.member)


@dataclass(frozen=True, eq=False)
class Covariance:
    """Over a curve's columns."""

    effect: Floats
    path_variances: Floats
    """By regressor and column."""
    weight_cross: Floats
    weight_square: Floats
    """These two as ``TreatedWeight`` describes them."""
    small_sample: SmallSample | None = None

    @classmethod
    def of(cls, sums: CurveSums, factor: float = 1.0) -> Covariance:
        """From the sums of ``Errors.score_products``."""
        paths = [
            sums.vector(path_layer(place)) for place in range(sums.curve.path_effects.shape[1])
        ]
        return cls(
            effect=factor * sums.matrix(EFFECT),
            path_variances=factor * np.reshape(paths, (len(paths), sums.curve.width)),
            weight_cross=factor * sums.matrix("weight cross"),
            weight_square=factor * sums.matrix("weight square"),
        )

    def with_small_sample(self, small_sample: SmallSample) -> Covariance:
        return replace(self, small_sample=small_sample)


class Errors(ABC):
    """``class Mine(Errors, name="mine")`` makes it ``errors="mine"``."""

    text: ClassVar[str | None] = None
    """How captions name it."""
    averaged_terms: Sequence[str] = ()
    """The names of its ``terms`` that cohorts pass on to the study times their shares."""
    scored_terms: Sequence[str] = ()
    """The names of those that they pass on like the score."""

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            ERRORS[name] = cls
            add_choice("errors", name)

    def __init__(self, setting: Setting) -> None:
        self.cells = setting.cells

    def terms(self, unit: UnitInfluence) -> Mapping[str, Column]:
        """Layers that it needs of each member of a cell, beside the scores."""
        return {}

    def inflation(self, draws: Draws) -> Column | None:
        """What each draw's score is multiplied by, if anything."""
        return None

    def products(self, draws: Draws) -> dict[str, Product]:
        """What to sum over draws. By default, the squares of their inflated scores."""
        return self.score_products(draws, self.inflation(draws))

    @abstractmethod
    def covariance(self, sums: CurveSums, cohorts: Sequence[CurveSums]) -> Covariance:
        """For one curve, given also the sums of each of its cohorts."""

    def score_products(self, draws: Draws, inflation: Column | None) -> dict[str, Product]:
        def layer(name: str) -> Column:
            return (
                draws[name]
                if inflation is None or is_zero(draws[name])
                else draws[name] * inflation
            )

        score, weight = layer(EFFECT), layer(WEIGHT)
        products: dict[str, Product] = {
            EFFECT: Outer(score, score),
            "weight cross": Outer(score, weight),
            "weight square": Outer(weight, weight),
        }
        for name in map(path_layer, range(len(self.cells.layout.columns.regressors))):
            path = layer(name)
            products[name] = Inner(path, path)
        return products

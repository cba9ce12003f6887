"""Moments that replace many complete units by a few, so that one pass over the data is enough."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdid_polars.base.arrays import Floats, multiplied, square_root
from fdid_polars.kernels.units import Units
from fdid_polars.steps.members import ORIGIN


@dataclass(frozen=True, eq=False)
class Summary:
    """Of outcomes less that of one period, the anchor, among units without covariates.

    An estimate is linear in their w-weighted mean. A score is w times an affine function of them,
    so a covariance needs their mean and centred cross-products under weights w^2.
    """

    units: int
    weight: float
    mean: Floats
    square_weight: float
    square_mean: Floats
    cross: Floats
    origin: float
    """The w-weighted mean of the anchor's outcome."""

    @classmethod
    def of(cls, paths: Floats, weight: Floats | None, anchor: int) -> Summary:
        """This uses ``paths`` up."""
        count = len(paths)
        origin = float(np.average(paths[:, anchor], weights=weight))
        # Unit levels, then period means, go before anything is squared.
        paths -= paths[:, anchor, None].copy()
        if weight is None:
            mean = multiplied(np.ones(count), paths) / count
            paths -= mean
            return cls(count, count, mean, count, mean, multiplied(paths.T, paths), origin)
        mass, square_mass = float(weight.sum()), float(weight @ weight)
        mean = multiplied(weight, paths) / mass
        square_mean = multiplied(weight**2, paths) / square_mass
        paths -= square_mean
        paths *= weight[:, None]
        return cls(count, mass, mean, square_mass, square_mean, multiplied(paths.T, paths), origin)

    @property
    def is_accurate(self) -> bool:
        """Whether every difference of two periods keeps ten digits. A wild anchor costs them."""
        own = np.diag(self.cross)
        error = 1e-6 * own + 1e-14 * self.square_weight * self.square_mean**2
        spare = (own - error)[:, None] + (own - error) - 2 * self.cross
        np.fill_diagonal(spare, 0)
        return bool((spare >= 0).all())

    def __add__(self, other: Summary) -> Summary:
        """Chan, Golub and LeVeque's update."""
        weight, square_weight = self.weight + other.weight, self.square_weight + other.square_weight
        gap, part = other.square_mean - self.square_mean, other.square_weight / square_weight
        return Summary(
            self.units + other.units,
            weight,
            self.mean + (other.mean - self.mean) * (other.weight / weight),
            square_weight,
            self.square_mean + gap * part,
            self.cross + other.cross + np.outer(gap * (self.square_weight * part), gap),
            self.origin + (other.origin - self.origin) * (other.weight / weight),
        )

    def same_mean(self, group: int) -> Units:
        """One unit with the same weight and mean: it gives the same estimate."""
        return self._units(self.mean[None, :], self.weight, group)

    def same_spread(self, group: int) -> Units:
        """Two units a period with the same w^2 moments: they give the same covariance."""
        count = len(self.mean)
        away = square_root(self.cross).T * np.sqrt(count / self.square_weight)
        paths = self.square_mean + np.vstack([away, -away])
        return self._units(paths, np.sqrt(self.square_weight / (2 * count)), group)

    def _units(self, paths: Floats, weight: float, group: int) -> Units:
        rows = len(paths)
        count = np.zeros(rows)
        count[0] = self.units
        return Units(
            paths,
            np.full(rows, group),
            np.ones(rows, dtype=bool),
            {"weight": np.full((rows, 1), float(weight)), ORIGIN: np.full((rows, 1), self.origin)},
            count=count,
        )

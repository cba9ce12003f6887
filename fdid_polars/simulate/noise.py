"""The paper's noise: Gaussian paths with a Matern covariance, smooth (Cov1) or rough (Cov2)."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import special

from fdid_polars.base.arrays import Floats, square_root

SMOOTHNESS = {"Cov1": 3 / 2, "Cov2": 2 / 3}


def matern(generator: np.random.Generator, units: int, times: Floats, noise: str) -> Floats:
    return generator.standard_normal((units, len(times))) @ _matern_root(tuple(times), noise).T


@lru_cache(maxsize=8)
def _matern_root(times: tuple[float, ...], noise: str) -> Floats:
    nu = SMOOTHNESS[noise]
    distance = np.sqrt(2 * nu) * np.abs(np.subtract.outer(times, times)) / 10
    np.fill_diagonal(distance, 1)
    covariance = 2 ** (1 - nu) / special.gamma(nu) * distance**nu * special.kv(nu, distance)
    np.fill_diagonal(covariance, 1)
    return square_root(covariance)

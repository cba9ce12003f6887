"""Staggered adoption, with covariates, clusters, weights and holes on request."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Floats, Ints
from fdid_polars.base.errors import ArgumentError, check_choice
from fdid_polars.simulate.design import Design, long_panel
from fdid_polars.simulate.noise import SMOOTHNESS, matern
from fdid_polars.simulate.paper import PaperDesign


@dataclass(frozen=True)
class StaggeredDesign(Design):
    """Cohorts of equal size that adopt at different dates, with the paper's effect ATT1.

    Its columns are ``unit``, ``time`` (from 1), ``y`` and ``first_treated`` (0 for never).

    Parameters
    ----------
    cohorts : sequence of int, default (8, 10, 12, 14)
        The first treated period of each cohort.
    periods : int, default 21
        How many periods are observed.
    never : float, default 0.3
        The share of units that are never treated.
    size : float, default 1
        Scales the effect.
    heterogeneity : float, default 0
        The last cohort's effect is ``1 + heterogeneity`` times that of the first.
    noise : {"Cov1", "Cov2"}, default "Cov1"
        Smooth or rough noise.
    covariates : int, default 0
        Adds ``x1``, ``x2``, ..., which differ by cohort and have trends of their own.
    clusters : int, optional
        Adds ``cluster``, with this many values. Its units share a cohort and a shock.
    weights : bool, default False
        Adds ``weight``.
    missing : float, default 0
        The share of rows that are dropped at random.
    """

    cohorts: Sequence[int] = (8, 10, 12, 14)
    periods: int = 21
    never: float = 0.3
    size: float = 1.0
    heterogeneity: float = 0.0
    noise: Literal["Cov1", "Cov2"] = "Cov1"
    covariates: int = 0
    clusters: int | None = None
    weights: bool = False
    missing: float = 0.0

    def __post_init__(self) -> None:
        check_choice("noise", self.noise, tuple(SMOOTHNESS))
        if not (len(self.cohorts) and all(2 <= cohort <= self.periods for cohort in self.cohorts)):
            raise ArgumentError(
                f"cohorts={self.cohorts!r} must be periods from 2 to {self.periods}."
            )
        if not (0 <= self.never < 1 and 0 <= self.missing < 1):
            raise ArgumentError("never and missing are shares: give numbers from 0 to below 1.")
        if self.covariates < 0 or (self.clusters is not None and self.clusters < 1):
            raise ArgumentError("covariates must be 0 or more, and clusters None or 1 or more.")

    def beta(self, times: Any, cohort: int | None = None) -> Floats:
        """The true effect, for one cohort or for all on average.

        Parameters
        ----------
        times : array_like
            Event times.
        cohort : int, optional
            The cohort's first treated period.

        Returns
        -------
        numpy.ndarray
            The effect at each time.
        """
        scale = (
            self._scales.mean()
            if cohort is None
            else self._scales[list(self.cohorts).index(cohort)]
        )
        return np.asarray(PaperDesign(size=self.size).beta(times) * scale)

    @property
    def _scales(self) -> Floats:
        return 1 + np.linspace(0, self.heterogeneity, len(self.cohorts))

    def _draw(self, ids: Ints, generator: np.random.Generator, seed: int) -> pl.DataFrame:
        time = np.arange(1, self.periods + 1)
        outcome = matern(generator, len(ids), time.astype(float), self.noise)
        rank, facts = generator.random(len(ids)), {}
        if self.clusters is not None:
            facts["cluster"] = cluster = generator.integers(self.clusters, size=len(ids))
            rank = (cluster + 0.5) / self.clusters
            outcome += _cluster_shocks(self.clusters, self.periods, self.noise, seed)[cluster]
        place = np.floor((rank - self.never) / (1 - self.never) * len(self.cohorts)).astype(int)
        group = np.maximum(place + 1, 0)
        effects = [0 * time, *(self.beta(time - cohort, cohort) for cohort in self.cohorts)]
        outcome += np.array(effects)[group] + generator.normal(rank)[:, None] + 0.1 * time
        columns: dict[str, Any] = {"first_treated": np.array([0, *self.cohorts])[group], **facts}
        for number in range(1, self.covariates + 1):
            columns[f"x{number}"] = generator.normal(rank)
            outcome += np.outer(columns[f"x{number}"], 0.05 * time / number)
        if self.weights:
            columns["weight"] = generator.uniform(0.5, 2, len(ids))
        panel = long_panel(ids, time, outcome, columns)
        return (
            panel.filter(generator.random(panel.height) >= self.missing) if self.missing else panel
        )


@lru_cache(maxsize=1)
def _cluster_shocks(clusters: int, periods: int, noise: str, seed: int) -> Floats:
    generator = np.random.default_rng([seed, 0, 1])
    return 0.5 * matern(generator, clusters, np.arange(periods, dtype=float), noise)

"""Seeded panels with known effects: the designs of Fang and Liebl (2026), and staggered adoption.

>>> from fdid_polars import simulate
>>> simulate.PaperDesign(effect="ATT2", noise="Cov2").panel(200, seed=1).shape
(4200, 4)
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
import polars as pl
from scipy import special

from fdid_polars.base.arrays import Floats, Ints, square_root
from fdid_polars.base.errors import ArgumentError, check_choice
from fdid_polars.base.files import PathLike, replacing

__all__ = ["PaperDesign", "StaggeredDesign"]

_SMOOTHNESS = {"Cov1": 3 / 2, "Cov2": 2 / 3}
_CHUNK_ROWS = 1 << 20


class _Design(ABC):
    periods: int

    def panel(self, units: int, seed: int = 0) -> pl.DataFrame:
        """A long panel, sorted by unit and then by time."""
        return pl.concat(self.chunks(units, seed))

    def chunks(self, units: int, seed: int = 0) -> Iterator[pl.DataFrame]:
        """The same panel in pieces of whole units, about a million rows each."""
        if units < 1:
            raise ArgumentError(f"units={units!r} must be at least 1.")
        step = max(_CHUNK_ROWS // self.periods, 1)
        for place, first in enumerate(range(0, units, step)):
            ids = np.arange(first, min(first + step, units))
            yield self._draw(ids, np.random.default_rng([seed, place]), seed)

    def write_parquet(self, path: PathLike, units: int, seed: int = 0) -> Path:
        """Write the same panel one piece at a time, so that any size fits in memory."""
        from pyarrow import parquet

        tables = (chunk.to_arrow() for chunk in self.chunks(units, seed))
        first = next(tables)
        settings = {"compression": "zstd", "use_dictionary": first.column_names[1:2]}
        with (
            replacing(path) as file,
            parquet.ParquetWriter(file, first.schema, **settings) as writer,
        ):
            writer.write_table(first, row_group_size=1 << 17)
            for table in tables:
                writer.write_table(table, row_group_size=1 << 17)
        return Path(path)

    @abstractmethod
    def _draw(self, ids: Ints, generator: np.random.Generator, seed: int) -> pl.DataFrame: ...


@dataclass(frozen=True)
class PaperDesign(_Design):
    """The paper's section 4: ``unit``, ``time``, ``y`` and ``group`` (0/1), for ``start=0``.

    ``size`` is the paper's a. ``anticipation`` gives ATT1* or ATT2*, which set in at -3.5, and
    ``trend`` adds the differential trend ``trend * (t + 1)``. Of the ``periods`` even steps over
    [-10, 10], those inside (-1, 0) belong to neither side and are left out.
    """

    effect: Literal["ATT1", "ATT2"] = "ATT1"
    noise: Literal["Cov1", "Cov2"] = "Cov1"
    size: float = 1.0
    periods: int = 21
    anticipation: bool = False
    trend: float = 0.0

    def __post_init__(self) -> None:
        check_choice("effect", self.effect, ("ATT1", "ATT2"))
        check_choice("noise", self.noise, tuple(_SMOOTHNESS))
        if self.periods < 21 or self.periods % 20 != 1:
            raise ArgumentError(
                f"periods={self.periods!r} misses the times -1 and 0; choose 21, 41, 61 and so on."
            )

    @property
    def times(self) -> Floats:
        times = np.round(np.linspace(-10, 10, self.periods), 12)
        return times[(times <= -1) | (times >= 0)]

    def beta(self, times: Any) -> Floats:
        """The true curve: the effect, less its value at -1, plus the differential trend."""
        times = np.asarray(times, dtype=float)
        return np.asarray(self._att(times) - self._att(np.array(-1.0)) + self.trend * (times + 1))

    def _att(self, times: Floats) -> Floats:
        since = np.maximum(times + (3.5 if self.anticipation else 0.5), 0)
        ripple = 0.3 * np.cos(3 * since) - 0.3 if self.effect == "ATT2" else 0
        return np.asarray(self.size * (2 * since / (3 + since) + ripple))

    def _draw(self, ids: Ints, generator: np.random.Generator, seed: int) -> pl.DataFrame:
        times, shifted = self.times, self.times + 10
        level = generator.uniform(-3, 3, len(ids))
        treated = generator.random(len(ids)) < special.expit(3 * level)
        common = (2000 * shifted**3 - 150 * shifted**4 + 3 * shifted**5) / (4**5 * 5**4)
        outcome = level[:, None] + common + np.outer(treated, self.beta(times))
        outcome += _matern(generator, len(ids), times, self.noise)
        time = times.astype(np.int64) if self.periods == 21 else times
        return _long(ids, time, outcome, {"group": treated.astype(np.int64)})


@dataclass(frozen=True)
class StaggeredDesign(_Design):
    """Columns ``unit``, ``time`` (from 1), ``y`` and ``first_treated`` (0 for never).

    Equal ``cohorts`` share a ``never`` share of controls. The effect is ATT1 with this ``size``,
    for the last cohort ``1 + heterogeneity`` times that of the first. ``covariates`` adds ``x1``,
    ``x2``, ..., which differ by cohort and have trends of their own. ``clusters`` adds ``cluster``:
    its units share a cohort and a shock. ``weights`` adds ``weight``; ``missing`` drops that share
    of rows at random.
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
        check_choice("noise", self.noise, tuple(_SMOOTHNESS))
        if not (len(self.cohorts) and all(2 <= cohort <= self.periods for cohort in self.cohorts)):
            raise ArgumentError(
                f"cohorts={self.cohorts!r} must be periods from 2 to {self.periods}."
            )
        if not (0 <= self.never < 1 and 0 <= self.missing < 1):
            raise ArgumentError("never and missing are shares: give numbers from 0 to below 1.")
        if self.covariates < 0 or (self.clusters is not None and self.clusters < 1):
            raise ArgumentError("covariates must be 0 or more, and clusters None or 1 or more.")

    def beta(self, times: Any, cohort: int | None = None) -> Floats:
        """The true effect at these event times, for one cohort or for all on average."""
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
        outcome = _matern(generator, len(ids), time.astype(float), self.noise)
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
        panel = _long(ids, time, outcome, columns)
        return (
            panel.filter(generator.random(panel.height) >= self.missing) if self.missing else panel
        )


def _long(ids: Ints, time: Any, outcome: Floats, facts: dict[str, Any]) -> pl.DataFrame:
    columns = {
        "unit": np.repeat(ids, len(time)),
        "time": np.tile(time, len(ids)),
        "y": outcome.ravel(),
    }
    return pl.DataFrame(
        columns | {name: np.repeat(values, len(time)) for name, values in facts.items()}
    )


def _matern(generator: np.random.Generator, units: int, times: Floats, noise: str) -> Floats:
    return generator.standard_normal((units, len(times))) @ _matern_root(tuple(times), noise).T


@lru_cache(maxsize=8)
def _matern_root(times: tuple[float, ...], noise: str) -> Floats:
    nu = _SMOOTHNESS[noise]
    distance = np.sqrt(2 * nu) * np.abs(np.subtract.outer(times, times)) / 10
    np.fill_diagonal(distance, 1)
    covariance = 2 ** (1 - nu) / special.gamma(nu) * distance**nu * special.kv(nu, distance)
    np.fill_diagonal(covariance, 1)
    return square_root(covariance)


@lru_cache(maxsize=1)
def _cluster_shocks(clusters: int, periods: int, noise: str, seed: int) -> Floats:
    generator = np.random.default_rng([seed, 0, 1])
    return 0.5 * _matern(generator, clusters, np.arange(periods, dtype=float), noise)

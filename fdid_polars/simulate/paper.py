"""The designs of Fang and Liebl (2026), section 4."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import polars as pl
from scipy import special

from fdid_polars.base.arrays import Floats, Ints
from fdid_polars.base.errors import ArgumentError, check_choice
from fdid_polars.simulate.design import Design, long_panel
from fdid_polars.simulate.noise import SMOOTHNESS, matern


@dataclass(frozen=True)
class PaperDesign(Design):
    """The simulation of Fang and Liebl's section 4, to be fitted with ``start=0``.

    Its columns are ``unit``, ``time``, ``y`` and ``group`` (0 or 1).

    Parameters
    ----------
    effect : {"ATT1", "ATT2"}, default "ATT1"
        A smoothly rising effect, or the same with a ripple.
    noise : {"Cov1", "Cov2"}, default "Cov1"
        Smooth or rough noise.
    size : float, default 1
        The paper's a, which scales the effect.
    periods : int, default 21
        Even steps over [-10, 10]: 21, 41, 61 and so on. Those inside (-1, 0) belong to neither
        side and are left out.
    anticipation : bool, default False
        Gives the paper's ATT1* or ATT2*, which set in at -3.5.
    trend : float, default 0
        Adds the differential trend ``trend * (t + 1)``.
    """

    effect: Literal["ATT1", "ATT2"] = "ATT1"
    noise: Literal["Cov1", "Cov2"] = "Cov1"
    size: float = 1.0
    periods: int = 21
    anticipation: bool = False
    trend: float = 0.0

    def __post_init__(self) -> None:
        check_choice("effect", self.effect, ("ATT1", "ATT2"))
        check_choice("noise", self.noise, tuple(SMOOTHNESS))
        if self.periods < 21 or self.periods % 20 != 1:
            raise ArgumentError(
                f"periods={self.periods!r} misses the times -1 and 0; choose 21, 41, 61 and so on."
            )

    @property
    def times(self) -> Floats:
        """The times at which units are observed."""
        times = np.round(np.linspace(-10, 10, self.periods), 12)
        return times[(times <= -1) | (times >= 0)]

    def beta(self, times: Any) -> Floats:
        """The true curve: the effect, less its value at -1, plus the differential trend.

        Parameters
        ----------
        times : array_like
            Event times.

        Returns
        -------
        numpy.ndarray
            The curve at each.
        """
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
        outcome += matern(generator, len(ids), times, self.noise)
        time = times.astype(np.int64) if self.periods == 21 else times
        return long_panel(ids, time, outcome, {"group": treated.astype(np.int64)})

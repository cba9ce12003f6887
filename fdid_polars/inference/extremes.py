"""The extremes of a segment's standardised noise: by the length of its path, or from draws."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdid_polars.base.arrays import Floats, Ints, square_root
from fdid_polars.inference.distributions import KacRice
from fdid_polars.inference.splines import Segment

_BOOTSTRAP_POINTS = 400
_TILE = 1 << 18


@dataclass(frozen=True, eq=False)
class Paths:
    """The paths along which a segment's noise can cause a false finding.

    One curve is one path. A combined band has two contrasts, from the level and from the trend,
    and a finding must clear both. So only the one from the band's true edge counts
    (intersection-union): the trend's on the side it points to, the level's on the other. There, a
    further trend margin makes the edge begin on the trend and switch to the level.
    """

    segment: Segment
    may_switch: bool = False

    def kac_rice(self, df: float | None, worsley: bool, overstated: float) -> KacRice:
        """L, the integral of tau, is the length of the path of a(t) F / |a(t) F| on the sphere.

        Summing arcs stays exact where the variance nearly vanishes and tau has a spike.
        """
        times, directions = self._directions
        lengths = []
        for curve in self._followed(times):
            path = directions[np.arange(len(times)), curve]
            path = path[path.any(axis=1)]
            fine = _arcs(path[1:], path[:-1]).sum()
            if self.segment.smooth and len(path) == len(times):
                # The shortfall of chords is quadratic in the step: extrapolate it away.
                fine += (fine - _arcs(path[2::2], path[:-2:2]).sum()) / 3
            lengths.append(fine)
        points = None if self.segment.smooth else len(times)
        return KacRice(df, float(np.mean(lengths)), points, worsley, overstated)

    def normal_extremes(self, draws: int, seed: int) -> tuple[Floats, Floats]:
        """Infima and suprema of normal draws. Each draw also serves with its sign turned."""
        loadings = self.segment.loadings
        flat = loadings.reshape(-1, loadings.shape[-1])
        root = square_root(flat @ flat.T).reshape(*loadings.shape[:2], -1)
        lows, highs = [], []
        for rows in self._standardised(root):
            generator, step = np.random.default_rng(seed), max(_TILE // len(rows), 256)
            for start in range(0, draws, step):
                drawn = rows @ generator.standard_normal((min(step, draws - start), len(flat))).T
                low, high = drawn.min(axis=0), drawn.max(axis=0)
                lows += [low, -high]
                highs += [high, -low]
        return np.sort(np.concatenate(lows)), np.sort(np.concatenate(highs))

    def drawn_extremes(self, noise: Floats) -> tuple[Floats, Floats]:
        """Infima and suprema of given draws: knots by curves by draws."""
        lows, highs = [], []
        for start in range(0, noise.shape[-1], 1000):
            for drawn in self._standardised(noise[..., start : start + 1000]):
                lows.append(drawn.min(axis=0))
                highs.append(drawn.max(axis=0))
        return np.sort(np.concatenate(lows)), np.sort(np.concatenate(highs))

    def _standardised(self, noise: Floats) -> list[Floats]:
        """For each path, the noise at those of its points that have any."""
        times = self.segment.points_within(_BOOTSTRAP_POINTS, 4)
        both = self.segment.standardised(noise, times)
        paths = [both[np.arange(len(times)), curve] for curve in self._followed(times)]
        return [rows[rows.any(axis=1)] if rows.any() else rows[:1] for rows in paths]

    def _followed(self, times: Floats) -> list[Ints]:
        """For each path, the curve that it follows at each time."""
        if self.segment.values.shape[1] == 1:
            return [np.zeros(len(times), dtype=np.int64)]
        return [np.ones(len(times), dtype=np.int64), (times < self._switch).astype(np.int64)]

    @cached_property
    def _directions(self) -> tuple[Floats, Floats]:
        times = self.segment.points_within(4000, 16)
        return times, self.segment.standardised(self.segment.loadings, times)

    @cached_property
    def _switch(self) -> float:
        """The time of the switch that makes the path longest."""
        if not self.may_switch:
            return -np.inf
        times, directions = self._directions
        level, trend = directions[:, 0], directions[:, 1]
        on_level, on_trend = (
            np.append(0, _arcs(path[1:], path[:-1]).cumsum()) for path in (level, trend)
        )
        switched = on_trend[:-1] + _arcs(trend[:-1], level[1:]) + on_level[-1] - on_level[1:]
        return float(np.append(times, np.inf)[np.argmax([on_level[-1], *switched, on_trend[-1]])])


def _arcs(starts: Floats, ends: Floats) -> Floats:
    return np.asarray(2 * np.arcsin(np.minimum(np.linalg.norm(ends - starts, axis=1) / 2, 1)))

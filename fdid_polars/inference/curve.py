"""An event study as a curve with a gap at treatment, and the distributions of its extremes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from fdid_polars.base.arrays import Floats, Mask, square_root
from fdid_polars.base.errors import ArgumentError, DesignError, check_choice
from fdid_polars.base.record import Record
from fdid_polars.inference.distributions import (
    Bootstrap,
    Distribution,
    KacRice,
    Student,
    checked_draws,
    drawn_extremes,
    gaussian_extremes,
)
from fdid_polars.inference.splines import Segment, spline

Interpolation = Literal["spline", "none"]
SupMethod = Literal["kac-rice", "parametric", "multiplier"]
InfMethod = Literal["parametric", "multiplier"]
Resampler = Callable[[int, int], Floats]
"""Multiplier draws, event times by draws, for a number of draws and a seed."""


@dataclass(frozen=True)
class Method:
    name: str
    draws: int
    seed: int

    @classmethod
    def checked(cls, argument: str, name: str, kind: Any, draws: int | None, seed: int) -> Method:
        check_choice(argument, name, get_args(kind))
        return cls(name, checked_draws(name, draws, seed), seed)


@dataclass(frozen=True, eq=False)
class Centres:
    """Lines a + b t to subtract from the curve. Arrays run over lines, then (a, b)."""

    coefficients: Floats
    weights: Floats
    """How they depend on this study's estimates."""
    outside_noise: Floats
    """Their loadings on noise from another sample."""

    def at(self, times: Floats, array: Floats | None = None) -> Floats:
        """The lines, or their weights or loadings, with times along the first axis."""
        array = self.coefficients if array is None else array
        return np.asarray(array[:, 0] + np.multiply.outer(times, array[:, 1]))


class Curve:
    def __init__(self, record: Record, interpolation: str, resampler: Resampler | None) -> None:
        check_choice("interpolation", interpolation, get_args(Interpolation))
        self.record, self.smooth, self._resampler = record, interpolation == "spline", resampler
        self.times, self.reference = record.event_time, record.reference
        self.is_post: Mask = self.times > self.reference
        self._distributions: dict[object, Distribution] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_resampler": None}  # A pickle must not carry the panel.

    @cached_property
    def root(self) -> Floats:
        return square_root(self.record.covariance)

    @cached_property
    def post(self) -> Segment:
        return self.segment(post=True)

    @cached_property
    def pre(self) -> Segment:
        return self.segment(post=False)

    def segment(
        self,
        post: bool,
        end: float | None = None,
        centres: Centres | None = None,
        exact: bool = False,
    ) -> Segment:
        """The curve less any centres. With ``exact``, the centres' own noise counts too."""
        side = self.is_post == post
        knots = self.times[side]
        values, loadings = self.record.estimate[side, None], self.root[side, None]
        if centres is not None:
            values = values - centres.at(knots)
            if exact:
                outside = centres.at(knots, centres.outside_noise)
                loadings = np.concatenate([self._less(self.root, side, centres), outside], axis=-1)
        return Segment(knots, values, loadings, self.smooth, knots[-1] if end is None else end)

    def basis(self, points: Any) -> Floats:
        """The rows a(t), so that the curve is a(t) beta and the covariance a(s) V a(t)'."""
        times = self.checked_times(points)
        basis = np.zeros((len(times), len(self.times)))
        for post in (False, True):
            side, rows = self.is_post == post, (times > self.reference) == post
            basis[np.ix_(rows, side)] = spline(self.times[side], np.eye(side.sum()))(times[rows])
        return basis

    def checked_times(self, points: Any) -> Floats:
        times = np.array(points, dtype=float).ravel()
        first, start, last = self.times[0], self.times[self.is_post][0], self.times[-1]
        defined = (
            (times >= first) & (times <= last) & ((times <= self.reference) | (times >= start))
        )
        if not defined.all():
            raise ArgumentError(
                f"The curve is not defined at {times[~defined][0]:g}; choose points in "
                f"[{first:g}, {self.reference:g}] or [{start:g}, {last:g}]."
            )
        if not self.smooth and len(between := times[~np.isin(times, self.times)]):
            raise ArgumentError(
                f"{between[0]:g} is not an event time; with interpolation='none', choose those."
            )
        return times

    def pre_date(self, date: Any) -> float:
        """A checked anticipation date."""
        knots = self.times[~self.is_post]
        if date not in knots.tolist():
            raise ArgumentError(
                f"last_unaffected={date!r} is not an event time of the pre period; choose one "
                f"from {knots[0]:g} to {knots[-1]:g}."
            )
        return float(date)

    def sup_distribution(self, method: Method, centres: Centres | None = None) -> Distribution:
        """Of the post-period curve or, jointly, of its exact contrasts with the centres."""
        if centres is None:
            return self._cached(
                ("sup", method), lambda: self._sup_distribution(self.post, method, None)
            )
        return self._sup_distribution(
            self.segment(True, None, centres, exact=True), method, centres
        )

    def inf_distribution(self, method: Method, end: float) -> Distribution:
        before = self.times[self.times < self.reference]
        if not len(before):
            raise DesignError(
                "There is no period before the reference, so there is no inf band and nothing to "
                "validate. Add earlier periods, or widen the window."
            )
        end = min(end, before[-1])  # The variance is 0 at the reference.

        def build() -> Distribution:
            return Bootstrap(self._extremes(self.segment(False, end), method, None)[0])

        return self._cached(("inf", method, end), build)

    def _cached(self, key: object, build: Callable[[], Distribution]) -> Distribution:
        if key not in self._distributions:
            self._distributions[key] = build()
        return self._distributions[key]

    def _sup_distribution(
        self, segment: Segment, method: Method, centres: Centres | None
    ) -> Distribution:
        if method.name == "kac-rice":
            return KacRice.of(segment, self.record.df)
        return Bootstrap(self._extremes(segment, method, centres)[1], Student(self.record.df))

    def _extremes(
        self, segment: Segment, method: Method, centres: Centres | None
    ) -> tuple[Floats, Floats]:
        if method.name == "parametric":
            return gaussian_extremes(segment, method.draws, method.seed)
        if self._resampler is None:
            raise ArgumentError(
                "The multiplier bootstrap needs the panel, and this study was loaded or built from "
                "estimates. Use 'parametric' (or 'kac-rice' for a sup band), or fit it again."
            )
        draws = self._resampler(method.draws, method.seed)
        side = self.is_post == (segment.knots[0] > self.reference)
        if centres is None:
            return drawn_extremes(segment, draws[side, None])
        outside = centres.at(segment.knots, centres.outside_noise)
        normal = np.random.default_rng(method.seed).standard_normal(
            (outside.shape[-1], method.draws)
        )
        return drawn_extremes(segment, self._less(draws, side, centres) + outside @ normal)

    def _less(self, noise: Floats, side: Mask, centres: Centres) -> Floats:
        """Noise in the estimates, as noise in their contrasts with the centres."""
        return np.asarray(noise[side, None] - centres.at(self.times[side], centres.weights @ noise))

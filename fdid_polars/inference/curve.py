"""An event study as a curve with a gap at treatment, and the distributions of its extremes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, Literal, get_args

import numpy as np

from fdid_polars.base.arrays import Floats, Mask, square_root
from fdid_polars.base.errors import ArgumentError, DesignError, check_choice
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument
from fdid_polars.base.record import Record
from fdid_polars.inference import few_clusters
from fdid_polars.inference.distributions import Bootstrap, Distribution, Student, Studentised
from fdid_polars.inference.extremes import Paths
from fdid_polars.inference.splines import NO_VARIANCE, Segment, spline

Interpolation = Literal["spline", "none"]
SupMethod = Literal["kac-rice", "parametric", "multiplier"]
InfMethod = Literal["parametric", "multiplier"]
Resampler = Callable[[int, int], Floats]
"""Multiplier draws, event times by draws, for a number of draws and a seed."""


_DRAWS = {"parametric": (10_000, 20_000), "multiplier": (1_000, 2_000)}  # Least, and default.


@dataclass(frozen=True)
class Method:
    name: str
    draws: int
    seed: int

    @classmethod
    def checked(cls, option: str, name: str, kind: Any, draws: int | None, seed: int) -> Method:
        check_choice(option, name, get_args(kind))
        if not (isinstance(seed, Integral) and 0 <= seed < 2**64):
            raise ArgumentError(
                f"{argument('seed', seed)} must be a whole number from 0 to 2**64 - 1."
            )
        if name not in _DRAWS:
            return cls(name, 0, int(seed))
        least, default = _DRAWS[name]
        if draws is not None and not (isinstance(draws, Integral) and draws >= least):
            raise ArgumentError(
                f"{argument('draws', draws)} is too few: the {name} bootstrap needs {least:,}."
            )
        return cls(name, int(draws or default), int(seed))


@dataclass(frozen=True, eq=False)
class Centres:
    """Lines a + b t to subtract from the curve. Arrays run over lines, then (a, b)."""

    coefficients: Floats
    weights: Floats
    """How they depend on this study's estimates."""
    outside_noise: Floats
    """Their loadings on noise from another sample."""
    outside_df: float | None = None
    """The effective df of that noise, where that sample has few clusters."""

    def at(self, times: Floats, array: Floats | None = None) -> Floats:
        """The lines, or their weights or loadings, with times along the first axis."""
        array = self.coefficients if array is None else array
        return np.asarray(array[:, 0] + np.multiply.outer(times, array[:, 1]))


class Curve:
    """With ``strict``, its errors are the small-sample ones whatever the study's own are."""

    def __init__(
        self, record: Record, interpolation: str, resampler: Resampler | None, strict: bool = False
    ) -> None:
        check_choice("interpolation", interpolation, get_args(Interpolation))
        self.record, self.smooth, self._resampler = record, interpolation == "spline", resampler
        self.times, self.reference = record.event_time, record.reference
        self.is_post: Mask = self.times > self.reference
        if not self.is_post.any():
            raise DesignError("This study has no estimate after treatment; widen its window.")
        self.small = record.small_sample if strict else few_clusters.requested(record)
        self.covariance = self.small.covariance if strict and self.small else record.covariance
        self._is_strict = strict
        self._distributions: dict[object, Distribution] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_resampler": None}  # A pickle must not carry the panel.

    @cached_property
    def strict(self) -> Curve:
        if self.record.small_sample is None:
            return self
        return Curve(self.record, "spline" if self.smooth else "none", None, strict=True)

    @cached_property
    def on_knots(self) -> Curve:
        """The same estimates and errors, without the spline between them."""
        if not self.smooth:
            return self
        return Curve(self.record, "none", self._resampler, self._is_strict)

    @cached_property
    def root(self) -> Floats:
        return square_root(self.covariance)

    @cached_property
    def post(self) -> Segment:
        return self.segment(self.is_post)

    @cached_property
    def pre(self) -> Segment:
        return self.segment(~self.is_post)

    @cached_property
    def tested(self) -> Mask:
        """The event times that a sup band covers."""
        return few_clusters.testable(self.small, self.is_post) if self.small else self.is_post

    def segment(
        self,
        knots: Mask,
        end: float | None = None,
        centres: Centres | None = None,
        exact: bool = False,
    ) -> Segment:
        """The curve less any centres. With ``exact``, the centres' own noise counts too."""
        times = self.times[knots]
        values, loadings = self.record.estimate[knots, None], self.root[knots, None]
        if centres is not None:
            values = values - centres.at(times)
            if exact:
                own = self._less(self.root, knots, centres)
                entering = np.abs(self.contrasts(knots, centres)) @ np.sqrt(
                    np.diag(self.covariance)
                )
                entering += np.sqrt(np.diag(self.covariance))[knots, None]
                own[np.linalg.norm(own, axis=-1) <= NO_VARIANCE * entering] = 0
                loadings = np.concatenate([own, centres.at(times, centres.outside_noise)], axis=-1)
        return Segment(times, values, loadings, self.smooth, times[-1] if end is None else end)

    def contrasts(self, knots: Mask, centres: Centres | None = None) -> Floats:
        """Curve less centre as weights on the estimates: knots by centres by event times."""
        identity = np.eye(len(self.times))
        return identity[knots, None] if centres is None else self._less(identity, knots, centres)

    def df_of(self, weights: Floats, centres: Centres | None = None) -> float | None:
        """The smallest df among these combinations of the estimates; 0 if one has no error."""
        df = few_clusters.effective_df(self.small, weights) if self.small else self.record.df
        if centres is None or centres.outside_df is None:
            return df
        return centres.outside_df if df is None else min(df, centres.outside_df)

    def one_sided_df(self, weights: Floats, centres: Centres | None = None) -> float | None:
        """Like ``df_of``, for a one-sided test."""
        df = self.df_of(weights, centres)
        if self.small is None or not df:
            return df
        return few_clusters.one_sided_df(self.small, df, weights)

    def notices_on(self, method: Method) -> list[Notice]:
        if method.name != "multiplier" or few_clusters.requested(self.record) is None:
            return []
        text = (
            "The multiplier bootstrap resamples the sandwich's scores, so with "
            f"{argument('errors', self.record.settings['errors'])} normal draws take its place."
        )
        return [Notice("multiplier_replaced", text)]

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
                f"{between[0]:g} is not an event time; with {argument('interpolation', 'none')}, "
                "choose those."
            )
        return times

    def pre_date(self, date: Any) -> float:
        """A checked anticipation date."""
        knots = self.times[~self.is_post]
        if date not in knots.tolist():
            raise ArgumentError(
                f"{argument('last_unaffected', date)} is not an event time of the pre period; "
                f"choose one from {knots[0]:g} to {knots[-1]:g}."
            )
        return float(date)

    def sup_distribution(
        self, method: Method, centres: Centres | None = None, may_switch: bool = False
    ) -> Distribution | None:
        """Of the tested curve, or of its exact contrasts with centres. None without an error."""
        weights, overstated = self.contrasts(self.tested, centres), 1.0
        if (df := self.df_of(weights, centres)) == 0:
            return None
        if self.small and df is not None:
            df, overstated = few_clusters.sharpened(self.small, df, weights)
        if centres is not None and centres.outside_noise.size:
            overstated = 1.0  # Another study's errors need not be.
        few = self.small is not None or (centres is not None and centres.outside_df is not None)

        def build() -> Distribution:
            paths = Paths(self.segment(self.tested, None, centres, exact=True), may_switch)
            if method.name == "kac-rice":
                return paths.kac_rice(df, few, overstated)
            highs = self._extremes(paths, method, centres)[1]
            if few:
                return Studentised(Bootstrap(highs), paths.kac_rice(df, few, overstated))
            return Bootstrap(highs, Student(df))

        return build() if centres else self._cached(("sup", method), build)

    def inf_distribution(self, method: Method, end: float) -> Distribution | None:
        """Of the curve up to ``end``. None without an error."""
        before = self.times[self.times < self.reference]
        if not len(before):
            raise DesignError(
                "There is no period before the reference, so there is no inf band and nothing to "
                "validate. Add earlier periods, or widen the window."
            )
        end = min(end, before[-1])  # The variance is 0 at the reference.
        df = self.df_of(self.contrasts(self.times <= end))
        if df == 0:
            return None

        def build() -> Distribution:
            lows = self._extremes(Paths(self.segment(~self.is_post, end)), method, None)[0]
            return Studentised(Bootstrap(lows), Student(df)) if self.small else Bootstrap(lows)

        return self._cached(("inf", method, end), build)

    def _cached(self, key: object, build: Callable[[], Distribution]) -> Distribution:
        if key not in self._distributions:
            self._distributions[key] = build()
        return self._distributions[key]

    def _extremes(
        self, paths: Paths, method: Method, centres: Centres | None
    ) -> tuple[Floats, Floats]:
        # A few two-point multipliers have thinner tails than the estimate, so they cannot serve.
        if method.name == "parametric" or self.small:
            return paths.normal_extremes(max(method.draws, _DRAWS["parametric"][0]), method.seed)
        if self._resampler is None:
            raise ArgumentError(
                "The multiplier bootstrap needs the panel, and this study was loaded or built from "
                "estimates. Use 'parametric' (or 'kac-rice' for a sup band), or fit it again."
            )
        draws = self._resampler(method.draws, method.seed)
        knots = np.isin(self.times, paths.segment.knots)
        if centres is None:
            return paths.drawn_extremes(draws[knots, None])
        outside = centres.at(paths.segment.knots, centres.outside_noise)
        generator = np.random.default_rng(method.seed)
        normal = generator.standard_normal((outside.shape[-1], method.draws))
        return paths.drawn_extremes(self._less(draws, knots, centres) + outside @ normal)

    def _less(self, noise: Floats, knots: Mask, centres: Centres) -> Floats:
        """Noise in the estimates, as noise in their contrasts with the centres."""
        lines = centres.at(self.times[knots], centres.weights @ noise)
        return np.asarray(noise[knots, None] - lines)

"""The multiplier draws of a study that was made from others. They read the panel again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.record import Record
from fdid_polars.inference.derived import history

PanelDraws = Callable[[int | None, int, int], Floats]
"""Event times by draws: for a cohort's place (None for the study), a number of draws and a seed."""
_OTHER_SEED = 0x9E3779B97F4A7C15


@dataclass(frozen=True, eq=False)
class DerivedDraws:
    """Of a cropped, binned or rescaled study: the same linear map of its source's draws."""

    draws: PanelDraws
    source: Record
    derived: Record

    def __call__(self, cohort: int | None, count: int, seed: int) -> Floats:
        source, derived = self.source, self.derived
        if cohort is not None and source.cohorts:
            own = derived.cohorts[cohort]
            cohort = [one.period for one in source.cohorts].index(own.period)
            source, derived = source.cohorts[cohort].record, own.record
        factor = history.factor(derived) / history.factor(source)
        mean = history.averaging(derived, source.event_time)
        return np.asarray(factor * mean @ self.draws(cohort, count, seed))


@dataclass(frozen=True, eq=False)
class TermDraws:
    """One study's part in the draws of a difference."""

    draws: Callable[[int, int], Floats]
    weights: Floats
    """The difference's event times by the study's."""


@dataclass(frozen=True, eq=False)
class DifferenceDraws:
    """With one seed a cluster has the same multiplier in both studies, as the joint fit needs."""

    first: TermDraws
    second: TermDraws
    independent: bool

    def __call__(self, cohort: int | None, count: int, seed: int) -> Floats:
        first = self.first.weights @ self.first.draws(count, seed)
        seed = seed ^ _OTHER_SEED if self.independent else seed
        return np.asarray(first - self.second.weights @ self.second.draws(count, seed))

"""The numbers of an event study as plain data. Nothing here belongs to a single unit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fdid_polars.arrays import Floats


class SampleCount(NamedTuple):
    status: str
    reason: str
    units: int | None
    observations: int | None = None


@dataclass(frozen=True, eq=False)
class CovariatePath:
    name: str
    estimate: Floats
    std_error: Floats


@dataclass(frozen=True, eq=False)
class Cohort:
    period: Any
    share: Floats
    treated: tuple[int, ...]
    controls: tuple[int, ...]
    """Units in each cell; 0 at the reference, which is no cell."""
    record: Record


@dataclass(frozen=True, eq=False)
class Record:
    event_time: Floats
    estimate: Floats
    covariance: Floats
    reference: float
    df: float | None
    outcome: str | None = None
    n_units: int | None = None
    n_clusters: int | None = None
    warnings: tuple[str, ...] = ()
    calendar: tuple[str, ...] | None = None
    """The period at each event time, where there is one start date."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    sample: tuple[SampleCount, ...] = ()
    paths: tuple[CovariatePath, ...] = ()
    cohorts: tuple[Cohort, ...] = ()

"""The numbers of an event study as plain data. ``shareable`` leaves out what is a single unit's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from fdid_polars.base.arrays import Floats
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import joined
from fdid_polars.base.provenance import Provenance

USED = ("used", "in at least one cell")
"""The status and reason of a sample's first row."""
FEWEST_ANONYMOUS = 3
"""A mean of one unit is its value, and of two it gives each the other's."""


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


class CovariateBalance(NamedTuple):
    """One covariate in a cohort's first cell after treatment; with no cohort, in their average."""

    cohort: str | None
    covariate: str
    treated_mean: float
    control_mean: float
    weighted_control_mean: float | None
    """Under propensity weights; None for an estimator without them."""
    difference_before: float | None
    difference_after: float | None
    """Differences are standardised; None where the covariate does not vary."""


@dataclass(frozen=True, eq=False)
class SmallSample:
    """Errors that hold with few clusters. Arrays run over the record's event times."""

    kind: str
    """'jackknife' or 'pooled'."""
    covariance: Floats
    df: Floats
    """Effective degrees of freedom; NaN at the reference, like the next three."""
    treated: Floats
    """The effective number of treated clusters, 1 / sum of their squared shares."""
    controls: Floats
    treated_part: Floats
    """The part of the variance that comes from treated clusters, from 0 to 1."""
    noun: str = "cluster"
    n_treated: int | None = 0
    n_controls: int | None = 0
    """Plain counts of clusters; None with ``min_cell``. A dose that varies has 0 controls."""


@dataclass(frozen=True, eq=False)
class TreatedWeight:
    """W(e), the treated weight at each event time (0 at the reference), and its noise.

    With t_c(e) a cluster's part of W(e), and the study's own kind of errors, the variance of
    sum_c (u' psi_c + v' t_c) is u' V u + 2 u' cross v + v' square v wherever v' W = 0.
    """

    total: Floats
    cross: Floats
    square: Floats


@dataclass(frozen=True, eq=False)
class Means:
    """The treated units' mean outcome, and what it would have been without treatment."""

    treated: Floats
    counterfactual: Floats
    treatment_change: Floats | None = None
    """Where treatment switches: its mean distance from its first value, in the way that it left."""
    is_personal: bool = False
    """Whether they give away the values of one or two units. Such means are never stored."""


@dataclass(frozen=True, eq=False)
class RangeCounts:
    """Entry (a, b), for a <= b, counts what enters an estimate at event times from a to b."""

    units: Floats
    observations: Floats
    clusters: Floats | None = None


@dataclass(frozen=True, eq=False)
class Partner:
    """How a study's errors move with those of another from the same call."""

    event_time: Floats
    """The partner's; the matrices have the study's own event times as rows."""
    covariance: Floats
    """sum_c psi_c phi_c', without the factor G / (G - 1)."""
    strict_covariance: Floats
    """The same for the strict verdict's errors."""
    draws: int
    """The clusters, or else the units, that are in either of the two."""


@dataclass(frozen=True, eq=False)
class Joint:
    """What ``joint=True`` keeps. It is of the study as fitted, whatever was cropped since."""

    call: str
    """The same for all studies of one call."""
    name: str
    """Tells this study from the call's others."""
    clustered: bool
    partners: Mapping[str, Partner]
    """By name, this study included."""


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
    notices: tuple[Notice, ...] = ()
    calendar: tuple[str, ...] | None = None
    """The period at each event time, where there is one start date."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    sample: tuple[SampleCount, ...] = ()
    paths: tuple[CovariatePath, ...] = ()
    cohorts: tuple[Cohort, ...] = ()
    n_observations: int | None = None
    """Rows whose outcome enters an estimate, in a cell's period or in its reference period."""
    small_sample: SmallSample | None = None
    """None where every cell has hundreds of units, and for estimates made elsewhere."""
    treated_weight: TreatedWeight | None = None
    balance: tuple[CovariateBalance, ...] = ()
    means: Means | None = None
    range_counts: RangeCounts | None = None
    joint: Joint | None = None
    provenance: Provenance | None = None
    """None for estimates made elsewhere, and for studies saved before it was kept."""
    personal_cohorts: frozenset[str | None] = frozenset()
    """The cohorts whose balance rows give away one or two units; None is their average."""
    personal_levels: frozenset[str] = frozenset()
    """The dummies, among balance rows and paths, for a level that one or two units hold."""

    def shareable(self) -> Record:
        """Without what gives away a single unit's value. All that is stored starts from this."""
        return replace(
            self,
            means=None if self.means is None or self.means.is_personal else self.means,
            balance=tuple(
                row
                for row in self.balance
                if row.cohort not in self.personal_cohorts
                and row.covariate not in self.personal_levels
            ),
            paths=tuple(path for path in self.paths if path.name not in self.personal_levels),
            cohorts=tuple(replace(one, record=one.record.shareable()) for one in self.cohorts),
            personal_cohorts=frozenset(),
            personal_levels=frozenset(),
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self.shareable())

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(notice.text for notice in self.notices)


def variance_notices(event_time: Floats, variance: Floats, reference: float) -> list[Notice]:
    flat = event_time[(variance <= 0) & (event_time != reference)]
    if not len(flat):
        return []
    times = joined([f"{time:g}" for time in sorted(flat)])
    text = (
        f"The estimate has no variance at event time {times}: intervals there have no width, and "
        "say nothing about uncertainty."
    )
    return [Notice("no_variance", text)]

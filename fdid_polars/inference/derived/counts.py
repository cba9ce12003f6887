"""Counts and notices made anew for the event times that a derived study still has."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fdid_polars.base.arrays import Floats, Ints, frozen
from fdid_polars.base.cluster_notices import few_notices
from fdid_polars.base.record import USED, Means, RangeCounts, Record, SampleCount, variance_notices
from fdid_polars.inference import few_clusters
from fdid_polars.inference.derived import history

CROPPED = ("left out", "only at event times that are not shown")
REMADE_NOTICES = ("few_clusters", "no_variance")
"""The codes of those that speak of particular event times."""


def recounted(part: Record, whole: Record, is_all: bool) -> Record:
    """``part`` has some of the event times and cohorts of ``whole``; with ``is_all``, every one."""
    if not is_all:
        part = history.without_term_counts(part)
        if part.range_counts is not None or part.settings.get("min_cell") is not None:
            part = _with_cluster_counts(_with_sample(with_range_counts(part)), whole)
        if len(part.cohorts) < len(whole.cohorts):
            part = replace(part, means=_with_reference_mean(part))
    return with_df_and_notices(part)


def merged_range_counts(record: Record, places: Sequence[Ints]) -> RangeCounts | None:
    """For estimates that each stand for the event times at some ``places``.

    Across a gap between them, a count is known only if one estimate alone has everybody.
    """
    if (counts := record.range_counts) is None:
        return None
    first, last = np.array([own[[0, -1]] for own in places]).T
    is_left_out = ~np.isin(np.arange(len(record.event_time)), np.concatenate(places))
    gaps_before = is_left_out.cumsum()[first]
    has_gap = gaps_before[:, None] < gaps_before

    def merged(by_range: Floats) -> Floats:
        whole = np.triu(by_range[np.ix_(first, last)])
        alone = np.triu(np.tile(np.diag(whole), (len(whole), 1)))
        is_known = ~has_gap | (np.maximum.accumulate(alone, axis=1) == whole)
        return frozen(np.where(is_known, whole, np.nan))

    clusters = None if counts.clusters is None else merged(counts.clusters)
    return RangeCounts(merged(counts.units), merged(counts.observations), clusters)


def with_range_counts(record: Record) -> Record:
    """The counts from its first estimate to its last; None where they are not known."""
    first, last = np.flatnonzero(record.event_time != record.reference)[[0, -1]]

    def count(by_range: Floats | None) -> int | None:
        if by_range is None or np.isnan(by_range[first, last]):
            return None
        return round(float(by_range[first, last]))

    counts = record.range_counts
    return replace(
        record,
        n_units=count(counts.units) if counts else None,
        n_observations=count(counts.observations) if counts else None,
        n_clusters=count(counts.clusters) if counts else None,
    )


def with_df_and_notices(record: Record) -> Record:
    if (small := few_clusters.requested(record)) is not None and len(record.event_time) > 1:
        record = replace(record, df=float(np.nanmin(small.df)))
    errors, variance = record.settings.get("errors", "sandwich"), np.diag(record.covariance)
    exact = not record.settings.get(history.BOUNDS)
    anew = [
        *few_notices(record.small_sample, record.event_time, errors, exact),
        *variance_notices(record.event_time, variance, record.reference),
    ]
    lasting = [one for one in record.notices if one.code not in REMADE_NOTICES]
    texts = {one.text for one in lasting}  # Those of version 1 files have no code.
    return replace(record, notices=(*lasting, *(one for one in anew if one.text not in texts)))


def _with_sample(record: Record) -> Record:
    """Units that no longer enter move from the row of the used to a row of their own."""
    if not record.sample or (before := record.sample[0].units) == record.n_units:
        return record
    rows = [row for row in record.sample[1:] if row[:2] != CROPPED]
    earlier = [row.units for row in record.sample if row[:2] == CROPPED]
    lost = None
    if before is not None and record.n_units is not None:
        lost = before - record.n_units + sum(filter(None, earlier))
    used = SampleCount(*USED, record.n_units)
    return replace(record, sample=(used, SampleCount(*CROPPED, lost), *rows))


def _with_cluster_counts(part: Record, whole: Record) -> Record:
    """The treated and control clusters of the cohorts that stay.

    They are exact if each of those cohorts keeps its units, and no cluster is in two cohorts.
    """
    if (small := part.small_sample) is None:
        return part
    studies = [cohort.record for cohort in part.cohorts] or [part]
    exact = not any(row[:2] == CROPPED for one in studies for row in one.sample)
    treated = _treated_in_cohorts(part)
    if len(part.cohorts) < len(whole.cohorts):
        exact &= _treated_in_cohorts(whole) == small.n_treated
    controls = [one.small_sample.n_controls for one in studies if one.small_sample]
    draws = part.n_units if whole.n_clusters is None else part.n_clusters
    small = replace(
        small,
        n_treated=small.n_treated and min(filter(None, [small.n_treated, treated, draws])),
        n_controls=small.n_controls and min(filter(None, [*controls, draws]), default=0),
    )
    part = replace(part, small_sample=small)
    return part if exact else history.with_settings(part, **{history.BOUNDS: True})


def _treated_in_cohorts(record: Record) -> int | None:
    """The sum over cohorts, if each one's count is known."""
    smalls = [cohort.record.small_sample for cohort in record.cohorts]
    counts = [small.n_treated for small in smalls if small and small.n_treated]
    return sum(counts) if counts and len(counts) == len(smalls) else None


def _weight_at(record: Record, cohort: Record) -> Floats:
    """The study's treated weight at a cohort's event times; where it is not kept, all alike."""
    if record.treated_weight is None:
        return np.ones(len(cohort.event_time))
    return record.treated_weight.total[np.isin(record.event_time, cohort.event_time)]


def _with_reference_mean(record: Record) -> Means | None:
    """That of the cohorts that stay, each weighted as in its largest cell."""
    starts, weights, is_personal = [], [], True
    for cohort in record.cohorts:
        own = cohort.record
        if own.means is None:
            return None
        starts.append(own.means.treated[own.event_time == own.reference].item())
        weights.append((cohort.share * _weight_at(record, own)).max())
        is_personal &= own.means.is_personal
    if (means := record.means) is None:
        return None
    start = np.average(starts, weights=weights)
    at_reference = record.event_time == record.reference
    return replace(
        means,
        treated=frozen(np.where(at_reference, start, means.treated)),
        counterfactual=frozen(np.where(at_reference, start, means.counterfactual)),
        is_personal=means.is_personal or is_personal,
    )

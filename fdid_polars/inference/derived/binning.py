"""Estimates averaged within bins: A beta, with covariance A V A'. Each bin lies at its midpoint."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from fdid_polars.base.arrays import Floats, Ints, frozen
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.phrases import either
from fdid_polars.base.record import Cohort, Means, Record, SmallSample
from fdid_polars.inference import few_clusters
from fdid_polars.inference.derived import history
from fdid_polars.inference.derived.counts import merged_range_counts, recounted

Bin = tuple[float, float]
_EXAMPLE = either("[(-5, -2), (0, 1), (2, 5)]", "--binned -5 -2 0 1 2 5")


def checked_bins(record: Record, bins: Any) -> list[Bin]:
    """In order of time. A bin of the reference alone is dropped, since that always stays."""
    if history.is_binned(record):
        raise ArgumentError("This study is binned already; bin the study that it was made from.")
    pairs = [tuple(one) if np.iterable(one) else (one, one) for one in _listed(bins)]
    if not pairs or not all(_is_range(pair) for pair in pairs):
        raise ArgumentError(
            f"Bins are pairs of event times, the lower first, as in {_EXAMPLE}; got {bins!r}."
        )
    ranges = sorted((float(lo), float(hi)) for lo, hi in pairs)
    ranges = [one for one in ranges if one != (record.reference, record.reference)]
    for one in ranges:
        _check_bin(record, *one)
    for (_, end), (start, _) in pairwise(ranges):
        if start <= end:
            raise ArgumentError(f"Two bins overlap at event time {start:g}; put it in one of them.")
    if not ranges or ranges[-1][0] < record.reference:
        raise ArgumentError(f"No bin lies after treatment; add one, as in {_EXAMPLE}.")
    return ranges


def binned(record: Record, bins: Sequence[Bin]) -> Record:
    """A cohort that has only part of a bin gets the mean and the midpoint of that part."""
    times, places = record.event_time, _places(record, bins)
    spans = [times[own[[0, -1]]].tolist() for own in places]
    labelled = history.with_settings(record, **{history.BINS: spans})
    labelled = replace(labelled, event_time=frozen(np.mean(spans, axis=1)))
    mean = history.averaging(labelled, times)
    cohorts = [one for one in record.cohorts if len(_places(one.record, bins)) > 1]
    result = replace(
        labelled,
        estimate=frozen(mean @ record.estimate),
        covariance=_mapped(record.covariance, mean),
        calendar=record.calendar and tuple(_periods(record.calendar, own) for own in places),
        cohorts=tuple(_cohort(cohort, record, bins) for cohort in cohorts),
        small_sample=record.small_sample and _small_sample(record.small_sample, mean),
        means=record.means and _means(record.means, mean),
        range_counts=merged_range_counts(record, places),
        paths=(),  # Their covariance over time is not kept.
        treated_weight=None,  # A bin weights its periods equally.
    )
    return recounted(result, record, is_all=bool(mean.any(axis=0).all()))


def _listed(bins: Any) -> list[Any]:
    """Two bare numbers could be one bin or two, so at least one bin must be a pair."""
    found = list(bins) if np.iterable(bins) else []
    return found if any(map(np.iterable, found)) else []


def _is_range(pair: tuple[Any, ...]) -> bool:
    return len(pair) == 2 and all(isinstance(end, Real) for end in pair) and pair[0] <= pair[1]


def _check_bin(record: Record, lo: float, hi: float) -> None:
    times, subject = record.event_time, f"The bin from {lo:g} to {hi:g}"
    if lo <= record.reference <= hi:
        raise ArgumentError(
            f"{subject} holds the reference period, {record.reference:g}, whose estimate is 0 by "
            "construction. End the bin before it, or start it after it."
        )
    if lo < 0 <= hi:
        raise ArgumentError(f"{subject} crosses the start of treatment; split it before 0.")
    is_beyond = -np.inf < lo < times[0] or times[-1] < hi < np.inf
    if is_beyond or not ((times >= lo) & (times <= hi)).any():
        raise ArgumentError(
            f"{subject} must hold an estimate, and lie within the event times, which run from "
            f"{times[0]:g} to {times[-1]:g}. For an open end, give -inf or inf."
        )


def _places(record: Record, bins: Sequence[Bin]) -> list[Ints]:
    """Where the event times of each bin lie, with the reference as a bin of its own."""
    times, ranges = record.event_time, sorted([*bins, (record.reference, record.reference)])
    places = (np.flatnonzero((times >= lo) & (times <= hi)) for lo, hi in ranges)
    return [own for own in places if len(own)]


def _mapped(covariance: Floats, mean: Floats) -> Floats:
    mapped = mean @ covariance @ mean.T
    np.fill_diagonal(mapped, np.maximum(np.diag(mapped), 0))
    return frozen((mapped + mapped.T) / 2)


def _periods(calendar: Sequence[str], places: Ints) -> str:
    return history.THROUGH.join(dict.fromkeys([calendar[places[0]], calendar[places[-1]]]))


def _cohort(cohort: Cohort, study: Record, bins: Sequence[Bin]) -> Cohort:
    """Its share in a bin is its mean share there, and its units those of its smallest cell."""
    own, places = cohort.record, _places(cohort.record, bins)
    study_bins = [study.event_time[one] for one in _places(study, bins)]
    sizes = {time: len(times) for times in study_bins for time in times}
    return Cohort(
        period=cohort.period,
        share=frozen([cohort.share[one].sum() / sizes[own.event_time[one[0]]] for one in places]),
        treated=tuple(min(cohort.treated[place] for place in one) for one in places),
        controls=tuple(min(cohort.controls[place] for place in one) for one in places),
        record=binned(own, bins),
    )


def _small_sample(small: SmallSample, mean: Floats) -> SmallSample:
    """Each bin has the degrees of freedom that ``average`` gives its range."""
    df, treated, controls, treated_part = np.full((4, len(mean)), np.nan)
    for place, weights in enumerate(mean):
        if np.isnan(small.df[inside := weights > 0]).any():
            continue
        df[place] = max(few_clusters.effective_df(small, weights), 1)
        treated[place], controls[place] = few_clusters.effective_counts(small, weights)
        treated_part[place] = small.treated_part[inside].mean()
    return replace(
        small,
        covariance=_mapped(small.covariance, mean),
        df=frozen(df),
        treated=frozen(treated),
        controls=frozen(controls),
        treated_part=frozen(treated_part),
    )


def _means(means: Means, mean: Floats) -> Means:
    change = means.treatment_change
    return replace(
        means,
        treated=frozen(mean @ means.treated),
        counterfactual=frozen(mean @ means.counterfactual),
        treatment_change=None if change is None else frozen(mean @ change),
    )

"""One study less another, on the event times that both have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdid_polars.base.arrays import Floats, frozen
from fdid_polars.base.errors import ArgumentError, DesignError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, either
from fdid_polars.base.record import USED, Joint, RangeCounts, Record, SampleCount
from fdid_polars.inference import few_clusters
from fdid_polars.inference.derived import counts, cropping, dependence, history

_JOINT, _INDEPENDENT = either("joint=True", "--joint"), either("independent=True", "--independent")
_UNNAMED = ("First study", "Second study")
_OTHER_MIX = 0.15
"""The part of the treated weight that would have to change cohort for the mixes to agree."""


@dataclass(frozen=True, eq=False)
class Difference:
    record: Record
    score_factors: tuple[float, float] | None
    """See ``Noise``."""


def subtracted(
    first: Record, second: Record, independent: bool, names: Sequence[str] | None
) -> Difference:
    _check_comparable(first, second)
    joints = dependence.joints(first, second)
    if not independent:
        _check_joint(joints)
    a, b = _on_common_times(first, second), _on_common_times(second, first)
    if joints is None or independent:
        noise, by_range = dependence.independent_noise(a, b), _summed_counts(a, b)
    else:
        noise, by_range = dependence.joint_noise(a, b, *joints), _joint_counts(a, b, *joints)
    if noise.is_regrouped:
        a, b = (history.with_settings(one, clustered_by_stratum=True) for one in (a, b))
    is_rounding = (np.diag(noise.covariance) == 0) & np.isclose(a.estimate, b.estimate, 1e-9, 0)
    small = dependence.small_sample(a, b, noise)
    record = Record(
        event_time=a.event_time,
        estimate=frozen(np.where(is_rounding, 0.0, a.estimate - b.estimate)),
        covariance=frozen(noise.covariance),
        reference=a.reference,
        df=noise.df,
        outcome=_outcome(a, b),
        notices=(
            *_inherited_notices(a, b, names, has_small_sample=small is not None),
            *_mix_notices(a, b),
            *(_overlap_notices(a, *joints) if joints and independent else ()),
        ),
        calendar=a.calendar if a.calendar == b.calendar else None,
        settings=_settings(a, b, independent, names),
        small_sample=small,
        range_counts=by_range,
        provenance=a.provenance if joints or a.provenance == b.provenance else None,
    )
    record = counts.with_range_counts(record)
    if record.n_units is not None and a.sample and b.sample:
        record = replace(record, sample=(SampleCount(*USED, record.n_units),))
    return Difference(counts.with_df_and_notices(record), noise.score_factors)


def _check_comparable(first: Record, second: Record) -> None:
    if first.reference != second.reference:
        raise ArgumentError(
            f"One study has the reference period {first.reference:g} and the other "
            f"{second.reference:g}. Fit both with the same {argument('reference')}."
        )
    if history.is_relative(first) != history.is_relative(second):
        raise ArgumentError(
            "One study is in percent, and the other in the outcome's units. Fit both with the same "
            f"{argument('scale')}."
        )
    if history.is_relative(first) and abs(history.factor(first)) != abs(history.factor(second)):
        raise ArgumentError("These percent effects were rescaled differently; rescale both alike.")
    spans = (dict(zip(one.event_time, history.spans(one), strict=True)) for one in (first, second))
    own, others = spans
    is_mixed = history.is_binned(first) != history.is_binned(second)
    if is_mixed or any(own[time] != others[time] for time in own.keys() & others.keys()):
        raise ArgumentError(
            "The studies are binned differently. Take their difference first, and then bin it."
        )
    common = np.intersect1d(first.event_time, second.event_time)
    if not (common > first.reference).any():
        raise DesignError(
            "The studies share no event time after the reference. Fit them with the same "
            f"{argument('window')}."
        )


def _check_joint(joints: tuple[Joint, Joint] | None) -> None:
    if joints is None:
        raise DesignError(
            "The error of a difference depends on how the two studies' errors move together, and "
            f"these do not hold that. Fit both in one call with {_JOINT}, as several outcomes or "
            f"with {argument('by')}; a single cohort does not keep it. If they share no unit and "
            f"no cluster, say {_INDEPENDENT}."
        )
    if joints[0].name == joints[1].name:
        raise ArgumentError("These are the same study; give two studies of the call.")


def _on_common_times(record: Record, other: Record) -> Record:
    common = np.intersect1d(record.event_time, other.event_time)
    return (
        record
        if len(common) == len(record.event_time)
        else cropping.at_spans(record, _spans_at(record, common))
    )


def _spans_at(record: Record, times: Floats) -> list[tuple[float, float]]:
    spans = zip(record.event_time, history.spans(record), strict=True)
    return [span for time, span in spans if time in times]


def _outcome(first: Record, second: Record) -> str | None:
    if first.outcome and second.outcome and first.outcome != second.outcome:
        return f"{first.outcome} less {second.outcome}"
    return first.outcome or second.outcome


def _settings(
    first: Record, second: Record, independent: bool, names: Sequence[str] | None
) -> dict[str, Any]:
    """Those that the studies share, and then each one's own."""
    shared = {
        name: value
        for name, value in first.settings.items()
        if name not in history.ADDED and second.settings.get(name, ...) == value
    }
    if history.is_binned(first):
        shared[history.BINS] = first.settings[history.BINS]
    if history.is_relative(first) and abs(history.factor(first)) != 1:
        shared[history.FACTOR] = abs(history.factor(first))
    if any(one.settings.get(history.BOUNDS) for one in (first, second)):
        shared[history.BOUNDS] = True
    if labels := {**(second.settings.get("labels") or {}), **(first.settings.get("labels") or {})}:
        shared["labels"] = labels
    terms = map(history.as_term, (first, second), names or (None, None))
    return {**shared, history.DIFFERENCE: {"independent": independent, "terms": list(terms)}}


def _by_range(record: Record) -> RangeCounts:
    """A study without range counts still knows those of all its event times."""
    size = len(record.event_time)
    first, last = np.flatnonzero(record.event_time != record.reference)[[0, -1]]

    def known_in_all(count: int | None) -> Floats:
        by_range = np.full((size, size), np.nan)
        by_range[first, last] = np.nan if count is None else count
        return by_range

    clusters = None if record.n_clusters is None else known_in_all(record.n_clusters)
    return record.range_counts or RangeCounts(
        known_in_all(record.n_units), known_in_all(record.n_observations), clusters
    )


def _summed_counts(first: Record, second: Record) -> RangeCounts:
    """Independent studies share nothing."""
    a, b = _by_range(first), _by_range(second)
    clusters = None if a.clusters is None or b.clusters is None else frozen(a.clusters + b.clusters)
    return RangeCounts(frozen(a.units + b.units), frozen(a.observations + b.observations), clusters)


def _joint_counts(first: Record, second: Record, one: Joint, other: Joint) -> RangeCounts:
    """What is in either study, counted once; NaN where that is not known.

    The fit counts the clusters, or without them the units, that are in either. Two levels of one
    outcome share no row. They share no unit either if they share no cluster.
    """
    a, b = _by_range(first), _by_range(second)
    unknown = frozen(np.full(a.units.shape, np.nan))
    own, others = one.partners[one.name].draws, other.partners[other.name].draws
    in_either = one.partners[other.name].draws
    are_disjoint = in_either == own + others and not first.settings.get("min_cell")
    are_levels = history.fitted_outcome(first) == history.fitted_outcome(second)

    def draws(mine: Floats | None, theirs: Floats | None) -> Floats:
        if mine is None or theirs is None:
            return unknown
        if are_disjoint:
            return frozen(mine + theirs)
        return frozen(np.where((mine == own) & (theirs == others), in_either, np.nan))

    observations = (
        frozen(a.observations + b.observations) if are_levels or are_disjoint else unknown
    )
    if not one.clustered:
        return RangeCounts(draws(a.units, b.units), observations)
    units = frozen(a.units + b.units) if are_disjoint else unknown
    return RangeCounts(units, observations, draws(a.clusters, b.clusters))


def _inherited_notices(
    first: Record, second: Record, names: Sequence[str] | None, has_small_sample: bool
) -> list[Notice]:
    """Each study's, under its name unless both have it."""
    own, others = (
        [*one.notices, *(few_clusters.uncorrected_notices(one) if has_small_sample else ())]
        for one in (first, second)
    )
    if names is None and first.outcome and second.outcome and first.outcome != second.outcome:
        names = first.outcome, second.outcome
    notices = (
        notice if notice in own and notice in others else notice._about(name)
        for name, held in zip(names or _UNNAMED, (own, others), strict=True)
        for notice in held
    )
    return list(dict.fromkeys(notices))


def _mix_notices(first: Record, second: Record) -> list[Notice]:
    if not (first.cohorts and second.cohorts):
        return []
    gaps: dict[Any, Floats] = {}
    for sign, record in ((1, first), (-1, second)):
        for cohort in record.cohorts:
            gap = gaps.setdefault(cohort.period, np.zeros(len(record.event_time)))
            gap += sign * (history.membership(record, cohort.record.event_time) @ cohort.share)
    is_post = first.event_time > first.reference
    distance = (np.abs(list(gaps.values())).sum(axis=0) / 2)[is_post].mean()
    if distance < _OTHER_MIX:
        return []
    text = (
        f"The two studies weight the cohorts differently: {distance:.0%} of the treated weight "
        "would have to change cohort for them to agree. If effects vary by cohort, the difference "
        "may be one of cohort mix; see "
        f"{either('by_cohort()', 'cohorts.csv')} of each."
    )
    return [Notice("cohort_mix", text)]


def _overlap_notices(first: Record, one: Joint, other: Joint) -> list[Notice]:
    apart = one.partners[one.name].draws + other.partners[other.name].draws
    rounding = first.settings.get("min_cell") or 0
    if apart - one.partners[other.name].draws <= rounding:
        return []
    text = (
        f"These studies share {'clusters' if one.clustered else 'units'}, so they are not "
        f"independent, and the errors of their difference are wrong. Leave {_INDEPENDENT} out."
    )
    return [Notice("not_independent", text)]

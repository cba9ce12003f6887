"""A record cut down to a range of event times. No estimate changes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from fdid_polars.base.arrays import Floats, Mask, frozen
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.record import Cohort, Record
from fdid_polars.inference.derived import history
from fdid_polars.inference.derived.counts import merged_range_counts, recounted

_Part = TypeVar("_Part")
_Spans = Sequence[tuple[float, float]]


def check_range(record: Record, lo: float, hi: float) -> None:
    times = record.event_time
    post = times[times > record.reference]
    if not (isinstance(lo, Real) and isinstance(hi, Real) and ((post >= lo) & (post <= hi)).any()):
        raise ArgumentError(
            f"Cannot crop to the event times from {lo!r} to {hi!r}: they run from {times[0]:g} to "
            f"{times[-1]:g}. Give the lower first, and keep at least one after treatment."
        )


def cropped(record: Record, lo: float, hi: float) -> Record:
    spans = zip(record.event_time, history.spans(record), strict=True)
    return at_spans(record, [span for time, span in spans if lo <= time <= hi])


def at_spans(record: Record, spans: _Spans) -> Record:
    """Cut down to these event times or bins. A cohort stays if it has a cell in one of them."""
    kept = _kept_times(record, spans)
    cohorts = [one for one in record.cohorts if _kept_times(one.record, spans).sum() > 1]
    crop = replace(
        _with_arrays_cropped(record, kept),
        calendar=record.calendar and _items(record.calendar, kept),
        paths=tuple(_with_arrays_cropped(path, kept) for path in record.paths),
        cohorts=tuple(_cohort(cohort, spans) for cohort in cohorts),
        small_sample=_with_arrays_cropped(record.small_sample, kept),
        treated_weight=_with_arrays_cropped(record.treated_weight, kept),
        means=_with_arrays_cropped(record.means, kept),
        range_counts=merged_range_counts(record, list(np.flatnonzero(kept)[:, None])),
    )
    return recounted(crop, record, is_all=bool(kept.all()))


def _kept_times(record: Record, spans: _Spans) -> Mask:
    """The reference always stays: every estimate is measured against it."""
    times = record.event_time
    return np.asarray(history.within(spans, times).any(axis=0) | (times == record.reference))


def _cohort(cohort: Cohort, spans: _Spans) -> Cohort:
    kept = _kept_times(cohort.record, spans)
    return replace(
        _with_arrays_cropped(cohort, kept),
        treated=_items(cohort.treated, kept),
        controls=_items(cohort.controls, kept),
        record=at_spans(cohort.record, spans),
    )


def _with_arrays_cropped(part: _Part, kept: Mask) -> _Part:
    """Every axis of every array in a record's parts runs over its event times."""
    if part is None:
        return part
    arrays: dict[str, Floats] = {
        name: frozen(value[np.ix_(*[kept] * value.ndim)])
        for name, value in vars(part).items()
        if isinstance(value, np.ndarray)
    }
    return replace(part, **arrays)  # type: ignore[type-var]


def _items(values: tuple[Any, ...], kept: Mask) -> tuple[Any, ...]:
    return tuple(value for value, keep in zip(values, kept, strict=True) if keep)

"""A record cut down to a range of event times. No estimate changes, and no cohort leaves."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from fdid_polars.base.arrays import Floats, Mask, frozen
from fdid_polars.base.cluster_notices import few_notices
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.notices import Notice
from fdid_polars.base.record import Cohort, Record, variance_notices
from fdid_polars.inference import few_clusters

_Part = TypeVar("_Part")


def check_range(record: Record, lo: float, hi: float) -> None:
    times = record.event_time
    post = times[times > record.reference]
    if not (isinstance(lo, Real) and isinstance(hi, Real) and ((post >= lo) & (post <= hi)).any()):
        raise ArgumentError(
            f"Cannot crop to the event times from {lo!r} to {hi!r}: they run from {times[0]:g} to "
            f"{times[-1]:g}. Give the lower first, and keep at least one after treatment."
        )


def kept_times(record: Record, lo: float, hi: float) -> Mask:
    """The reference always stays: every estimate is measured against it."""
    times = record.event_time
    return np.asarray(((times >= lo) & (times <= hi)) | (times == record.reference))


def cropped(record: Record, lo: float, hi: float) -> Record:
    kept = kept_times(record, lo, hi)
    crop = replace(
        _with_arrays_cropped(record, kept),
        calendar=record.calendar and _items(record.calendar, kept),
        paths=tuple(_with_arrays_cropped(path, kept) for path in record.paths),
        cohorts=tuple(_cohort(cohort, lo, hi) for cohort in record.cohorts),
        small_sample=_with_arrays_cropped(record.small_sample, kept),
        treated_weight=_with_arrays_cropped(record.treated_weight, kept),
    )
    small = few_clusters.requested(crop)
    if small is not None and len(crop.event_time) > 1:
        crop = replace(crop, df=float(np.nanmin(small.df)))
    return replace(crop, notices=_notices(crop))


def _cohort(cohort: Cohort, lo: float, hi: float) -> Cohort:
    kept = kept_times(cohort.record, lo, hi)
    return replace(
        _with_arrays_cropped(cohort, kept),
        treated=_items(cohort.treated, kept),
        controls=_items(cohort.controls, kept),
        record=cropped(cohort.record, lo, hi),
    )


def _notices(crop: Record) -> tuple[Notice, ...]:
    """Those that speak of particular event times are made anew."""
    errors, variance = crop.settings.get("errors", "sandwich"), np.diag(crop.covariance)
    anew = [
        *few_notices(crop.small_sample, crop.event_time, errors),
        *variance_notices(crop.event_time, variance, crop.reference),
    ]
    lasting = [one for one in crop.notices if one.code not in ("few_clusters", "no_variance")]
    texts = {one.text for one in lasting}  # Those of version 1 files have no code.
    return (*lasting, *(one for one in anew if one.text not in texts))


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

"""Estimates and a covariance as arrays, checked and put in order."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from fdid_polars.base.arrays import Floats, frozen
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.notices import Notice
from fdid_polars.base.record import Record, variance_notices

_ROUNDING = 1e-3


def record_from_arrays(
    event_time: Any,
    estimate: Any,
    covariance: Any,
    reference: float,
    df: float | None,
    outcome: str | None,
    *,
    is_reference_known: bool = False,
) -> Record:
    """The arguments are those of ``EventStudy.from_estimates``; a model may know its reference."""
    times, values = (
        as_floats(event_time, "event_time").ravel(),
        as_floats(estimate, "estimate").ravel(),
    )
    matrix = np.atleast_2d(as_floats(covariance, "covariance"))
    if not (isinstance(reference, Real) and np.isfinite(reference)):
        raise ArgumentError(f"reference={reference!r} must be an event time, such as -1.")
    if df is not None and not (isinstance(df, Real) and df >= 1):
        raise ArgumentError(f"df={df!r} must be at least 1, or None for normal quantiles.")
    if len(times) != len(values):
        raise ArgumentError(
            f"There are {len(times)} event times and {len(values)} estimates; give one for each."
        )
    if not np.isfinite(times).all() or len(np.unique(times)) < len(times):
        raise ArgumentError("Event times must be finite and distinct; keep one estimate for each.")
    others = times != reference
    if matrix.shape not in ((len(times),) * 2, (others.sum(),) * 2):
        raise ArgumentError(
            f"The covariance has shape {matrix.shape}, but {len(times)} event times need "
            f"({len(times)}, {len(times)}), or one less without the reference. Give the full "
            "matrix: bands cannot be made from standard errors alone."
        )
    _check_reference(times, values, matrix, reference)
    doubts = [] if is_reference_known else guessed_reference_notices(times, reference)
    if len(matrix) == len(times):
        matrix = matrix[np.ix_(others, others)]
    times, values = times[others], values[others]
    if not (times > reference).any():
        raise ArgumentError(f"No event time lies after reference={reference:g}; check reference=.")
    if len(bad := times[~(np.isfinite(values) & np.isfinite(np.diag(matrix)))]):
        raise ArgumentError(
            f"The estimate or variance at event time {bad[0]:g} is missing or infinite. Leave that "
            "event time out, or pass it as reference= if it is the reference period."
        )
    warnings = _check_covariance(matrix)

    times, values = np.append(times, reference), np.append(values, 0.0)
    matrix = np.pad((matrix + matrix.T) / 2, (0, 1))
    np.fill_diagonal(matrix, np.maximum(np.diag(matrix), 0))
    order = np.argsort(times)
    return Record(
        frozen(times[order]),
        frozen(values[order]),
        frozen(matrix[np.ix_(order, order)]),
        float(reference),
        None if df is None or np.isinf(df) else float(df),
        outcome,
        notices=(
            *doubts,
            *(Notice("rounded_covariance", text) for text in warnings),
            *variance_notices(times, np.diag(matrix), reference),
        ),
    )


def guessed_reference_notices(times: Floats, reference: float) -> list[Notice]:
    """Where the default reference, -1, is not the step that these event times leave out."""
    times = np.unique(times[np.isfinite(times)])
    if reference != -1 or reference in times or len(times) < 2:
        return []
    step = np.diff(times).min()
    places = (times - reference) / step
    is_regular = np.allclose(places - places[0], np.round(places - places[0]))
    is_off_step = len(times) > 2 and is_regular and not np.allclose(places, places.round())
    if not is_off_step and times[0] - reference <= max(step, 1) * 1.001:
        return []
    text = (
        f"The event times run from {times[0]:g} to {times[-1]:g} in steps of {step:g}, which do "
        "not lead to -1, yet the estimates are taken as differences from -1. Pass the omitted "
        "period as reference=, or confirm -1 by giving it an estimate of 0."
    )
    return [Notice("guessed_reference", text)]


def as_floats(values: Any, name: str) -> Floats:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"{name} must be an array of numbers: {error}.") from error


def _typical(sizes: Floats) -> float:
    """A scale for tolerances that no single period sets."""
    return float(np.quantile(sizes[sizes > 0], 0.5, method="lower")) if sizes.any() else 0.0


def _check_reference(times: Floats, values: Floats, matrix: Floats, reference: float) -> None:
    variances = np.diag(matrix) if len(matrix) == len(times) else np.zeros(len(times))
    sizes = np.abs(np.nan_to_num([values, variances]))
    zero = np.all([row <= 1e-12 * _typical(row[times != reference]) for row in sizes], axis=0)
    if ((times == reference) & ~zero).any():
        hint = f" Event time {times[zero][0]:g} looks like it." if zero.any() else ""
        raise ArgumentError(
            f"The estimate and variance at reference={reference:g} are not 0. Pass the period that "
            f"the estimates are measured against as reference=.{hint}"
        )


def _check_covariance(matrix: Floats) -> list[str]:
    if not np.isfinite(matrix).all():
        raise ArgumentError("The covariance has missing or infinite entries; give all of them.")
    errors = np.sqrt(np.abs(np.diag(matrix)))
    typical = _typical(errors)
    if (np.abs(matrix - matrix.T) > _ROUNDING * (typical**2 + 10 * np.outer(errors, errors))).any():
        raise ArgumentError(
            "The covariance is not symmetric. Give the full matrix, not one triangle, with rows "
            "and columns in the same order."
        )
    # Large periods are scaled down, so that they hide nothing; small ones may be mere rounding.
    scale = np.maximum(errors, typical or 1.0)
    values = np.linalg.eigvalsh((matrix + matrix.T) / 2 / scale / scale[:, None])
    if values[0] < -3 * _ROUNDING * values[-1] or np.diag(matrix).min() < -1e-12 * typical**2:
        raise ArgumentError(
            "The covariance has a negative eigenvalue, so it is no covariance matrix. Check its "
            "order, and export it with more digits."
        )
    scale = np.where(errors > 0, errors, 1.0)
    if np.linalg.eigvalsh((matrix + matrix.T) / 2 / scale / scale[:, None])[0] < -0.05:
        return [
            "The correlations that the covariance implies are not quite possible, as happens after "
            "rounding; bands use the nearest possible ones. Export it with more digits."
        ]
    return []

"""A study in other units: c beta, with covariance c^2 V."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real

import numpy as np

from fdid_polars.base.arrays import frozen
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.record import CovariatePath, Record
from fdid_polars.inference.derived import history


def check_rescaling(record: Record, factor: float, outcome: str | None) -> None:
    is_number = isinstance(factor, Real) and not isinstance(factor, bool)
    if not (is_number and 1e-100 < abs(factor * history.factor(record)) < 1e100):
        raise ArgumentError(
            f"Cannot rescale by {factor!r}: give a finite number other than 0, such as 100."
        )
    if not (outcome is None or (isinstance(outcome, str) and outcome.strip())):
        raise ArgumentError(f"outcome={outcome!r} must be text: the outcome's name in new units.")


def rescaled(record: Record, factor: float, outcome: str | None) -> Record:
    small, weight = record.small_sample, record.treated_weight
    result = replace(
        history.with_settings(record, **{history.FACTOR: history.factor(record) * factor}),
        estimate=frozen(factor * record.estimate + 0.0),
        covariance=frozen(factor**2 * record.covariance),
        small_sample=small and replace(small, covariance=frozen(factor**2 * small.covariance)),
        treated_weight=weight and replace(weight, cross=frozen(factor * weight.cross)),
        cohorts=tuple(
            replace(cohort, record=rescaled(cohort.record, factor, outcome))
            for cohort in record.cohorts
        ),
    )
    if outcome is not None:
        fitted = {history.FITTED_OUTCOME: history.fitted_outcome(record)}
        result = replace(history.with_settings(result, **fitted), outcome=outcome)
    # Beside an effect in percent, means and paths are in the outcome's units, which stay.
    return result if history.is_relative(record) else _with_levels_rescaled(result, factor)


def _with_levels_rescaled(record: Record, factor: float) -> Record:
    if (means := record.means) is not None:
        treated, counterfactual = factor * means.treated, factor * means.counterfactual
        means = replace(means, treated=frozen(treated), counterfactual=frozen(counterfactual))
    paths = tuple(
        CovariatePath(
            path.name, frozen(factor * path.estimate + 0.0), frozen(np.abs(factor) * path.std_error)
        )
        for path in record.paths
    )
    return replace(record, means=means, paths=paths)

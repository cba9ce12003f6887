"""The census of a block's units, in numpy."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Floats, Ints
from fdid_polars.design.groups import GroupCode
from fdid_polars.estimate.census import SAMPLE, WILD, Group, OutcomeProfile, WildValue
from fdid_polars.estimate.member import regressor_column
from fdid_polars.io.covariates import Regressor
from fdid_polars.kernels.units import Units, grouped

_FOLD = 64


def group_of(units: Units, rows: Ints, regressors: tuple[Regressor, ...]) -> Group:
    taken = {
        role: units.values[role].take(rows, axis=0).ravel() for role in {x.role for x in regressors}
    }
    columns = [_regressor(one, taken[one.role]) for one in regressors]
    columns.append(units.values["dose"][:, 0].take(rows) if "dose" in units.values else np.ones(1))
    samples = (one[:: max(len(one) // SAMPLE, 1), None] for one in columns)
    weight = _weights(units, rows)
    square = weight * weight
    return Group(
        units=len(rows) if units.count is None else int(units.count[rows].sum()),
        centre=np.nan_to_num(np.concatenate([_medians(sample) for sample in samples])),
        lowest=np.array([np.fmin.reduce(one) for one in columns]),
        highest=np.array([np.fmax.reduce(one) for one in columns]),
        weight=weight.sum(),
        weight_squares=square.sum(),
        weight_fourths=np.float64(square @ square),
    )


def profile_of(units: Units, code: GroupCode, cross_sections: bool) -> OutcomeProfile:
    """No period is compared to another."""
    profile = OutcomeProfile(np.full(code.periods, np.nan), {})
    if cross_sections:
        for period, rows in grouped(code.period(units.group)):
            _add_periods(profile, units, code, rows, period)
    elif len(units):
        _add_periods(profile, units, code, None, 0)
    return profile


def _add_periods(
    profile: OutcomeProfile, units: Units, code: GroupCode, rows: Ints | None, first: int
) -> None:
    outcome = units.outcome if rows is None else units.outcome[rows]
    sample = outcome[:: max(len(outcome) // SAMPLE, 1)]
    median = _medians(sample)
    distance = np.abs(sample - median)
    usual = _medians(np.where(distance > 0, distance, np.nan))
    profile.size[first : first + len(median)] = _medians(np.abs(sample))
    for is_high, extreme in ((False, np.fmin), (True, np.fmax)):
        values = _by_column(extreme, outcome)
        distances = np.abs(values - median) / usual
        for column in np.flatnonzero(distances > WILD).tolist():
            found = np.flatnonzero(outcome[:, column] == values[column])
            others = _medians(np.delete(outcome[found] - median, column, axis=1).T)
            holders = found if rows is None else rows[found]
            away = (values[column] - median[column] - np.nan_to_num(others)) * _weights(
                units, holders
            )
            squares = np.bincount(code.without_period(units.group[holders]), away**2)
            profile.wild[first + column, is_high] = WildValue(
                value=float(values[column]),
                rows=len(holders) if units.count is None else int(units.count[holders].sum()),
                distance=distances[column],
                squares={int(group): float(squares[group]) for group in squares.nonzero()[0]},
            )


def _regressor(regressor: Regressor, values: Floats) -> Floats:
    column = regressor_column(regressor, values)
    return values if column is values else np.where(np.isnan(values), np.nan, column)


def _weights(units: Units, rows: Ints) -> Floats:
    """Of a weight that is read anew for each cohort, the largest."""
    if "weight" not in units.values:
        return np.ones(len(rows))
    return np.asarray(np.fmax.reduce(units.values["weight"].take(rows, axis=0), axis=1))


def _medians(values: Floats) -> Floats:
    """Each column's lower median, but for NaN. numpy's own is slow, and warns of an empty one."""
    if not len(values):
        return np.full(values.shape[1], np.nan)
    middle = np.maximum((values == values).sum(axis=0) - 1, 0) // 2
    return np.asarray(np.sort(values, axis=0)[middle, np.arange(values.shape[1])])


def _by_column(extreme: np.ufunc, values: Floats) -> Floats:
    """Folding rows into longer ones lets numpy use vector instructions."""
    whole = len(values) - len(values) % _FOLD
    if whole:
        folded = extreme.reduce(values[:whole].reshape(whole // _FOLD, -1), axis=0)
        values = np.vstack([folded.reshape(_FOLD, -1), values[whole:]])
    return np.asarray(extreme.reduce(values, axis=0))

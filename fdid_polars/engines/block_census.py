"""The census of a block's units, in numpy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdid_polars.base.arrays import Floats, Ints
from fdid_polars.design.groups import GroupCode
from fdid_polars.estimate.census import SAMPLE, WILD, Group, OutcomeProfile, WildValue
from fdid_polars.estimate.member import regressor_column
from fdid_polars.io.covariates import Regressor
from fdid_polars.kernels.units import Units, grouped

_FOLD = 64


def group_of(units: Units, rows: Ints, regressors: tuple[Regressor, ...]) -> Group:
    roles = {regressor.role for regressor in regressors}
    taken = {role: units.values[role].take(rows, axis=0).ravel() for role in roles}
    ranges = [_Range.of(_regressor(one, taken[one.role])) for one in regressors]
    dose = units.values.get("dose")
    ranges.append(_Range(1.0, 1.0, 1.0) if dose is None else _Range.of(dose[:, 0].take(rows)))
    centre, lowest, highest = np.array(ranges).T
    weight = squares = fourths = np.float64(len(rows))
    if "weight" in units.values:
        weights = _weights(units, rows)
        square = weights * weights
        weight, squares, fourths = weights.sum(), square.sum(), np.float64(square @ square)
    return Group(
        units=len(rows) if units.count is None else int(units.count[rows].sum()),
        centre=centre,
        lowest=lowest,
        highest=highest,
        weight=weight,
        weight_squares=squares,
        weight_fourths=fourths,
    )


class _Range(NamedTuple):
    centre: float
    lowest: float
    highest: float

    @classmethod
    def of(cls, values: Floats) -> _Range:
        (centre,) = _medians(values[:: max(len(values) // SAMPLE, 1), None])
        return cls(
            0.0 if np.isnan(centre) else centre, np.fmin.reduce(values), np.fmax.reduce(values)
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
    if whole > 4 * _FOLD:
        folded = extreme.reduce(values[:whole].reshape(whole // _FOLD, -1), axis=0)
        values = np.vstack([folded.reshape(_FOLD, -1), values[whole:]])
    return np.asarray(extreme.reduce(values, axis=0))

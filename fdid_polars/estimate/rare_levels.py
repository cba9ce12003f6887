"""Levels of a covariate that so few units hold that naming or describing them points at a unit."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.record import FEWEST_ANONYMOUS
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.layout import Layout


def values_to_count(layout: Layout) -> tuple[tuple[int, float], ...]:
    """By the regressor's place: each dummy at 1, and with ``min_cell`` each number at its ends."""
    values: list[tuple[int, float]] = []
    for place, regressor in enumerate(layout.columns.regressors):
        if regressor.code is not None:
            values.append((place, 1.0))
        elif layout.options.min_cell:
            values += [(place, end) for end in _ends(layout, place)]
    return tuple(values)


def unnamed_levels(cells: Cells) -> Mask:
    """By regressor, the dummies whose names no stored text may hold."""
    is_dummy = [one.code is not None for one in cells.layout.columns.regressors]
    unnamed = withheld_regressors(cells) & np.array(is_dummy, dtype=bool)
    fewest = max(cells.layout.options.min_cell or 0, FEWEST_ANONYMOUS)
    holders = _holders(cells)
    for place in np.flatnonzero(is_dummy).tolist():
        unnamed[place] |= holders[place, 1].sum(axis=0).max() < fewest
    return np.asarray(unnamed)


def stored_names(cells: Cells) -> list[str]:
    """The name of each regressor, or for a rare level only that of its covariate."""
    roles, regressors = cells.layout.options.roles, cells.layout.columns.regressors
    return [
        f"{roles[one.role]} (a rare level)" if is_rare else one.name
        for one, is_rare in zip(regressors, unnamed_levels(cells), strict=True)
    ]


def withheld_regressors(cells: Cells) -> Mask:
    """Those whose mean, times the size of some side of some cell, is a count under ``min_cell``."""
    layout, regressors = cells.layout, cells.layout.columns.regressors
    withheld = np.zeros(len(regressors), dtype=bool)
    if not layout.options.min_cell:
        return withheld
    holders = _holders(cells)
    for place, regressor in enumerate(regressors):
        if regressor.code is None:
            low, high = (holders[place, end] for end in _ends(layout, place))
            has_two_values = (low + high == _units(cells)).all()
            withheld[place] = has_two_values and (_is_small(cells, low) or _is_small(cells, high))
    for places in _dummies_by_covariate(layout):
        counts = {place: holders[place, 1] for place in places}
        shown = [one for one in places if counts[one].any() and not _is_small(cells, counts[one])]
        shown.sort(key=lambda place: -counts[place].sum())
        # What the levels that are shown leave of the whole is a count too.
        while shown and _is_small(cells, _units(cells) - sum(counts[place] for place in shown)):
            shown.pop()
        withheld[[place for place in places if place not in shown]] = True
    return withheld


def with_small_base(cells: Cells) -> Mask:
    """By regressor, the dummies whose coefficient is measured from a level under ``min_cell``."""
    found = np.zeros(len(cells.layout.columns.regressors), dtype=bool)
    holders = _holders(cells)
    for places in _dummies_by_covariate(cells.layout):
        base = _units(cells) - sum(holders[place, 1] for place in places)
        found[places] = _is_small(cells, base.sum(axis=0))
    return found


def _dummies_by_covariate(layout: Layout) -> list[list[int]]:
    places: dict[str, list[int]] = {}
    for place, regressor in enumerate(layout.columns.regressors):
        if regressor.code is not None:
            places.setdefault(regressor.role, []).append(place)
    return list(places.values())


def _ends(layout: Layout, place: int) -> tuple[float, float]:
    groups = layout.groups.values()
    return (
        float(np.nanmin([group.lowest[place] for group in groups])),
        float(np.nanmax([group.highest[place] for group in groups])),
    )


def _holders(cells: Cells) -> dict[tuple[int, float], Floats]:
    """For each of the ``values_to_count``, its holders by side and cell, like ``_units``."""
    values = values_to_count(cells.layout)
    counts = np.array([cells.sums.holders(side, len(values)) for side in cells.design.sides])
    return {value: counts[..., number] for number, value in enumerate(values)}


def _units(cells: Cells) -> Floats:
    return np.array([cells.sums.units(side) for side in cells.design.sides])


def _is_small(cells: Cells, counts: Floats) -> bool:
    return bool(((counts > 0) & (counts < (cells.layout.options.min_cell or 1))).any())

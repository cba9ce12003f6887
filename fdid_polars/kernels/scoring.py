"""Step 4 as a kernel: from each unit's scores to their cross-products."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats, Ints, Keys
from fdid_polars.kernels.chunks import chunks
from fdid_polars.kernels.grid import Grid
from fdid_polars.kernels.keyed_sums import KeyedSums, Places
from fdid_polars.kernels.products import CurveLayers, CurveProducts, Products, loaded
from fdid_polars.kernels.units import Units, as_slice
from fdid_polars.kernels.usage import Attendance
from fdid_polars.steps.scoring import DrawLayers, Scored, Scoring, View


def scored_by_row(grid: Grid, scoring: Scoring, units: Units) -> Scored:
    """For units that are draws of their own. Each chunk's products are summed at once."""
    units = units.arranged()
    products: Products = {}
    counter = _Counter(grid, scoring, units)
    for chunk in chunks(units, grid):
        views = _curve_products(scoring, chunk.size, products)
        for part in chunk.parts():
            scores = scoring.scores(part)
            if counter.attendance is not None:
                counter.attendance.add(part, scores)
            for view in views:
                view.add(part.cells, part.rows, scores.layers)
        for view in views:
            view.finish()
    return replace(counter.counted(), products=products)


@dataclass(frozen=True, eq=False)
class DrawSums(Additive):
    """Each arm's layers by the key of the draw. Parts of one draw add up on merging."""

    layers: KeyedSums
    counted: Scored


def summed_by_draw(grid: Grid, scoring: Scoring, units: Units) -> DrawSums:
    units = units.arranged()
    keys, draw = np.unique(draw_keys(scoring, units), return_inverse=True)
    sums, counter = KeyedSums(keys), _Counter(grid, scoring, units)
    for chunk in chunks(units, grid):
        own = draw[chunk.rows]
        for part in chunk.parts():
            scores, places = scoring.scores(part), Places(own[part.rows])
            if counter.attendance is not None:
                counter.attendance.add(part, scores)
            for name, values in scores.layers.items():
                sums.add((part.arm.name, name), len(part.arm.cells), part.span, places, values)
    return DrawSums(sums, counter.counted())


def scored_by_draw(grid: Grid, scoring: Scoring, sums: DrawSums) -> Scored:
    """Every draw must be whole."""
    products: Products = {}
    draws = len(sums.layers.keys)
    for view in _curve_products(scoring, draws, products):
        for cells, layers in _by_arm(grid, sums.layers):
            view.add(cells, slice(0, draws), layers)
        view.finish()
    return replace(sums.counted, products=products)


def layers_by_draw(grid: Grid, view: View, sums: DrawSums) -> Iterator[tuple[int, DrawLayers]]:
    """Each curve of the view that these draws are in."""
    keys, curves = sums.layers.keys, dict[int, CurveLayers]()
    for cells, layers in _by_arm(grid, sums.layers):
        curve = int(view.curve[cells][0])
        own = curves.setdefault(curve, CurveLayers(view.widths[curve], len(keys)))
        own.add(loaded(view, cells, slice(0, len(keys)), layers))
    while curves:
        curve, own = curves.popitem()
        yield curve, DrawLayers(keys, own.summed())


def draw_keys(scoring: Scoring, units: Units) -> Keys:
    keys = units.cluster if scoring.drawn_by == "cluster" else units.identity
    assert keys is not None
    return keys


def _curve_products(scoring: Scoring, draws: int, products: Products) -> list[CurveProducts]:
    return [CurveProducts(scoring, place, draws, products) for place in range(len(scoring.views))]


def _by_arm(grid: Grid, sums: KeyedSums) -> Iterator[tuple[slice | Ints, Mapping[str, Floats]]]:
    layers: dict[int, dict[str, Floats]] = {}
    for (arm, name), table in sums.tables.items():  # type: ignore[misc]
        layers.setdefault(arm, {})[name] = table[:, :-1]  # type: ignore[has-type]
    return ((as_slice(arm.cells), layers[arm.name]) for arm in grid.arms if arm.name in layers)


class _Counter:
    """Counts who enters which cells. Where groups decide that, one unit of each is enough."""

    def __init__(self, grid: Grid, scoring: Scoring, units: Units) -> None:
        self._grid, self._scoring, self._units = grid, scoring, units
        is_regular = scoring.groups_decide and bool(units.complete.all())
        self.attendance = None if is_regular else Attendance(grid, units)
        """What to show every part to, if groups do not decide."""

    def counted(self) -> Scored:
        attendance = self.attendance or self._of_one_in_each_group()
        usage = [attendance.usage(view) for view in self._scoring.views]
        return Scored({}, usage, dict(attendance.marks()))

    def _of_one_in_each_group(self) -> Attendance:
        units = self._units
        sizes = np.bincount(units.group, units.count)
        any_row = np.zeros(len(sizes), dtype=np.int64)
        any_row[units.group] = np.arange(len(units))
        groups = np.flatnonzero(sizes)
        few = replace(units.take(any_row[groups]), count=sizes[groups].astype(float))
        attendance = Attendance(self._grid, few)
        for chunk in chunks(few, self._grid):
            for part in chunk.parts():
                attendance.add(part, self._scoring.scores(part))
        return attendance

"""The cells that enter the estimate, with their moments and each cohort's share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Array, Floats, Mask
from fdid_polars.estimate.layout import Layout
from fdid_polars.estimate.window import Selection, select_cells
from fdid_polars.kernels.cells import NOW, TREATED, Part
from fdid_polars.kernels.moments import CellMoments
from fdid_polars.lazy import design

STUDY = -1
"""Where a cohort's index is expected: all cohorts together."""


@dataclass(frozen=True, eq=False)
class Cells:
    layout: Layout
    moments: CellMoments
    selection: Selection
    treated_weight: Floats
    """What each used cell weighs in the average."""
    share: Floats
    spans: list[slice]
    """For each cohort, the columns from its first used cell to its last, and the reference."""
    reach: slice
    """The columns that any cohort uses."""

    @classmethod
    def of(cls, layout: Layout, moments: CellMoments) -> Cells:
        selection = select_cells(layout, moments.units.min(axis=1))
        weight = moments.gram[TREATED, NOW, :, :, 0, 0]
        if layout.options.cross_sections:
            grid, groups = layout.grid, layout.groups
            weight = np.array(
                [[groups[g].weight[: grid.last_period + 1].sum()] for g in grid.cohorts]
            )
        weight = weight * selection.used
        weighted = layout.table.select("offset", weight=layout.by_row(weight))
        share = weighted.select(design.share(pl.col("weight"), "offset").fill_nan(0.0)).to_series()
        spans = [_span(row, layout.reference) for row in selection.used]
        reach = _span(selection.used.max(axis=0), layout.reference)
        return cls(layout, moments, selection, weight, layout.by_cell(share), spans, reach)

    @property
    def used(self) -> Mask:
        return self.selection.used

    @property
    def estimated(self) -> list[int]:
        """The indices of the cohorts in the estimate."""
        return [index for index, span in enumerate(self.spans) if span.stop]

    def members(self, index: int) -> list[int]:
        return self.estimated if index == STUDY else [index]

    def span(self, index: int) -> slice:
        return self.reach if index == STUDY else self.spans[index]

    def columns(self, index: int) -> Mask:
        """The event times of a cohort or of the study, reference included."""
        columns = np.array(self.used[self.members(index)].any(axis=0))
        columns[self.layout.reference] = True
        return columns

    def filled(self, values: Array) -> Array:
        """Values for the used cells in order, by cohort and event time; 0 elsewhere."""
        full = np.zeros((*self.used.shape, *values.shape[1:]), dtype=values.dtype)
        full[self.used] = values
        return full

    def name(self, cell: int) -> str:
        """Of the used cell at this place in their order."""
        index, column = np.argwhere(self.used)[cell]
        return f"cohort {self.layout.label(index)} at event time {self.layout.event_time[column]:g}"


class ByCell:
    """Values for the used cells. One row serves a cohort whose cells agree, as in a full panel."""

    def __init__(self, cells: Cells, values: Floats) -> None:
        self._values = cells.filled(values)
        used = (row[mask] for row, mask in zip(self._values, cells.used, strict=True))
        self._shared = [rows[:1] if (rows == rows[:1]).all() else None for rows in used]

    def at(self, part: Part) -> Floats:
        shared = self._shared[part.index]
        return self._values[part.cells] if shared is None else shared


def within(inner: slice, outer: slice) -> slice:
    return slice(inner.start - outer.start, inner.stop - outer.start)


def _span(used: Mask, reference: int) -> slice:
    columns = [*np.flatnonzero(used).tolist(), reference]
    return slice(min(columns), max(columns) + 1) if used.any() else slice(0, 0)

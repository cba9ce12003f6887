"""The lazy engine's moments: ``lazy.members`` and ``lazy.moments`` in place of their kernels."""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Array
from fdid_polars.estimate.layout import Layout
from fdid_polars.kernels.moments import CellMoments
from fdid_polars.kernels.units import Units
from fdid_polars.lazy import design, members
from fdid_polars.lazy.differences import TREATMENT
from fdid_polars.lazy.moments import cross_products


def lazy_moments(layout: Layout, units: Units) -> CellMoments:
    grid, table = layout.grid, layout.table.lazy()
    xs = [f"x{place}" for place in range(grid.centres.shape[1] - 1)]
    rows = _long(units, xs)
    if layout.options.cross_sections:
        found = members.cross_sections(rows, table)
    else:
        found = members.differences(rows, table).with_columns(phase=0)
    given = {"weight": units.weight, "dose": units.dose, "count": units.count}
    found = found.with_columns(**{name: 1.0 for name, one in given.items() if one is None})
    terms = [
        value - pl.col("cohort").replace_strict(grid.cohorts, centres)
        for value, centres in zip([*map(pl.col, xs), TREATMENT], grid.centres.T, strict=True)
    ]
    sums = (
        cross_products(found.drop_nans([*xs, "weight"]), [pl.lit(1.0), *terms])
        .join(table.select(*design.CELL, "index", "column"), on=design.CELL)
        .collect()
    )
    moments = CellMoments.empty(grid)
    names = ("control", "phase", "index", "column")
    at = tuple(sums[name].cast(pl.Int64).to_numpy() for name in names)
    moments.units[at] = sums["units"]
    for i, j in combinations_with_replacement(range(len(terms) + 1), 2):
        moments.gram[..., i, j][at] = moments.gram[..., j, i][at] = sums[f"gram {i} {j}"]
        moments.response[..., i][at] = sums[f"response {i}"]
    return moments


def _long(units: Units, xs: list[str]) -> pl.LazyFrame:
    shape = units.outcome.shape
    columns: dict[str, Array | None] = {
        "unit": np.arange(shape[0], dtype=np.int32),
        "group": units.group,
        "period": np.arange(shape[1])[None] if units.period is None else units.period,
        "outcome": units.outcome,
        "weight": units.weight,
        "dose": units.dose,
        "count": units.count,
    }
    if units.regressors is not None:
        columns |= {name: units.regressors[:, :, place] for place, name in enumerate(xs)}
    flat = {
        name: np.broadcast_to(one[:, None] if one.ndim == 1 else one, shape).ravel()
        for name, one in columns.items()
        if one is not None
    }
    return pl.LazyFrame(flat).drop_nans("outcome")

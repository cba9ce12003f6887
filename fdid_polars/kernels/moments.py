"""Each cell's weighted cross-products. It stands in for ``lazy.moments.cross_products``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats
from fdid_polars.kernels.cells import Grid, Part, chunks
from fdid_polars.kernels.units import Units


@dataclass(frozen=True, eq=False)
class CellMoments(Additive):
    """Sums by side, phase, cohort and event time. With terms q: of q q' and of q Z."""

    units: Floats
    gram: Floats
    response: Floats

    @classmethod
    def empty(cls, grid: Grid) -> CellMoments:
        cells, terms = (2, grid.phases, *grid.shape), grid.centres.shape[1] + 1
        return cls(np.zeros(cells), np.zeros((*cells, terms, terms)), np.zeros((*cells, terms)))

    @classmethod
    def of(cls, grid: Grid, units: Units) -> CellMoments:
        moments = cls.empty(grid)
        for chunk in chunks(units, grid):
            for part in chunk.parts(grid.spans):
                cells, weighted = (part.side, part.phase, *part.cells), part.terms * part.weight
                moments.units[cells] += sums(part.observed, part.count[None])[:, 0]
                moments.gram[cells] += gram(part, part.observed, len(part.terms))
                moments.response[cells] += part.residual() @ weighted.T
        return moments


def sums(factor: Floats | None, values: Floats) -> Floats:
    """Over units, for each row of the factor (by default one of ones) and of the values."""
    return np.asarray(values.sum(axis=1)[None] if factor is None else factor @ values.T)


def gram(part: Part, factor: Floats | None, size: int) -> Floats:
    """sum w f q q' over the first ``size`` terms, for each row f of the factor."""
    terms = part.terms[:size]
    if factor is None or len(factor) == 1:
        weight = part.weight if factor is None else part.weight * factor[0]
        return np.asarray((terms * weight) @ terms.T)[None]
    rows, columns = np.triu_indices(size)
    found = np.empty((len(factor), size, size))
    weighted, step = terms * part.weight, 64
    for at in range(0, len(rows), step):
        i, j = rows[at : at + step], columns[at : at + step]
        found[:, i, j] = found[:, j, i] = factor @ (weighted[i] * terms[j]).T
    return found

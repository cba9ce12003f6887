"""The kinds of errors, by the names that ``errors=`` takes."""

from __future__ import annotations

from typing import Any

from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.errors.base import Errors
from fdid_polars.estimate.errors.jackknife import Jackknife, is_needed
from fdid_polars.estimate.errors.pooled import Pooled
from fdid_polars.estimate.errors.sandwich import Sandwich
from fdid_polars.estimate.estimators.base import Estimator

ERRORS: dict[str, type[Errors[Any]]] = {
    "sandwich": Sandwich,
    "jackknife": Jackknife,
    "pooled": Pooled,
}


def errors_for(cells: Cells, estimator: Estimator) -> list[Errors[Any]]:
    """The study's own errors first; last, those of the strict verdict."""
    kinds = [ERRORS[cells.layout.options.errors]]
    if kinds[0] is Sandwich and is_needed(cells, estimator):
        kinds.append(Jackknife)
    return [kind(cells, estimator) for kind in kinds]

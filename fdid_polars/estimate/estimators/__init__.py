"""The estimators, by the names that ``estimator=`` takes."""

from __future__ import annotations

from fdid_polars.base.errors import DesignError
from fdid_polars.base.phrases import argument
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.estimators.base import Estimator, Passes
from fdid_polars.estimate.estimators.doubly_robust import DoublyRobust
from fdid_polars.estimate.estimators.fwl import Fwl
from fdid_polars.estimate.estimators.ipw import Ipw
from fdid_polars.estimate.estimators.regression import Regression

ESTIMATORS: dict[str, type[Estimator]] = {
    "fwl": Fwl,
    "regression": Regression,
    "ipw": Ipw,
    "doubly_robust": DoublyRobust,
}


def fit_estimator(cells: Cells, passes: Passes) -> Estimator:
    layout, options = cells.layout, cells.layout.options
    kind, treated = ESTIMATORS[options.estimator], layout.groups[layout.grid.cohorts[0]]
    if not kind.takes_dose and (treated.dose_varies or treated.lowest[-1] != 1):
        raise DesignError(
            f"{argument('estimator', options.estimator)} compares treated units with controls, but "
            f"column {options.treatment!r} is a dose. Make it 0/1, or use "
            f"{argument('estimator', 'fwl')}."
        )
    # Without covariates they are all the same.
    return (kind if layout.columns.regressors else Fwl)(cells, passes)

"""The estimators. A file here that defines a named ``Estimator`` adds it to ``estimator=``."""

from __future__ import annotations

from fdid_polars.base.errors import DesignError
from fdid_polars.base.modules import import_all
from fdid_polars.base.phrases import argument
from fdid_polars.estimate.estimators.base import ESTIMATORS, Estimator
from fdid_polars.estimate.estimators.exact_matching import ExactMatching
from fdid_polars.estimate.estimators.fwl import Fwl
from fdid_polars.estimate.estimators.multiplicative import Multiplicative
from fdid_polars.estimate.layout import Layout

import_all(__name__)


def estimator_for(layout: Layout) -> type[Estimator]:
    options = layout.options
    kind, chosen = ESTIMATORS[options.estimator], argument("estimator", options.estimator)
    if layout.dose != 1:
        needs_two_sides = {
            argument("strata"): options.strata,
            argument("eligible"): options.eligible,
            argument("scale", "percent"): options.scale == "percent",
            argument("trends", "multiplicative"): options.trends == "multiplicative",
            chosen: not kind.takes_dose,
        }
        for name in (name for name, given in needs_two_sides.items() if given):
            fix = f"use {argument('estimator', 'fwl')}" if name == chosen else "leave that out"
            raise DesignError(
                f"{name} compares treated units with controls, but column {options.treatment!r} is "
                f"a dose. Make it 0/1, or {fix}."
            )
    if options.is_stratified or options.trends == "multiplicative":
        if not kind.adjusts_only:
            raise DesignError(f"{chosen} takes neither strata nor multiplicative trends.")
        return ExactMatching if options.is_stratified else Multiplicative
    return Fwl if kind.adjusts_only and not layout.columns.regressors else kind

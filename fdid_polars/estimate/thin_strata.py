"""Strata with few controls. A lone control has no residual, so errors by unit miss its noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument
from fdid_polars.design.sides import Pool, Side
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.matching import FEW_CONTROLS, thin_weight_across_cohorts
from fdid_polars.estimate.passes import Passes
from fdid_polars.io import faults

_TREATED = Side(Pool.TREATED)
_THIN_SHARE = 0.1
_FEW_STRATA = 20


@dataclass(frozen=True)
class Clustering:
    by_stratum: bool = False
    notices: tuple[Notice, ...] = ()


def clustering_for(cells: Cells, tally: faults.Tally, passes: Passes) -> Clustering:
    """Cluster by stratum where thin strata hold a tenth of the treated weight, if that can be."""
    options = cells.layout.options
    if not options.is_stratified:
        return Clustering()
    if (thin := _thin_share(cells, passes)) < _THIN_SHARE:
        return Clustering()
    part = "at least a tenth" if options.min_cell else f"{thin:.0%}"
    finding = (
        f"Strata with fewer than {FEW_CONTROLS} controls, and fewer controls than treated units, "
        f"hold {part} of the treated weight."
    )
    if options.cluster is not None:
        if not any(cells.sums.total(side, "other cluster").any() for side in cells.design.sides):
            return Clustering()
        obstacle = f"the clusters of {options.cluster!r} cut across them"
    elif options.follows_cohort and tally[faults.VARYING, "stratum"]:
        obstacle = "units change strata between cohorts"
    elif cells.sums.total(_TREATED, "strata").max() < _FEW_STRATA - 0.5:
        obstacle = f"there are fewer than {_FEW_STRATA}"
    else:
        text = f"{finding} Errors by unit would be too small, so they are clustered by stratum."
        return Clustering(by_stratum=True, notices=(Notice("clustered_by_stratum", text),))
    text = (
        f"{finding} Standard errors are then too small, and cannot be clustered by stratum, "
        "because "
        f"{obstacle}. Use coarser strata, or a {argument('cluster')} that holds whole strata."
    )
    return Clustering(notices=(Notice("thin_strata", text),))


def _thin_share(cells: Cells, passes: Passes) -> float:
    weight = cells.treated_weight.sum()
    thin, small = (cells.sums.total(_TREATED, f"{name} weight").sum() for name in ("thin", "small"))
    if thin < _THIN_SHARE * weight <= small and len(cells.arms) > 1:
        thin = thin_weight_across_cohorts(cells.sums.variables, cells.tables, passes)
    return float(thin / weight)


def effective_draws(cells: Cells, by_stratum: bool) -> float:
    """About how many equal draws the thinnest side of any cell is worth."""
    sums = cells.sums
    if by_stratum:
        return float(np.min(cells.treated_weight**2 / sums.total(_TREATED, "stratum squares")))
    sides = cells.design.sides
    return min(np.min(sums.total(s, "squares") ** 2 / sums.total(s, "fourths")) for s in sides)

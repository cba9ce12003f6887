"""Which covariates each cell can use, and whether its treatment effect is identified."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdid_polars.base.arrays import Floats, Ints, Mask
from fdid_polars.base.errors import DesignError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, joined, listed
from fdid_polars.estimate.cells import Cells
from fdid_polars.lazy.least_squares import is_redundant

FEW = 10
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Inverse:
    """Of each used cell's Gram matrix, with zeros for the terms that are ``dropped``."""

    matrix: Floats
    constant: Mask
    dropped: Mask
    blame: Ints
    """The term that leaves the last one without variation."""

    def solve(self, vectors: Floats) -> Floats:
        return np.asarray(np.einsum("cab,cb->ca", self.matrix, vectors))


def invert(cells: Cells, gram: Floats, skip: Mask | None = None) -> Inverse:
    """Sweep the terms in order, skipping redundant ones. The first term is the constant."""
    work, terms = gram.copy(), gram.shape[-1]
    centres = cells.layout.grid.centres[np.nonzero(cells.used)[0]]
    raw = np.diagonal(gram, axis1=1, axis2=2)
    size = raw[:, :1] * np.pad(centres, ((0, 0), (1, 0)))[:, :terms] ** 2
    variation = raw - gram[:, 0] * (gram[:, 0] / gram[:, :1, 0])
    constant = is_redundant(variation - _ROUNDING * raw, 0, size)
    constant[:, 0] = False
    dropped = constant.copy() if skip is None else constant | skip
    blame = np.where(constant[:, -1], 0, terms)
    for term in range(terms):
        pivot = work[:, term, term].copy()
        if term:
            dropped[:, term] |= is_redundant(pivot, variation[:, term], 0)
        scale = np.divide(1, pivot, out=np.zeros_like(pivot), where=~dropped[:, term])
        column = work[:, term] * scale[:, None]
        work -= column[:, :, None] * work[:, None, term]
        work[:, term], work[:, :, term] = column, column
        work[:, term, term] = -scale
        if term < terms - 1:
            spent = is_redundant(work[:, -1, -1], variation[:, -1], 0)
            blame = np.where(spent, np.minimum(blame, term), blame)
    return Inverse(-work, constant, dropped, blame)


def identify(cells: Cells) -> tuple[list[Inverse], list[Notice]]:
    """For each phase, the inverse over treated and controls together."""
    grams = [gram[cells.used] for gram in cells.moments.gram.sum(axis=0)]
    if not np.isfinite(grams).all():
        raise overflow()
    inverses = [invert(cells, gram) for gram in grams]
    for inverse, units in zip(inverses, cells.moments.units.sum(axis=0), strict=True):
        if (lost := inverse.dropped[:, -1]).any():
            cell = int(lost.argmax())
            raise _not_identified(cells, cell, inverse.blame[cell], units[cells.used][cell])
    constant = np.any([one.constant[:, 1:-1] for one in inverses], axis=0)
    dropped = np.any([one.dropped[:, 1:-1] for one in inverses], axis=0)
    return inverses, [
        *_gaps_in_ranges(cells),
        *_dropped_notices(cells, "constant", constant),
        *_dropped_notices(cells, "collinear with others", dropped & ~constant),
    ]


def overflow() -> DesignError:
    return DesignError(
        "Squares of the outcome, the weights or the covariates overflow; rescale them."
    )


def covariate_name(cells: Cells, term: int) -> str:
    return cells.layout.options.roles[cells.layout.columns.regressors[term - 1].role]


def separates(name: str, where: str, others: str = "") -> DesignError:
    return DesignError(
        f"Covariate {name!r}{others} separates treated from control units in {where}, so its "
        "effect cannot be told from the treatment's. Leave it out, or keep only comparable units."
    )


def _not_identified(cells: Cells, cell: int, blame: int, size: float) -> DesignError:
    options, where = cells.layout.options, cells.name(cell)
    if blame == 0:
        return DesignError(
            f"The treatment {options.treatment!r} does not vary among the units observed "
            f"for {where}. Add controls, or leave that event time out with {argument('window')}."
        )
    if size < len(cells.layout.columns.regressors) + 2:
        return DesignError(
            f"Only {size:.0f} units are observed for {where}: too few for the covariates "
            f"{listed(options.covariates)}. Use fewer, or a narrower {argument('window')}."
        )
    others = ", with the covariates before it," if blame > 1 else ""
    return separates(covariate_name(cells, blame), where, others)


def cohorts_named(cells: Cells, among: Mask) -> str:
    """Those with any of these used cells."""
    indices = np.unique(np.nonzero(cells.used)[0][among]).tolist()
    return joined([cells.layout.label(index) for index in indices])


def _dropped_notices(cells: Cells, cause: str, lost: Mask) -> list[Notice]:
    places: dict[str, list[str]] = {}
    for regressor, where in zip(cells.layout.columns.regressors, lost.T, strict=True):
        if where.any():
            place = "" if where.all() else f" in cells of cohort {cohorts_named(cells, where)}"
            places.setdefault(place, []).append(regressor.name)
    return [
        Notice("covariate_dropped", f"Dropped as {cause}{place}: covariate {listed(names)}.")
        for place, names in places.items()
    ]


def _gaps_in_ranges(cells: Cells) -> list[Notice]:
    """Least squares would extrapolate across a gap between treated and controls without a word."""
    layout = cells.layout
    unmatched: dict[str, list[str]] = {}
    for index in cells.estimated:
        treated = layout.groups[layout.grid.cohorts[index]]
        pool = [layout.groups[group] for group in layout.control_groups(index)]
        if not pool or treated.dose_varies or not layout.columns.regressors:
            continue
        controls = sum(pool[1:], start=pool[0])
        apart = (treated.lowest > controls.highest) | (treated.highest < controls.lowest)
        for place, regressor in enumerate(layout.columns.regressors):
            if apart[place] and min(treated.units, controls.units) >= FEW:
                raise separates(covariate_name(cells, place + 1), f"cohort {layout.label(index)}")
            is_new_level = treated.highest[place] > controls.highest[place]
            if apart[place] or (regressor.code is not None and is_new_level):
                unmatched.setdefault(regressor.name, []).append(layout.label(index))
    return [
        Notice(
            "overlap",
            f"Covariate {name!r} takes values in cohort {joined(labels)} that no control has, so "
            "those treated units have no comparison and the estimate extrapolates.",
        )
        for name, labels in unmatched.items()
    ]

"""Which covariates each cell can use, and whether its treatment effect is identified."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.errors import DesignError
from fdid_polars.base.phrases import joined, listed
from fdid_polars.engines.layout import Layout
from fdid_polars.engines.moments import CellMoments
from fdid_polars.engines.window import Selection, select_cells
from fdid_polars.lazy.transforms import COLLINEAR, CONSTANT

FEW = 10
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Cells:
    layout: Layout
    selection: Selection
    units: Floats
    treated_weight: Floats
    inverse: Floats
    """The inverse of each used cell's Gram matrix, with zeros for dropped regressors."""
    dropped: Mask
    unreported: Mask
    """Regressors whose own coefficient means nothing in a cell."""
    warnings: list[str]

    @property
    def used(self) -> Mask:
        return self.selection.used

    @cached_property
    def inverse_total(self) -> Floats:
        """1 / W at each event time, and 0 where no cohort is used."""
        total = (self.treated_weight * self.used).sum(axis=0)
        return np.asarray(np.divide(1, total, out=np.zeros_like(total), where=total > 0))

    @cached_property
    def share(self) -> Floats:
        return np.asarray(self.treated_weight * self.used * self.inverse_total)

    @cached_property
    def spans(self) -> list[slice]:
        """For each cohort, the columns from its first used cell to its last, and the reference."""
        spans = []
        for row in self.used:
            columns = [*np.flatnonzero(row).tolist(), self.layout.reference]
            spans.append(slice(min(columns), max(columns) + 1) if row.any() else slice(0, 0))
        return spans

    @cached_property
    def reach(self) -> slice:
        """The columns that any cohort uses."""
        spans = [span for span in self.spans if span.stop]
        return slice(min(span.start for span in spans), max(span.stop for span in spans))


def identify(layout: Layout, moments: CellMoments) -> Cells:
    selection = select_cells(layout, moments.units)
    used = selection.used
    means = np.array([layout.groups[cohort].mean for cohort in layout.cohorts])
    cohort_of = np.nonzero(used)[0]
    inverse, constant, dropped, blame = _sweep(moments.gram[used], means[cohort_of])
    if dropped[:, -1].any():
        cell = int(dropped[:, -1].argmax())
        index, column = np.argwhere(used)[cell]
        size = moments.units[:, index, column].sum()
        raise _not_identified(layout, index, column, blame[cell], size)

    regressors = layout.columns.regressors
    roles = np.array([one.role for one in regressors], dtype=str)
    constant, dropped = constant[:, :-1], dropped[:, :-1]
    # Where a dummy is redundant without being absent, its siblings change their base level.
    is_dummy = np.array([one.code is not None for one in regressors], dtype=bool)
    rebased = (dropped & ~constant & is_dummy) @ (roles[:, None] == roles)
    warnings = [*selection.warnings, *_overlap(layout, used)]
    for cause, lost in (("constant", constant), ("collinear with others", dropped & ~constant)):
        places: dict[str, list[str]] = {}
        for regressor, cells in zip(regressors, lost.T, strict=True):
            if cells.any():
                cohorts = joined([layout.label(index) for index in np.unique(cohort_of[cells])])
                place = "" if cells.all() else f" in cells of cohort {cohorts}"
                places.setdefault(place, []).append(regressor.name)
        warnings += [
            f"Dropped as {cause}{place}: covariate {listed(names)}."
            for place, names in places.items()
        ]

    def in_cells(values: np.ndarray) -> np.ndarray:
        full = np.zeros((*layout.shape, *values.shape[1:]), dtype=values.dtype)
        full[used] = values
        return full

    return Cells(
        layout,
        selection,
        moments.units,
        moments.treated_weight,
        in_cells(inverse),
        in_cells(dropped),
        in_cells(dropped | rebased),
        warnings,
    )


def _sweep(gram: Floats, means: Floats) -> tuple[Floats, Mask, Mask, np.ndarray]:
    """Invert many Gram matrices by sweeping their terms in order, skipping redundant ones.

    Also gives, for all terms but the constant, whether each is constant and whether it was
    skipped; and the regressor that left the treatment without variation (-1: the constant).
    """
    work = gram.copy()
    cells, terms = np.arange(len(gram)), gram.shape[-1]
    raw = np.diagonal(gram, axis1=1, axis2=2)
    centred = raw - gram[:, 0] ** 2 / gram[:, :1, 0]
    constant = np.zeros(raw.shape, dtype=bool)
    constant[:, 1:] = centred[:, 1:] <= _ROUNDING * raw[:, 1:] + CONSTANT * raw[:, :1] * means**2
    dropped = constant.copy()
    blame = np.where(constant[:, -1], -1, terms)
    for term in range(terms):
        pivot = work[cells, term, term]
        if term:
            dropped[:, term] |= pivot <= COLLINEAR * centred[:, term]
        scale = np.divide(1, pivot, out=np.zeros_like(pivot), where=~dropped[:, term])
        column = work[:, term] * scale[:, None]
        work -= column[:, :, None] * work[:, None, term]
        work[:, term], work[:, :, term] = column, column
        work[:, term, term] = -scale
        if term < terms - 1:
            spent = work[:, -1, -1] <= COLLINEAR * centred[:, -1]
            blame = np.where(spent, np.minimum(blame, term - 1), blame)
    return -work, constant[:, 1:], dropped[:, 1:], blame


def _not_identified(
    layout: Layout, index: int, column: int, blame: int, size: float
) -> DesignError:
    cell = f"cohort {layout.label(index)} at event time {layout.event_time[column]:g}"
    if blame < 0:
        return DesignError(
            f"The treatment {layout.design.treatment!r} does not vary among the units observed "
            f"for {cell}. Add controls, or leave that event time out with window=."
        )
    regressors = layout.columns.regressors
    if size < len(regressors) + 2:
        return DesignError(
            f"Only {size:.0f} units are observed for {cell}: too few for the covariates "
            f"{listed(layout.design.covariates)}. Use fewer, or a narrower window=."
        )
    others = ", with the covariates before it," if blame else ""
    return _separates(layout.design.roles[regressors[blame].role], others, cell)


def _separates(name: str, others: str, where: str) -> DesignError:
    return DesignError(
        f"Covariate {name!r}{others} separates treated from control units in {where}, so its "
        "effect cannot be told from the treatment's. Leave it out, or keep only comparable units."
    )


def _overlap(layout: Layout, used: Mask) -> list[str]:
    """Least squares would extrapolate across a gap between treated and controls without a word."""
    doubts: dict[str, list[str]] = {}
    for index in np.flatnonzero(used.any(axis=1)).tolist():
        treated = layout.groups[layout.cohorts[index]]
        pool = [layout.groups[group] for group in layout.control_groups(layout.cohorts[index])]
        if not pool or treated.lowest[-1] < treated.highest[-1]:
            continue
        controls = sum(pool[1:], start=pool[0])
        apart = (treated.lowest > controls.highest) | (treated.highest < controls.lowest)
        for place, regressor in enumerate(layout.columns.regressors):
            if apart[place] and min(treated.units, controls.units) >= FEW:
                name = layout.design.roles[regressor.role]
                raise _separates(name, "", f"cohort {layout.label(index)}")
            unmatched = (
                regressor.code is not None and treated.highest[place] > controls.highest[place]
            )
            if apart[place] or unmatched:
                doubts.setdefault(regressor.name, []).append(layout.label(index))
    return [
        f"Covariate {name!r} takes values in cohort {joined(labels)} that no control has, so "
        "those treated units have no comparison and the estimate extrapolates."
        for name, labels in doubts.items()
    ]

"""Small linear algebra for all cells at once. Cells run along the first axis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdid_polars.base.arrays import Floats, Ints, Mask
from fdid_polars.estimate.member import Member
from fdid_polars.steps.columns import Column, added_up
from fdid_polars.steps.redundancy import is_redundant

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Inverse:
    """Of each cell's Gram matrix, with zeros for the terms that are ``dropped``."""

    matrix: Floats
    constant: Mask
    dropped: Mask
    blame: Ints
    """The term that leaves the last one without variation."""

    def times(self, vectors: Floats) -> Floats:
        return times(self.matrix, vectors)


def leverage(unit: Member, bread: Floats) -> Column:
    """h = w q' (sum w q q')^-1 q, where q is X, or X and the treatment."""
    terms = unit.all_terms[: bread.shape[1]]
    parts = (term * unit.fitted(bread[:, place]) for place, term in enumerate(terms))
    return unit.weight * added_up(parts)


def times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("cab,cb->ca", matrices, vectors))


def dot(left: Floats, right: Floats) -> Floats:
    return np.asarray((left * right).sum(axis=1))


def invert(gram: Floats, magnitude: Floats, skip: Mask | None = None) -> Inverse:
    """Sweep the terms in order, skipping redundant ones. The first term is the constant."""
    work, terms = gram.copy(), gram.shape[-1]
    squares = np.diagonal(gram, axis1=1, axis2=2)
    variation = squares - gram[:, 0] * (gram[:, 0] / gram[:, :1, 0])
    constant = is_redundant(variation - _ROUNDING * squares, 0, magnitude[:, :terms])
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
            explained = is_redundant(work[:, -1, -1], variation[:, -1], 0)
            blame = np.where(explained, np.minimum(blame, term), blame)
    return Inverse(-work, constant, dropped, blame)


def solve(matrices: Floats, vectors: Floats, skip: Mask) -> Floats:
    """For positive matrices of any scale, without the skipped terms."""
    diagonal = np.diagonal(matrices, axis1=1, axis2=2)
    scale = np.divide(
        1, np.sqrt(np.abs(diagonal)), np.zeros(skip.shape), where=~skip & (diagonal > 0)
    )
    inverse: Any = np.linalg.pinv(
        matrices * scale[:, None] * scale[:, :, None], 1e-15, hermitian=True
    )
    return np.asarray(scale * times(inverse, scale * vectors))

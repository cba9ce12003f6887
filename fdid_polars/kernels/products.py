"""Layers carried from cells to curves, and multiplied. It stands in for ``plans.products``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fdid_polars.base.arrays import Floats, Ints, multiplied
from fdid_polars.kernels.units import as_slice
from fdid_polars.kernels.usage import visits_of
from fdid_polars.steps.columns import is_zero
from fdid_polars.steps.scoring import Draws, Inner, Outer, Product, Scoring, View

Products = dict[tuple[int, int, str], Floats]


class Patch(NamedTuple):
    """Some columns of a curve for some draws. A layer has one row if all its columns agree."""

    columns: Ints
    draws: slice
    layers: Mapping[str, Floats]


def loaded(view: View, cells: slice | Ints, draws: slice, layers: Mapping[str, Floats]) -> Patch:
    """The layers of some cells of one arm, as their part of the curve's layers."""
    found: dict[str, Floats] = {}
    for target, source, factor in view.loadings:
        if source in layers and (own := factor[cells]).any():
            own = own[:1] if (own == own[0]).all() else own
            term = layers[source] if (own == 1).all() else layers[source] * own[:, None]
            found[target] = found[target] + term if target in found else term
    return Patch(view.column[cells], draws, found)


class CurveLayers:
    """The sum of one curve's patches. Those that share no draws are kept as they are."""

    def __init__(self, width: int, draws: int) -> None:
        self._shape = width, draws
        self._apart: list[Patch] = []
        self._summed: dict[str, Floats] = {}

    def add(self, patch: Patch) -> None:
        is_new = not self._apart or self._apart[-1].draws.stop <= patch.draws.start
        self._apart.append(patch)
        if self._summed or not is_new:
            self.summed()

    def summed(self) -> dict[str, Floats]:
        while self._apart:
            columns, draws, layers = self._apart.pop()
            for name, values in layers.items():
                if name not in self._summed:
                    self._summed[name] = np.zeros(self._shape)
                self._summed[name][as_slice(columns), draws] += values
        return self._summed

    def patches(self) -> list[Patch]:
        width, draws = self._shape
        return self._apart or [Patch(np.arange(width), slice(0, draws), self._summed)]


class CurveProducts:
    """Adds the products of one view's curves, for a set of whole draws that come arm by arm."""

    def __init__(self, scoring: Scoring, place: int, draws: int, products: Products) -> None:
        self._scoring, self._place, self._view = scoring, place, scoring.views[place]
        self._draws, self._products = draws, products
        self._curve = 0
        self._layers: CurveLayers | None = None

    def add(self, cells: slice | Ints, draws: slice, layers: Mapping[str, Floats]) -> None:
        if not (patch := loaded(self._view, cells, draws, layers)).layers:
            return
        curve = int(self._view.curve[cells][0])
        if curve != self._curve or self._layers is None:
            self.finish()
            self._curve, self._layers = curve, CurveLayers(self._view.widths[curve], self._draws)
        self._layers.add(patch)

    def finish(self) -> None:
        for patch in () if self._layers is None else self._layers.patches():
            for name, product in self._scoring.products(Draws(patch.layers)).items():
                if not any(map(is_zero, product)):
                    self._add_product(name, product, patch.columns)
        self._layers = None

    def _add_product(self, name: str, product: Product, columns: Ints) -> None:
        found, key = _multiplied(product, len(columns)), (self._place, self._curve, name)
        if key not in self._products:
            self._products[key] = np.zeros([self._view.widths[self._curve]] * found.ndim)
        own = as_slice(columns)
        at = (own,) * found.ndim if isinstance(own, slice) else np.ix_(*[own] * found.ndim)
        self._products[key][at] += found


def _multiplied(product: Product, width: int) -> Floats:
    """A single row or column of the result stands for all."""
    if isinstance(product, Outer):
        return multiplied(product.left, product.right.T)
    if not isinstance(product, Inner):
        return visits_of(product.layer, width)
    if isinstance(product.right, float):
        return np.asarray(product.left.sum(axis=1) * product.right)
    return np.asarray(np.einsum("cu,cu->c", product.left, product.right))

"""Step 4 as a fit asks for it: from each unit's scores to their cross-products.

A formula gives each member of a cell some *layers*, such as its score. A table of *loadings*
carries those from cells to the event times of *curves*. They are summed within each *draw*, which
is a cluster or else a unit, and a second formula names the products to sum over draws.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats, Ints, Keys
from fdid_polars.steps.columns import Column
from fdid_polars.steps.members import Rows, Tables

DrawnBy = Literal["row", "cluster", "unit"]
"""'row' and 'unit' are the same draws, but only the latter keeps their keys."""


class Scores(NamedTuple):
    layers: Mapping[str, Column]
    entered: Column | None
    """Not 0 where a unit enters the cell's estimate. None for a side that is not counted."""
    marks: Mapping[str, Column]
    """For each, the units that it is not 0 for in some cell are counted by group."""


class Loading(NamedTuple):
    """A curve's layer ``target`` gets ``factor[cell]`` times the cell's layer ``source``."""

    target: str
    source: str
    factor: Floats


@dataclass(frozen=True, eq=False)
class View:
    """Curves that share no arm, such as all cohorts. The cells of each are adjacent."""

    curve: Ints
    """By cell, like ``column``: where the cell enters."""
    column: Ints
    widths: Sequence[int]
    """The number of columns of each curve."""
    loadings: Sequence[Loading]
    counts_periods: bool = False
    """Whether to count the pairs of a unit and a period too."""


class Outer(NamedTuple):
    """sum_c a_c(e) b_c(e'): a matrix over a curve's columns."""

    left: Column
    right: Column


class Inner(NamedTuple):
    """sum_c a_c(e) b_c(e): a number for each column."""

    left: Column
    right: Column = 1.0


class Visits(NamedTuple):
    """A matrix over columns that counts the draws for which a layer is not 0.

    The diagonal has those of each column. Entry (a, b) above it has those that are in a and b, but
    in no column between. Any range of columns can be counted from the two.
    """

    layer: Column


Product = Outer | Inner | Visits


class Draws:
    """A curve's layers, each summed within draws. A layer that these draws lack is the number 0."""

    def __init__(self, layers: Mapping[str, Column]) -> None:
        self._layers = layers

    def __getitem__(self, name: str) -> Column:
        return self._layers.get(name, 0.0)


@dataclass(frozen=True, eq=False)
class Scoring:
    tables: Tables
    scores: Callable[[Rows], Scores]
    views: Sequence[View]
    products: Callable[[Draws], Mapping[str, Product]]
    drawn_by: DrawnBy
    groups_decide: bool
    """Whether the complete units of a group all enter the same cells."""


@dataclass(frozen=True, eq=False)
class Usage(Additive):
    """Who enters the curves of one view. Curves run along the first axis."""

    units: Floats
    """Their ``Visits``, padded to the widest curve."""
    observations: Floats
    """The same for pairs of a unit and a period; zeros if the view does not count them."""
    by_group: dict[tuple[int, int], float]
    """Units by curve and group."""


@dataclass(frozen=True, eq=False)
class Scored(Additive):
    products: dict[tuple[int, int, str], Floats]
    """By view, curve and name. A product of layers that nobody has is absent."""
    usage: list[Usage]
    """By view."""
    marks: dict[tuple[str, int], float]
    """Units by mark and group."""


@dataclass(frozen=True, eq=False)
class DrawLayers:
    """One curve's layers, as columns by draws, with the key of each draw."""

    keys: Keys
    layers: Mapping[str, Floats]

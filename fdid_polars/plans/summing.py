"""Step 2 as a plan: a formula's columns, summed by cell."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Floats
from fdid_polars.plans.members import Members, UnitFrames
from fdid_polars.steps.columns import Column
from fdid_polars.steps.members import STRATUM, Tables
from fdid_polars.steps.summing import Gram, StratumFormula, Sum, SumFormula, Sums, Total


def sums_by_cell(frames: UnitFrames, tables: Tables, formula: SumFormula) -> Sums:
    arrays: dict[tuple[int, Hashable], Floats] = {}
    for members in each_side(frames, tables):
        wanted, staged = formula(members), _Staged()
        entries = {
            (name, place): product
            for name, one in wanted.items()
            for place, product in _entries(one, staged).items()
        }
        totals = (one.sum().alias(f"{place}") for place, one in enumerate(entries.values()))
        found = (
            members.frame().select("cell", **staged.columns).group_by("cell").agg(totals).collect()
        )
        cells: Any = found["cell"].to_numpy()
        for name, one in wanted.items():
            arrays[members.side, name] = np.zeros((tables.size, *_shape(one)))
        for (name, place), values in zip(entries, found.drop("cell"), strict=True):
            own: Any = arrays[members.side, name]
            own[cells, *place] = own[cells, *place[::-1]] = values.to_numpy()
    return Sums(arrays)


def sums_by_stratum(frames: UnitFrames, tables: Tables, formula: StratumFormula) -> pl.DataFrame:
    """``arm``, ``period``, ``stratum``, and each of the formula's columns summed over all sides."""
    sides = []
    for members in each_side(frames, tables):
        columns = {STRATUM: members.at_base(STRATUM), **formula(members)}
        sides.append(members.frame().select("arm", "period", **columns))
    if not sides:
        return pl.DataFrame()
    return pl.concat(sides, how="diagonal").group_by("arm", "period", STRATUM).sum().collect()


def each_side(frames: UnitFrames, tables: Tables) -> list[Members]:
    sides = tables.sides["side"].unique().sort()
    return [frames.members(tables.cells, tables.sides, side) for side in sides]


class _Staged:
    """Columns that are computed once for each member, however many sums they enter."""

    def __init__(self) -> None:
        self.columns: dict[str, Column] = {}

    def __call__(self, column: Column) -> pl.Expr:
        self.columns[name := f"column {id(column)}"] = column
        return pl.col(name)


def _entries(wanted: Sum, staged: _Staged) -> dict[tuple[int, ...], pl.Expr]:
    factor = staged(wanted.factor)
    if isinstance(wanted, Total):
        return {(): factor}
    terms = [term if isinstance(term, float) else staged(term) for term in wanted.terms]
    if not isinstance(wanted, Gram):
        return {(place,): factor * term for place, term in enumerate(terms)}
    pairs = combinations_with_replacement(range(len(terms)), 2)
    return {(left, right): factor * terms[left] * terms[right] for left, right in pairs}


def _shape(wanted: Sum) -> list[int]:
    if isinstance(wanted, Total):
        return []
    return [len(wanted.terms)] * (2 if isinstance(wanted, Gram) else 1)

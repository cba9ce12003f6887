"""Step 2 as an estimator asks for it: sums over the members of each cell and side."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats
from fdid_polars.steps.columns import Column
from fdid_polars.steps.members import Rows


class Total(NamedTuple):
    """sum f: a number for each cell."""

    factor: Column


class Vector(NamedTuple):
    """sum f q: for each cell, a number for each of the terms q."""

    factor: Column
    terms: Sequence[Column]


class Gram(NamedTuple):
    """sum f q q': for each cell, a matrix."""

    factor: Column
    terms: Sequence[Column]


Sum = Total | Vector | Gram
SumFormula = Callable[[Rows], Mapping[Hashable, Sum]]
StratumFormula = Callable[[Rows], Mapping[str, Column]]


@dataclass(frozen=True, eq=False)
class Sums(Additive):
    arrays: dict[tuple[int, Hashable], Floats]
    """By side and name, with cells along the first axis. A side without units may be absent."""

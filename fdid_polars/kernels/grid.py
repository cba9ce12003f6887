"""The design's tables as arrays and dicts, which a loop can look things up in."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from fdid_polars.base.arrays import Ints
from fdid_polars.kernels.units import run_starts
from fdid_polars.steps.members import Tables


@dataclass(frozen=True, eq=False)
class Arm:
    name: int
    cells: Ints
    periods: Ints
    base: int


class Membership(NamedTuple):
    """A group's place in one arm."""

    arm: int
    """The arm's place in the grid."""
    side: int
    first_period: int
    last_period: int


@dataclass(frozen=True, eq=False)
class Grid:
    arms: list[Arm]
    memberships: dict[int, list[Membership]]
    """By group."""
    size: int
    """The length of an array by cell."""

    @classmethod
    def of(cls, tables: Tables) -> Grid:
        name, cell, period, base = (
            tables.cells[column].to_numpy() for column in ("arm", "cell", "period", "base")
        )
        starts = run_starts(name).tolist()
        arms = [
            Arm(int(name[start]), cell[start:end], period[start:end], int(base[start]))
            for start, end in zip(starts, [*starts[1:], len(name)], strict=False)
        ]
        places = {arm.name: place for place, arm in enumerate(arms)}
        memberships = defaultdict(list)
        rows = tables.sides.select("group", "arm", "side", "first_period", "last_period").rows()
        for group, arm, *rest in rows:
            if arm in places:
                memberships[group].append(Membership(places[arm], *rest))
        return cls(arms, dict(memberships), tables.size)

    @property
    def longest_arm(self) -> int:
        return max(len(arm.cells) for arm in self.arms)

"""The sides of a cell, and with which sign each comparison between two enters the effect."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple


class Pool(IntEnum):
    """The kinds of unit that a cell tells apart."""

    TREATED = 0
    CONTROLS = 1
    INELIGIBLE = 2
    """In triple differences: the cohort's own units that treatment does not reach."""
    INELIGIBLE_CONTROLS = 3
    COHORT = 4
    """In cross-sections: the treated rows of all periods, which give the cohort its share."""


class Wave(IntEnum):
    """Cross-sections have other rows in a cell's period than in its reference period.

    A panel has only the first wave, with each unit's change as its outcome.
    """

    NOW = 0
    REFERENCE = 1

    @property
    def sign(self) -> float:
        return 1.0 if self is Wave.NOW else -1.0


class Side(NamedTuple):
    pool: Pool
    wave: Wave = Wave.NOW

    @property
    def number(self) -> int:
        """How the tables name it."""
        return len(Wave) * self.pool + self.wave

    @classmethod
    def numbered(cls, number: int) -> Side:
        pool, wave = divmod(number, len(Wave))
        return cls(Pool(pool), Wave(wave))


class Contrast(NamedTuple):
    """One run of the estimator: the treated against one pool."""

    controls: Pool
    sign: float


DOUBLE_DIFFERENCE = (Contrast(Pool.CONTROLS, 1.0),)
TRIPLE_DIFFERENCE = (
    Contrast(Pool.CONTROLS, 1.0),
    Contrast(Pool.INELIGIBLE, 1.0),
    Contrast(Pool.INELIGIBLE_CONTROLS, -1.0),
)
"""Ortiz-Villavicencio and Sant'Anna (2025)."""

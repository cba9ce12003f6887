"""What a kind of reference band is: lines taken from the estimates, and edges around them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.phrases import either

Edge = float | Callable[[Any], Any]
FIXED_BAND = either("fixed_band", "--band fixed")


@dataclass(frozen=True, eq=False)
class Shape(ABC):
    lower: Any
    upper: Any
    trend_lower: float
    trend_upper: float

    is_estimated: ClassVar[bool] = True
    """Whether its centre comes from the estimates. If not, ``lower`` and ``upper`` are edges."""
    has_level: ClassVar[bool] = False
    """Whether its centre is a mean up to ``last_unaffected``; else it is 0 at the reference."""

    @abstractmethod
    def weights(self, times: Floats, anchor: float) -> Floats:
        """Each centre's intercept and slope as weights on the estimates up to ``anchor``."""

    def offsets(self, times: Floats) -> tuple[Floats, Floats]:
        """The lower and upper edge relative to each centre, broadcastable to times by centres."""
        return np.array([-self.lower]), np.array([self.upper])

    @property
    def may_switch(self) -> bool:
        """Whether an edge can pass from one centre to another after treatment."""
        return False

    def edge_mixes(self, count: int) -> Floats:
        """Each way in which a true edge can follow the centres, as ways by knots by centres."""
        return np.ones((1, count, 1))

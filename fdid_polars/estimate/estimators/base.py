"""What an estimator is: moments in, effects and influence out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Protocol

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.notices import Notice
from fdid_polars.estimate.cells import Cells
from fdid_polars.kernels.cells import Part
from fdid_polars.kernels.units import Units
from fdid_polars.run.runner import Total

SIGNS = (1.0, -1.0)
"""Of the sides, and of the phases: treated less controls, now less then."""


class Passes(Protocol):
    def __call__(self, task: Callable[[Units], Total], label: str) -> Total:
        """One more pass over the study's units."""


class Estimator(ABC):
    """Its methods give arrays of event times by units, with one row where event times agree.

    What they hold for a cell that is not used does not matter.
    """

    takes_dose: ClassVar[bool] = False

    effects: Floats
    """Cohorts by targets by event times. The first target is the effect; others are paths."""
    notices: list[Notice]
    unreported: Mask | None = None
    """By cell and regressor: paths that mean nothing."""
    weighted_controls: Floats | None = None
    """By cell, the means of the terms among controls under propensity weights."""

    @abstractmethod
    def __init__(self, cells: Cells, passes: Passes) -> None: ...

    @abstractmethod
    def scores(self, part: Part) -> Floats:
        """psi_i(g, e) for each target, as a new array with all its event times."""

    @abstractmethod
    def residuals(self, part: Part) -> Floats:
        """What the fit leaves of each outcome."""

    @abstractmethod
    def shares(self, part: Part) -> Floats:
        """Each unit's part in its side's mean."""

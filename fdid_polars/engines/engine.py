"""What an engine must offer."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Protocol

from fdid_polars.estimate.census import Censuses, Study
from fdid_polars.estimate.multiplier import Drawn, Multipliers
from fdid_polars.estimate.passes import Passes
from fdid_polars.io.periods import Periods
from fdid_polars.io.rows import Reading
from fdid_polars.steps.scoring import Scoring, Usage


class Panel(Protocol):
    """The source after a first pass."""

    @property
    def periods(self) -> Periods: ...

    @property
    def censuses(self) -> Censuses: ...

    def passes(self, study: Study) -> Passes: ...


class Engine(Protocol):
    def load(self, reading: Reading, may_summarise: bool) -> AbstractContextManager[Panel]: ...

    def resample(
        self, reading: Reading, study: Study, periods: Periods, scoring: Scoring, draw: Multipliers
    ) -> tuple[Drawn | None, Usage | None]:
        """Read the source again, and add up ``draw`` over the curves of the one view."""

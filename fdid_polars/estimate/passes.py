"""What a fit asks of an engine: passes over the units of one study."""

from __future__ import annotations

from typing import Any, Protocol

from fdid_polars.steps.members import Tables
from fdid_polars.steps.scoring import DrawLayers, Scored, Scoring
from fdid_polars.steps.summing import StratumFormula, SumFormula, Sums


class Passes(Protocol):
    @property
    def summarised(self) -> bool:
        """Whether moments stand in for some units, which only serves scores that are linear."""

    def sums(self, tables: Tables, formula: SumFormula, label: str) -> Sums:
        """Step 2."""

    def sums_by_stratum(
        self, tables: Tables, formula: StratumFormula, within: Any, label: str
    ) -> Any:
        """Step 2 by cell and stratum, over all sides, in a form that ``Rows.stratum`` reads.

        With earlier such sums as ``within``, strata that those lack may be dropped.
        """

    def scored(self, scoring: Scoring) -> Scored:
        """Step 4."""

    def draw_layers(self, scoring: Scoring, part: int, parts: int) -> DrawLayers | None:
        """The first curve's layers for the draws whose key is ``part`` modulo ``parts``."""

"""The streaming engine: the kernels, run over blocks of whole units wherever those are."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.engines.block_units import units_of
from fdid_polars.engines.engine import Panel
from fdid_polars.engines.first_pass import FirstPass, FirstTask, Kept
from fdid_polars.estimate.census import Censuses, Study
from fdid_polars.estimate.multiplier import Drawn, Multipliers
from fdid_polars.io.periods import Periods
from fdid_polars.io.rows import Reading
from fdid_polars.kernels import scoring as scoring_kernel
from fdid_polars.kernels import summing as summing_kernel
from fdid_polars.kernels.block import Block
from fdid_polars.kernels.grid import Grid
from fdid_polars.kernels.scoring import DrawSums
from fdid_polars.kernels.summary import Summary
from fdid_polars.kernels.units import Units
from fdid_polars.run.memory import Memory
from fdid_polars.run.runner import Loaded, Runner, Total, total
from fdid_polars.steps.members import Tables
from fdid_polars.steps.scoring import DrawLayers, Scored, Scoring, Usage
from fdid_polars.steps.summing import StratumFormula, SumFormula, Sums

_FEW_CLUSTERS = 16
_RESAMPLED_CELLS = 1 << 21


@dataclass(frozen=True, eq=False)
class StreamingEngine:
    runner: Runner

    @contextmanager
    def load(self, reading: Reading, may_summarise: bool) -> Iterator[Panel]:
        with self.runner.load(reading, FirstTask(reading, may_summarise)) as loaded:
            yield _Panel(loaded, Memory.of(reading.columns.options))

    def resample(
        self, reading: Reading, study: Study, periods: Periods, scoring: Scoring, draw: Multipliers
    ) -> tuple[Drawn | None, Usage | None]:
        task = _Resampling(reading, study, periods, Grid.of(scoring.tables), scoring, draw)
        with self.runner.load(reading, task) as loaded:
            found: _Resampled = loaded.result
        return found.drawn.get(study), found.usage.get(study)


@dataclass(frozen=True, eq=False)
class _Panel:
    loaded: Loaded
    memory: Memory

    @property
    def periods(self) -> Periods:
        return self.loaded.periods

    @property
    def censuses(self) -> Censuses:
        return self._first.censuses

    def passes(self, study: Study) -> _Passes:
        return _Passes(self.loaded, study, self._first.kept[study], self.memory)

    @property
    def _first(self) -> FirstPass:
        first: FirstPass = self.loaded.result
        return first


@dataclass(frozen=True, eq=False)
class _Passes:
    loaded: Loaded
    study: Study
    kept: Kept
    memory: Memory

    @property
    def summarised(self) -> bool:
        return bool(self.kept.summaries)

    def sums(self, tables: Tables, formula: SumFormula, label: str) -> Sums:
        return self._over_units(
            partial(summing_kernel.sums_by_cell, Grid.of(tables), formula), label
        )

    def sums_by_stratum(
        self, tables: Tables, formula: StratumFormula, within: Any, label: str
    ) -> Any:
        task = partial(summing_kernel.sums_by_stratum, Grid.of(tables), formula, within)
        return self._over_units(task, label).merged()

    def scored(self, scoring: Scoring) -> Scored:
        grid = Grid.of(scoring.tables)
        if scoring.drawn_by == "row":
            task = partial(scoring_kernel.scored_by_row, grid, scoring)
            return self._over_units(task, "Errors", Summary.same_spread)
        found: Scored | None = self.loaded.reduce_by_key(
            self.study,
            partial(_quietly, partial(scoring_kernel.summed_by_draw, grid, scoring)),
            partial(_quietly, partial(scoring_kernel.scored_by_draw, grid, scoring)),
            self._buckets(scoring),
            "Errors",
        )
        assert found is not None
        return found

    def draw_layers(self, scoring: Scoring, part: int, parts: int) -> DrawLayers | None:
        grid = Grid.of(scoring.tables)
        task = partial(_quietly, partial(_summed_part, grid, scoring, part, parts))
        sums: DrawSums | None = self.loaded.reduce(self.study, task, "Joint errors")
        curves = () if sums is None else scoring_kernel.layers_by_draw(grid, scoring.views[0], sums)
        return dict(curves).get(0)

    def _over_units(
        self,
        task: Callable[[Units], Total],
        label: str,
        stand_in: Callable[[Summary, int], Units] = Summary.same_mean,
    ) -> Total:
        few = [stand_in(one, group) for (group, _), one in sorted(self.kept.summaries.items())]
        kept = self.loaded.reduce(self.study, partial(_quietly, task), label)
        found = total([kept, task(Units.concat(few)) if few else None])
        assert found is not None
        return found

    def _buckets(self, scoring: Scoring) -> int:
        """How many sets of whole clusters keep each set's sums within the memory for them."""
        layers = len({loading.source for view in scoring.views for loading in view.loadings})
        # Of the two layers that count members, one at most needs a row for each cell.
        at_once = self.memory.sums // (8 * scoring.tables.size * max(layers - 2, 1))
        return max(-(-self.kept.clusters.about // max(at_once, _FEW_CLUSTERS)), 1)


def _summed_part(grid: Grid, scoring: Scoring, part: int, parts: int, units: Units) -> Any:
    units = units.where(scoring_kernel.draw_keys(scoring, units) % np.uint64(parts) == part)
    return scoring_kernel.summed_by_draw(grid, scoring, units) if len(units) else None


def _quietly(task: Callable[[Any], Any], argument: Any) -> Any:
    """numpy's error state does not reach other threads and machines by itself."""
    with np.errstate(all="ignore"):
        return task(argument)


@dataclass(frozen=True, eq=False)
class _Resampled(Additive):
    """Each has the one study, or nothing."""

    drawn: dict[Study, Drawn]
    usage: dict[Study, Usage]


@dataclass(frozen=True, eq=False)
class _Resampling:
    reading: Reading
    study: Study
    periods: Periods
    grid: Grid
    scoring: Scoring
    draw: Multipliers

    def __call__(self, block: Block) -> tuple[_Resampled, dict[Hashable, Units]]:
        found = _Resampled({}, {})
        if np.array_equal(block.periods.keys, self.periods.keys):
            with np.errstate(all="ignore"):
                for study, units, _ in units_of(block, self.reading, keyed=True):
                    if study == self.study:
                        found = sum(map(self._of, self._slices(units)), start=found)
        return found, {}

    def _slices(self, units: Units) -> Iterator[Units]:
        """Multipliers are linear, so a cluster need not be whole."""
        step = max(_RESAMPLED_CELLS // self.grid.size, 256)
        starts = range(0, len(units), step)
        return (units.take(np.arange(at, min(at + step, len(units)))) for at in starts)

    def _of(self, units: Units) -> _Resampled:
        sums = scoring_kernel.summed_by_draw(self.grid, self.scoring, units)
        curves = scoring_kernel.layers_by_draw(self.grid, self.scoring.views[0], sums)
        drawn = total(self.draw(curve, layers) for curve, layers in curves)
        usage = {self.study: sums.counted.usage[0]}
        return _Resampled({} if drawn is None else {self.study: drawn}, usage)

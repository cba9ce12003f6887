"""The lazy engine: everything that grows with the number of units happens in polars, in memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fdid_polars.base.keys import id_keys, label_keys
from fdid_polars.engines.checked_rows import CheckedRows
from fdid_polars.engines.engine import Panel
from fdid_polars.engines.frame_census import groups_of, profile_of
from fdid_polars.engines.frame_units import Level
from fdid_polars.estimate.census import Census, Censuses, Study
from fdid_polars.estimate.multiplier import Drawn, Multipliers
from fdid_polars.estimate.refusals import check_levels
from fdid_polars.io.periods import Periods
from fdid_polars.io.rows import Reading
from fdid_polars.plans import scoring as scoring_plans
from fdid_polars.plans import summing as summing_plans
from fdid_polars.plans.members import UnitFrames
from fdid_polars.plans.usage import counted
from fdid_polars.run.runner import Runner, total
from fdid_polars.steps.members import Tables
from fdid_polars.steps.scoring import DrawLayers, Scored, Scoring, Usage
from fdid_polars.steps.summing import StratumFormula, SumFormula, Sums


@dataclass(frozen=True, eq=False)
class LazyEngine:
    runner: Runner
    """Only its source is used."""

    @contextmanager
    def load(self, reading: Reading, may_summarise: bool) -> Iterator[Panel]:
        yield self._panel(reading)

    def resample(
        self, reading: Reading, study: Study, periods: Periods, scoring: Scoring, draw: Multipliers
    ) -> tuple[Drawn | None, Usage | None]:
        panel = self._panel(reading)
        if study not in panel.frames or not np.array_equal(panel.periods.keys, periods.keys):
            return None, None
        passes = panel.passes(study)
        drawn = total(draw(curve, layers) for curve, layers in passes.layers_by_draw(scoring))
        return drawn, counted(passes.frames, scoring).usage[0]

    def _panel(self, reading: Reading) -> _Panel:
        read: Any = partial(CheckedRows.of, reading)
        checked: Any = self.runner.reduce_rows(read)
        columns, without_level = reading.columns, 0
        if "by" in checked.units:
            without_level = checked.units["by"].null_count()
        panel = _Panel(reading, checked.periods, Censuses({}, Counter(), without_level), {})
        for level, own in _levels(checked, reading):
            units = Level.of(own, reading)
            for place, role in enumerate(columns.options.outcome_roles):
                frames, counts = units.with_outcome(role)
                groups = groups_of(frames, units.code, columns.regressors)
                panel.frames[Study(place, level)] = frames
                panel.censuses.studies[Study(place, level)] = Census(
                    counts, groups, profile_of(frames, units.code)
                )
        return panel


def _levels(checked: CheckedRows, reading: Reading) -> Iterator[tuple[Any, CheckedRows]]:
    if "by" not in checked.units:
        yield None, checked
        return
    units, rows = checked.units.drop_nulls("by"), None
    check_levels(reading.columns.options, units["by"].n_unique())
    if checked.rows is not None:
        labelled = checked.rows.join(units.select("unit", "by"), on="unit")
        rows = labelled.partition_by("by", include_key=False, as_dict=True)
    for key, own in units.partition_by("by", as_dict=True).items():
        own_rows = (
            None if rows is None or checked.rows is None else rows.get(key, checked.rows.clear())
        )
        yield key[0], replace(checked, units=own, rows=own_rows)


@dataclass(frozen=True, eq=False)
class _Panel:
    reading: Reading
    periods: Periods
    censuses: Censuses
    frames: dict[Study, UnitFrames]

    def passes(self, study: Study) -> _Passes:
        return _Passes(self.frames[study], self.reading)


@dataclass(frozen=True, eq=False)
class _Passes:
    frames: UnitFrames
    reading: Reading
    summarised: bool = False

    def sums(self, tables: Tables, formula: SumFormula, label: str) -> Sums:
        return summing_plans.sums_by_cell(self.frames, tables, formula)

    def sums_by_stratum(
        self, tables: Tables, formula: StratumFormula, within: Any, label: str
    ) -> Any:
        return summing_plans.sums_by_stratum(self.frames, tables, formula)

    def scored(self, scoring: Scoring) -> Scored:
        return scoring_plans.scored(self.frames, scoring)

    def draw_layers(self, scoring: Scoring, part: int, parts: int) -> DrawLayers | None:
        """All draws are in memory anyway, so the first part has them all."""
        return None if part else dict(self.layers_by_draw(scoring)).get(0)

    def layers_by_draw(self, scoring: Scoring) -> Iterator[tuple[int, DrawLayers]]:
        for curve, draws, layers in scoring_plans.layers_by_draw(self.frames, scoring):
            by_cluster = scoring.drawn_by == "cluster"
            keys = label_keys(draws) if by_cluster else id_keys(self.reading.own_ids(draws))
            yield curve, DrawLayers(keys, layers)

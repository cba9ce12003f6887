"""Every study of a call, from shared passes where the rows allow it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Mask
from fdid_polars.base.errors import DesignError, FdidError, PanelError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import counted, joined
from fdid_polars.base.record import Record
from fdid_polars.estimate import refusals
from fdid_polars.estimate.adoption import UNKNOWN_DATE
from fdid_polars.estimate.eligibility import Study
from fdid_polars.estimate.first_pass import FirstPass, FirstPasses, FirstTask
from fdid_polars.estimate.fit import Fit, NeedsEveryUnit, fit_study
from fdid_polars.io import faults
from fdid_polars.io.periods import Periods
from fdid_polars.io.reading import collect
from fdid_polars.kernels.block import Reading, SharedIds, UntidyLabels
from fdid_polars.run.memory import Memory
from fdid_polars.run.runner import Loaded, Runner
from fdid_polars.spec.options import Options

MOST_LEVELS = 1000
Result = tuple[Record, Fit] | FdidError


def fit_studies(runner: Runner, options: Options) -> dict[Study, Result]:
    """A study that cannot be fitted has its error in its place. Levels are as users wrote them."""
    summarise = options.engine != "lazy" and options.errors == "sandwich"
    try:
        reading = Reading(runner.columns(inspect_labels=False))
        results = _Attempt(runner, reading, summarise).run()
    except UntidyLabels:
        reading = Reading(runner.columns(inspect_labels=True), labels_inspected=True)
        results = _Attempt(runner, reading, summarise).run()
    named = {
        Study(outcome, None if level is None else reading.columns.level(level)): result
        for (outcome, level), result in results.items()
    }
    return {study: named[study] for study in sorted(named)}


@dataclass(frozen=True, eq=False)
class _Attempt:
    runner: Runner
    reading: Reading
    summarise: bool
    wanted: frozenset[Study] | None = None
    notices: tuple[Notice, ...] = ()
    is_one_level: bool = False

    @property
    def _options(self) -> Options:
        return self.reading.columns.options

    @property
    def _shares_levels(self) -> bool:
        return self._options.by is not None and not self.is_one_level

    def run(self) -> dict[Study, Result]:
        try:
            with self.runner.load(
                self.reading, FirstTask(self.reading.columns, self.summarise)
            ) as loaded:
                found = self._fit_all(loaded)
        except SharedIds:
            return replace(self, reading=replace(self.reading, ids_by_level=True)).run()
        except PanelError as error:
            if self._shares_levels:
                return self._level_by_level()
            if self.wanted is None:
                raise
            return dict.fromkeys(self.wanted, error)
        results = {study: one for study, one in found.items() if not isinstance(one, _Attempt)}
        again = {study: one for study, one in found.items() if isinstance(one, _Attempt)}
        # Those that only need their summaries undone can share that reading.
        whole = frozenset(study for study, one in again.items() if one.reading is self.reading)
        if whole:
            results |= replace(self, summarise=False, wanted=whole).run()
        for study in again.keys() - whole:
            results |= again[study].run()
        return results

    def _fit_all(self, loaded: Loaded) -> dict[Study, Result | _Attempt]:
        passes: FirstPasses = loaded.result
        options, studies = self._options, self.wanted or passes.studies
        faults.raise_row_faults(passes.row_faults, options)
        if self._shares_levels:
            _check_levels(options, {study.level for study in passes.studies})
        rows = sum(int(one.counts.observed.sum()) for one in passes.studies.values())
        notices = [*self.notices, *_unplaced(options, passes.without_level)]
        notices += Memory.of(options).notices(rows)
        found: dict[Study, Result | _Attempt] = {}
        for study in studies:
            try:
                found[study] = self._fit(loaded, study, notices)
            except NeedsEveryUnit:
                found[study] = self
            except FdidError as error:
                found[study] = error
        return found

    def _fit(self, loaded: Loaded, study: Study, notices: list[Notice]) -> Result | _Attempt:
        first: FirstPass = loaded.result.studies[study]
        options, periods, empty = self._options, loaded.periods, first.counts.observed == 0
        alone = replace(self, wanted=frozenset([study]), notices=tuple(notices))
        if self._shares_levels and empty.any():  # Its periods may not be those of the others.
            return alone._of_level(study.level)
        refusals.check_outcome(options, periods, first, options.outcome[study.outcome])
        refusals.check_baseline(self.reading.columns, periods)
        if empty.any() and _is_in_the_way(empty, first, options):
            return alone._without(periods, empty)
        report = fit_study(self.reading, loaded, study, notices)
        with np.errstate(all="ignore"):
            return report.record(), Fit(self.runner, self.reading, study, report)

    def _of_level(self, level: Any) -> _Attempt:
        only = pl.col("by") == level
        reading = replace(self.reading, only=only, ids_by_level=False)
        return replace(self, reading=reading, is_one_level=True)

    def _without(self, periods: Periods, empty: Mask) -> _Attempt:
        only = pl.col("time").cast(pl.Float64).is_in(periods.keys[~empty].tolist())
        only = only if self.reading.only is None else only & self.reading.only
        labels = joined([periods.label(period) for period in np.flatnonzero(empty).tolist()])
        text = (
            f"No row has an outcome in {self._options.time} {labels}. Those periods are left out, "
            "and event time counts the others."
        )
        notices = (*self.notices, Notice("empty_periods", text))
        return replace(self, reading=replace(self.reading, only=only), notices=notices)

    def _level_by_level(self) -> dict[Study, Result]:
        """A fault in one level's rows must not cost the others."""
        found = self.runner.reduce_rows(partial(_Levels.of, self.reading))
        if found is None:
            raise faults.no_rows()
        _check_levels(self._options, found.labels)
        noted = replace(self, notices=tuple(_unplaced(self._options, found.nulls, "row")))
        results: dict[Study, Result] = {}
        for level in found.labels:
            wanted = frozenset(Study(place, level) for place in range(len(self._options.outcome)))
            results |= replace(noted, wanted=wanted)._of_level(level).run()
        return results


@dataclass(frozen=True)
class _Levels(Additive):
    labels: frozenset[Any]
    nulls: int

    @classmethod
    def of(cls, reading: Reading, source: pl.LazyFrame) -> _Levels:
        by = source.select(by=reading.columns.casts["by"]).group_by("by").len()
        rows = dict(collect(by.head(MOST_LEVELS + 2)).iter_rows())
        return cls(frozenset(rows.keys() - {None}), rows.get(None, 0))


def _is_in_the_way(empty: Mask, first: FirstPass, options: Options) -> bool:
    """Whether an empty period costs units or cohorts, and not just its own event times."""
    tally = first.counts.tally
    if options.balance == "drop" or tally[faults.LEFT_OUT, UNKNOWN_DATE]:
        return True
    references = (group + options.reference for group in first.groups if group < len(empty))
    return any(empty[period] for period in references if period >= 0)


def _check_levels(options: Options, levels: Iterable[Any]) -> None:
    if not (count := len(set(levels))):
        raise DesignError(f"Column {options.by!r} is missing in every row; name another.")
    if count > MOST_LEVELS:
        raise DesignError(
            f"Column {options.by!r} has more than {MOST_LEVELS:,} levels, and each would be a "
            "study. Merge them into fewer."
        )


def _unplaced(options: Options, count: int, noun: str | None = None) -> list[Notice]:
    if not count:
        return []
    amount = counted(count, noun or refusals.draws_noun(options))
    return [Notice("no_level", f"Column {options.by!r} is missing for {amount}, in no study.")]

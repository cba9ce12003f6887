"""Every study of a call, from shared passes where the rows allow it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.errors import DesignError, FdidError, PanelError, spelled
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, counted, joined
from fdid_polars.base.record import Record
from fdid_polars.design.groups import GroupCode
from fdid_polars.design.treatment import UNKNOWN_DATE
from fdid_polars.engines.engine import Engine, Panel
from fdid_polars.engines.lazy import LazyEngine
from fdid_polars.engines.streaming import StreamingEngine
from fdid_polars.estimate import joint, refusals
from fdid_polars.estimate.census import Census, Study
from fdid_polars.estimate.estimators.base import ESTIMATORS
from fdid_polars.estimate.fit import Fit, NeedsEveryUnit, fit_study
from fdid_polars.estimate.multiplier import Bootstrap
from fdid_polars.estimate.passes import Passes
from fdid_polars.estimate.report import record_of
from fdid_polars.io import faults
from fdid_polars.io.periods import Periods
from fdid_polars.io.reading import collect
from fdid_polars.io.rows import LevelsDiffer, Reading, SharedIds, UntidyLabels
from fdid_polars.run.memory import Memory
from fdid_polars.run.runner import Runner
from fdid_polars.spec.options import Options


@dataclass(frozen=True, eq=False)
class Fitted:
    """A study's record, and the way back to its panel."""

    record: Record
    fit: Fit
    engine: Engine
    reading: Reading
    study: Study

    def multiplier_draws(self, cohort: int | None, draws: int, seed: int) -> Floats:
        """Event times by draws, for the study or for its cohort at this place."""
        bootstrap, periods = Bootstrap(self.fit, cohort, draws, seed), self.fit.layout.periods
        how = bootstrap.scoring, bootstrap.multipliers
        return bootstrap.values(*self.engine.resample(self.reading, self.study, periods, *how))


Result = Fitted | FdidError


def fit_studies(runner: Runner, options: Options) -> dict[Study, Result]:
    """A study that cannot be fitted has its error in its place. Levels are as users wrote them."""
    try:
        reading = Reading(runner.columns(inspect_labels=False))
        results = _fit_reading(runner, reading)
    except UntidyLabels:
        reading = Reading(runner.columns(inspect_labels=True), labels_inspected=True)
        results = _fit_reading(runner, reading)
    named = {
        Study(outcome, None if level is None else reading.columns.level(level)): result
        for (outcome, level), result in results.items()
    }
    return {study: named[study] for study in sorted(named)}


def _fit_reading(runner: Runner, reading: Reading) -> dict[Study, Result]:
    options = reading.columns.options
    engine = (LazyEngine if options.engine == "lazy" else StreamingEngine)(runner)
    # A summary keeps the means and covariances of differences, and nothing of single units.
    is_linear = options.scale == "level" and options.trends == "additive"
    is_plain = options.errors == "sandwich" and ESTIMATORS[options.estimator].adjusts_only
    with ExitStack() as panels:
        call = _Call(runner, engine, panels if options.joint else None)
        results = _Attempt(call, reading, is_linear and is_plain and not options.joint).run()
        return _with_joint(results, call.passes, options) if options.joint else results


def _with_joint(
    results: dict[Study, Result], passes: dict[Study, Passes], options: Options
) -> dict[Study, Result]:
    fitted = {study: one for study in sorted(results) if isinstance(one := results[study], Fitted)}
    if options.cross_sections and options.cluster is None:
        readings = {(study.level, id(one.reading)) for study, one in fitted.items()}
        if len(readings) > len({study.level for study in fitted}):
            raise DesignError(
                f"{argument('joint')} cannot pair the rows of outcomes that have different "
                f"periods. Keep the periods that all have, or name a {argument('cluster')}."
            )
    # Studies are told apart by number, since a level may be a person's id.
    studies = {
        f"{number}": joint.Fitted(one.record, one.fit, passes[study])
        for number, (study, one) in enumerate(fitted.items())
    }
    records = joint.with_joint(studies, Memory.of(options).table).values()
    return results | {
        study: replace(one, record=record)
        for (study, one), record in zip(fitted.items(), records, strict=True)
    }


@dataclass(frozen=True, eq=False)
class _Call:
    runner: Runner
    engine: Engine
    open_panels: ExitStack | None
    """Where panels stay open until every study is fitted, if they must."""
    passes: dict[Study, Passes] = field(default_factory=dict)
    shared: dict[Any, dict[Hashable, Any]] = field(default_factory=lambda: defaultdict(dict))
    """By level."""


@dataclass(frozen=True, eq=False)
class _Attempt:
    call: _Call
    reading: Reading
    summarise: bool
    wanted: frozenset[Study] | None = None
    notices: tuple[Notice, ...] = ()
    levels_agree: bool = False
    """Whether the levels that are read are known to have the same periods."""

    @property
    def _options(self) -> Options:
        return self.reading.columns.options

    @property
    def _shares_levels(self) -> bool:
        return self._options.by is not None and not self.levels_agree

    def run(self) -> dict[Study, Result]:
        try:
            with ExitStack() as own:
                loading = self.call.engine.load(self.reading, self.summarise)
                found = self._fit_all((self.call.open_panels or own).enter_context(loading))
        except SharedIds:
            return replace(self, reading=replace(self.reading, ids_by_level=True)).run()
        except LevelsDiffer:
            return self._by_sets_of_periods()
        except PanelError as error:
            if self._shares_levels:
                return self._level_by_level()
            if self.wanted is None:
                raise
            return dict.fromkeys(self.wanted, error)
        results = {study: one for study, one in found.items() if not isinstance(one, _Attempt)}
        for attempt in dict.fromkeys(one for one in found.values() if isinstance(one, _Attempt)):
            wanted = frozenset(study for study, one in found.items() if one is attempt)
            results |= replace(attempt, wanted=wanted).run()
        return results

    def _fit_all(self, panel: Panel) -> dict[Study, Result | _Attempt]:
        """Studies that need another reading get an attempt, shared where it can be."""
        options, censuses = self._options, panel.censuses
        studies = self.wanted or censuses.studies
        faults.raise_row_faults(censuses.row_faults, options)
        if self._shares_levels:
            refusals.check_levels(options, len({study.level for study in censuses.studies}))
        if options.joint:
            joint.check_count(len(studies))
        rows = sum(int(one.counts.observed.sum()) for one in censuses.studies.values())
        notices = (*self.notices, *_unplaced(options, censuses.without_level))
        notices += tuple(Memory.of(options).notices(rows))
        noted, unsummarised = replace(self, notices=notices), replace(self, summarise=False)
        found: dict[Study, Result | _Attempt] = dict(noted._with_other_periods(panel))
        for study in (study for study in studies if study not in found):
            try:
                found[study] = noted._fit(panel, study)
            except NeedsEveryUnit:
                found[study] = unsummarised
            except FdidError as error:
                found[study] = _with_missing_levels(error, options, censuses.without_level)
        return found

    def _with_other_periods(self, panel: Panel) -> dict[Study, _Attempt]:
        """A level that lacks a period counts event time its own way. Alike ones share a scan."""
        if not self._shares_levels:
            return {}
        alike: dict[bytes, list[Study]] = {}
        for study in self.wanted or panel.censuses.studies:
            if (empty := panel.censuses.studies[study].counts.observed == 0).any():
                alike.setdefault(empty.tobytes(), []).append(study)
        attempts: dict[Study, _Attempt] = {}
        for studies in alike.values():
            attempts |= dict.fromkeys(studies, self._of_levels({study.level for study in studies}))
        return attempts

    def _fit(self, panel: Panel, study: Study) -> Result | _Attempt:
        census, passes = panel.censuses.studies[study], panel.passes(study)
        options, periods, empty = self._options, panel.periods, census.counts.observed == 0
        outcome = options.outcome[study.outcome]
        if empty.any() and len({one.level for one in panel.censuses.studies}) > 1:
            return self._of_levels({study.level})  # The empty periods may be the other levels'.
        refusals.check_outcome(options, periods, census, outcome)
        refusals.check_baseline(self.reading.columns, periods)
        if empty.any() and _is_in_the_way(empty, census, options):
            return self._without(periods, empty)
        fit = fit_study(
            self.reading.columns, periods, census, passes, self.call.shared[study.level]
        )
        self.call.passes.update({study: passes} if options.joint else {})
        return Fitted(
            record_of(fit, outcome, self.notices), fit, self.call.engine, self.reading, study
        )

    def _of_levels(self, levels: set[Any]) -> _Attempt:
        by, shares_ids = pl.col("by"), self.reading.ids_by_level and len(levels) > 1
        only = by == next(iter(levels)) if len(levels) == 1 else by.is_in(sorted(levels))
        reading = replace(
            self.reading, only=only, ids_by_level=shares_ids, one_level=len(levels) == 1
        )
        return replace(self, reading=reading, levels_agree=True)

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

    def _by_sets_of_periods(self) -> dict[Study, Result]:
        """With many levels, a scan for their periods costs far less than a first pass in vain."""
        noted, periods = self._with_levels()
        alike = defaultdict(set)
        for level, own in periods.items():
            alike[own].add(level)
        results: dict[Study, Result] = {}
        for levels in alike.values():
            attempt = noted._of_levels(levels)
            results |= replace(attempt, wanted=self._studies(levels), levels_agree=False).run()
        return results

    def _level_by_level(self) -> dict[Study, Result]:
        """A fault in one level's rows must not cost the others."""
        noted, periods = self._with_levels()
        results: dict[Study, Result] = {}
        for level in periods if self.wanted is None else {study.level for study in self.wanted}:
            results |= replace(noted, wanted=self._studies({level}))._of_levels({level}).run()
        return results

    def _with_levels(self) -> tuple[_Attempt, dict[Any, frozenset[Any]]]:
        """Each level's periods, and this attempt with a notice of the rows that have no level."""
        found = self.call.runner.reduce_rows(partial(_Levels.of, self.reading))
        if found is None:
            raise faults.no_rows()
        refusals.check_levels(self._options, len(found.periods))
        return replace(
            self, notices=tuple(_unplaced(self._options, found.nulls, "row"))
        ), found.periods

    def _studies(self, levels: set[Any]) -> frozenset[Study]:
        outcomes = range(len(self._options.outcome))
        return frozenset(Study(outcome, level) for outcome in outcomes for level in levels)


@dataclass(frozen=True)
class _Levels(Additive):
    periods: dict[Any, frozenset[Any]]
    nulls: int

    @classmethod
    def of(cls, reading: Reading, source: pl.LazyFrame) -> _Levels:
        casts = {role: reading.columns.casts[role] for role in ("by", "time")}
        pairs = source.select(**casts).group_by("by", "time").len()
        levels = pairs.group_by("by").agg("time", pl.col("len").cast(pl.Int64).sum())
        rows = collect(levels.head(refusals.MOST_LEVELS + 2)).rows()
        periods = {level: frozenset(times) for level, times, _ in rows if level is not None}
        return cls(periods, sum(count for level, _, count in rows if level is None))


def _is_in_the_way(empty: Mask, census: Census, options: Options) -> bool:
    """Whether an empty period costs units or cohorts, and not just its own event times."""
    if options.balance == "drop" or census.counts.tally[faults.LEFT_OUT, UNKNOWN_DATE]:
        return True
    code = GroupCode.of(options, len(empty))
    cohorts = (
        cohort for group in census.groups if (cohort := int(code.adoption(group))) < len(empty)
    )
    return any(empty[base] for cohort in cohorts if (base := cohort + options.reference) >= 0)


def _with_missing_levels(error: FdidError, options: Options, without_level: int) -> FdidError:
    if not (without_level and isinstance(error, refusals.NoControls)):
        return error
    amount = counted(without_level, refusals.draws_noun(options))
    return DesignError(
        f"There are no controls in this level. Column {options.by!r} is missing for {amount}: if "
        "those are the controls, they have no level, and so are in no study. Give them levels, or "
        f"repeat their rows for each level. Otherwise: {spelled(error)}"
    )


def _unplaced(options: Options, count: int, noun: str | None = None) -> list[Notice]:
    if not count:
        return []
    amount = counted(count, noun or refusals.draws_noun(options))
    return [Notice("no_level", f"Column {options.by!r} is missing for {amount}, in no study.")]

"""``min_cell=k``: records in which no count is from 1 to k - 1, nor any difference of two.

Cells under k never entered the fit. What is left to do here changes no estimate or covariance.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TypeVar

import numpy as np

from fdid_polars.base.arrays import Floats, frozen
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, either, listed
from fdid_polars.base.record import USED, Cohort, Record, SampleCount, TreatedWeight
from fdid_polars.estimate.fit import Fit
from fdid_polars.estimate.rare_levels import with_small_base, withheld_regressors

_Count = TypeVar("_Count", int, None, int | None)
_HEADCOUNT = re.compile(r"(?<!than )(?<![\d,.])\d[\d,]* ((?:treated |control )?(?:unit|row))s?\b")
"""As ``counted`` writes it. "Fewer than 10 units" is a bound, and stays."""


def without_small_counts(studies: Sequence[tuple[Record, Fit]], fewest: int) -> list[Record]:
    """For the outcomes of one population, whose counts a reader can subtract from each other."""
    records = [record for record, _ in studies]
    gaps = [gap for record, fit in studies for gap in _gaps_within(record, fit)]
    gaps += [gap for pair in combinations(records, 2) for gap in _gaps_between(*pair)]
    rounds = any(0 < abs(gap) < fewest for gap in gaps)
    return [_Screen(fit, fewest, rounds).study(record) for record, fit in studies]


def without_headcounts(notice: Notice) -> Notice:
    """The counts that are safe to show are in the study's sample."""
    texts = (_HEADCOUNT.sub(r"some \1s", text) for text in (notice.text, notice._command_text))
    return Notice(notice.code, either(*texts), _detail=notice._detail)


def _gaps_within(record: Record, fit: Fit) -> list[int]:
    """The sizes of the sets of units that a study's counts tell apart."""
    gaps = [round(units) for units in fit.study.units_by_group.values()]
    controls = [count for cohort in record.cohorts for count in cohort.controls]
    if fit.layout.design.cross_sections:  # Each period has other rows, so few cells overlap.
        return gaps + (_steps(controls) if fit.layout.options.controls != "never" else [])
    for cohort, sums in zip(record.cohorts, fit.cohorts, strict=True):
        treated = round(sum(sums.units_by_group.get(arm, 0) for arm in sums.curve.arms))
        units = cohort.record.n_units or 0
        gaps += [*_steps([*cohort.treated, treated]), (record.n_units or 0) - units]
        controls.append(units - treated)
    return gaps + _steps(controls)


def _gaps_between(one: Record, other: Record) -> list[int]:
    theirs = _counts(other)
    return [count - theirs[name] for name, count in _counts(one).items() if name in theirs]


def _counts(record: Record) -> dict[object, int]:
    counts: dict[object, int] = {row.reason: row.units or 0 for row in record.sample}
    counts["observations"] = record.n_observations or 0
    for cohort in record.cohorts:
        for side in ("treated", "controls"):
            cells = zip(cohort.record.event_time.tolist(), getattr(cohort, side), strict=True)
            counts |= {(cohort.period, side, time): count for time, count in cells}
    return counts


def _steps(counts: Iterable[int]) -> list[int]:
    return [int(step) for step in np.diff(sorted({0, *counts}))]


@dataclass(frozen=True, eq=False)
class _Screen:
    fit: Fit
    fewest: int
    rounds: bool
    """Whether counts are rounded down to multiples of ``fewest``, as their differences then are."""

    def study(self, record: Record) -> Record:
        regressors, cells = self.fit.layout.columns.regressors, self.fit.cells
        names = np.array([one.name for one in regressors], dtype=object)
        withheld = withheld_regressors(cells)
        pathless = (withheld | with_small_base(cells)) if record.paths else withheld
        notices = self._notices([regressors[place].role for place in np.flatnonzero(pathless)])
        assert record.treated_weight is not None
        scale = float(record.treated_weight.total.sum())

        def screened(own: Record) -> Record:
            return replace(
                self._with_counts(own),
                notices=(*map(without_headcounts, own.notices), *notices),
                balance=tuple(row for row in own.balance if row.covariate not in names[withheld]),
                paths=tuple(path for path in own.paths if path.name not in names[pathless]),
                treated_weight=own.treated_weight and _rescaled(own.treated_weight, scale),
            )

        cohorts = (self._cohort(one, screened(one.record)) for one in record.cohorts)
        return replace(screened(record), cohorts=tuple(cohorts))

    def _cohort(self, cohort: Cohort, record: Record) -> Cohort:
        return replace(
            cohort,
            share=frozen(cohort.share.round(2)),
            treated=tuple(map(self._rounded, cohort.treated)),
            controls=tuple(map(self._rounded, cohort.controls)),
            record=record,
        )

    def _with_counts(self, record: Record) -> Record:
        small, df, joint = record.small_sample, record.df, record.joint
        if self.rounds and not self.fit.is_clustered:
            if self.fit.layout.options.errors == "sandwich":
                df = max(self._rounded(record.n_units or 0) - 1, 1)
            if small is not None:
                sides = self._levelled(small.treated), self._levelled(small.controls)
                small = replace(small, treated=sides[0], controls=sides[1])
        if self.rounds and joint is not None and not joint.clustered:
            partners = joint.partners.items()
            rounded = {name: replace(one, draws=self._rounded(one.draws)) for name, one in partners}
            joint = replace(joint, partners=rounded)
        return replace(
            record,
            df=df,
            n_units=self._rounded(record.n_units),
            n_clusters=record.n_clusters if (record.n_clusters or 0) >= self.fewest else None,
            n_observations=self._rounded(record.n_observations),
            sample=tuple(map(self._row, record.sample)),
            small_sample=small,
            range_counts=None,
            joint=joint,
        )

    def _row(self, row: SampleCount) -> SampleCount:
        """Missing outcomes go uncounted: a cohort less them is the cell that was left out."""
        is_shown = row.status == USED[0] or (row.units or 0) >= self.fewest
        return row._replace(units=self._rounded(row.units) if is_shown else None, observations=None)

    def _rounded(self, count: _Count) -> _Count:
        return count - count % self.fewest if count is not None and self.rounds else count

    def _levelled(self, effective: Floats) -> Floats:
        """Effective counts that lie close together all take the least of them."""
        levelled, floor = effective.copy(), -np.inf
        for count in np.unique(effective[effective > 0]):
            floor = count if count - floor >= self.fewest - 1e-6 else floor
            levelled[effective == count] = floor
        return frozen(levelled)

    def _notices(self, withheld_roles: list[str]) -> list[Notice]:
        rule, notices = argument("min_cell", self.fewest), []
        if self.rounds:
            text = (
                f"With {rule}, counts are rounded down to multiples of {self.fewest}, because "
                "exact ones would differ by less. Estimates and standard errors are not affected."
            )
            notices.append(Notice("counts_rounded", text))
        if withheld_roles:
            names = [self.fit.layout.options.roles[role] for role in dict.fromkeys(withheld_roles)]
            text = (
                f"With {rule}, balance rows and covariate paths are withheld for rare levels of "
                f"{listed(names)}. The estimate still adjusts for them."
            )
            notices.append(Notice("levels_withheld", text))
        return notices


def _rescaled(weight: TreatedWeight, scale: float) -> TreatedWeight:
    """Without weights W(e) is a count. Only its proportions are ever needed."""
    return TreatedWeight(
        frozen(weight.total / scale), frozen(weight.cross / scale), frozen(weight.square / scale**2)
    )

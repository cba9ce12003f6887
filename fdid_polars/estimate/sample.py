"""Who was left out and why, and what else the data alone give cause to say."""

from __future__ import annotations

from collections import Counter

from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, counted, joined
from fdid_polars.base.record import USED, SampleCount
from fdid_polars.design.eligibility import LATE
from fdid_polars.design.groups import NEVER
from fdid_polars.design.treatment import UNKNOWN_DATE
from fdid_polars.estimate.fit import Fit
from fdid_polars.estimate.influence import AT_RISK, SEEN, TREATED_AT_RISK
from fdid_polars.estimate.refusals import draws_noun
from fdid_polars.io import faults
from fdid_polars.io.adoption_notices import adoption_notices

_UNPAIRED = "not observed at both a reference period and another period of the window"
_OUTSIDE = "in a period outside the window"
_NOT_AT_RISK = "not at risk in the reference period"
_NO_TREATED = "no treated unit in its stratum"
_NOT_NEEDED = "a control for no cohort in the estimate"
_MANY_UNMATCHED = 0.05


class Sample:
    def __init__(self, fit: Fit) -> None:
        self._fit, self._layout, self._tally = fit, fit.layout, fit.census.counts.tally
        self._options = fit.layout.options
        self._control = "control"
        if self._options.trends == "multiplicative":
            self._control = "control with a non-zero outcome at the reference"
        self._no_control = f"treated, with no {self._control} in its stratum"
        self._by_design = {_OUTSIDE, _NOT_AT_RISK, self._no_control, _NO_TREATED, _NOT_NEEDED}
        """Reasons that follow from what was asked for, or that have a notice of their own."""
        self._left_out = Counter(
            {
                why: count
                for (kind, why), count in sorted(self._tally.items())
                if kind == faults.LEFT_OUT
            }
        )
        pools = self._layout.pools
        serving = set(pools.filter(pools["arm"].is_in(fit.cells.arms))["group"])
        for group in sorted(self._layout.groups):
            self._left_out.update(self._unused(group, group in serving))

    def rows(self) -> list[SampleCount]:
        rows = [SampleCount(*USED, round(sum(self._fit.study.units_by_group.values())))]
        rows += [SampleCount("left out", why, count) for why, count in (+self._left_out).items()]
        if (still_used := self._unmatched - self._left_out[self._no_control]) > 0:
            reason = f"{self._no_control}, but used as a control for an earlier cohort"
            rows.append(SampleCount("unmatched", reason, still_used))
        if missing := self._tally[faults.MISSING_OUTCOMES]:
            rows.append(SampleCount("missing", "unit-periods without an outcome", None, missing))
        return rows

    def notices(self) -> list[Notice]:
        layout, options = self._layout, self._options
        return [
            *layout.columns.notices,
            *faults.varying_notices(self._tally, options),
            *self._late_notices(),
            *adoption_notices(self._tally, layout.periods, options),
            *self._gap_notices(),
            *self._left_out_notices(),
            *self._lacking_notices(),
            *self._unmatched_notices(),
        ]

    def _unused(self, group: int, serves: bool) -> dict[str, int]:
        """Why a group's units are in no cell."""
        layout, options, fit = self._layout, self._options, self._fit
        units, used = layout.groups[group].units, round(fit.study.units_by_group.get(group, 0))
        arm = layout.code.group(layout.cohort(group)) if layout.design.triple else group
        if (why := fit.solution.selection.left_out.get(int(arm))) is not None:
            self._by_design.add(reason := f"cohort {layout.label(group)} {why}")
            return {reason: units - used}
        if layout.cohort(group) == NEVER and options.controls in ("last", "later"):
            reason = f"never treated, and controls={options.controls!r}"
            self._by_design |= {reason} if options.controls == "later" else set()
            return {reason: units}
        if not serves:
            return {_NOT_NEEDED: units}
        seen, at_risk = (max(self._marked(mark, group), used) for mark in (SEEN, AT_RISK))
        return {
            _OUTSIDE if options.cross_sections else _UNPAIRED: units - seen,
            _NOT_AT_RISK: seen - at_risk,
            self._no_control if group in fit.cells.arms else _NO_TREATED: at_risk - used,
        }

    def _marked(self, mark: str, group: int) -> int:
        return round(self._fit.scored.marks.get((mark, group), 0))

    @property
    def _unmatched(self) -> int:
        """Treated units that only lack a control in their stratum."""
        if not self._options.is_stratified:
            return 0
        return self._treated_at_risk - sum(
            round(cohort.units_by_group.get(arm, 0))
            for cohort in self._fit.cohorts
            for arm in cohort.curve.arms
        )

    @property
    def _treated_at_risk(self) -> int:
        return sum(self._marked(TREATED_AT_RISK, arm) for arm in self._fit.cells.arms)

    def _unmatched_notices(self) -> list[Notice]:
        if not self._unmatched or self._unmatched < _MANY_UNMATCHED * self._treated_at_risk:
            return []
        part = "" if self._options.min_cell else f" ({self._unmatched / self._treated_at_risk:.0%})"
        text = (
            f"{counted(self._unmatched, 'treated unit')}{part} have no {self._control} in their "
            "stratum, and are left out. The effect is that on the others; coarser strata would "
            "keep more."
        )
        return [Notice("unmatched_treated", text)]

    def _late_notices(self) -> list[Notice]:
        return [
            Notice(
                "read_after_reference",
                f"For {counted(count, 'unit')}, the value of {self._options.subject(role)} was "
                "read after their reference period. If treatment moves it, the estimate is biased; "
                f"{argument('baseline', 'reference')} reads it in time.",
            )
            for (kind, role), count in sorted((+self._tally).items())
            if kind == LATE
        ]

    def _gap_notices(self) -> list[Notice]:
        if self._options.spacing != "observed" or not (gap := self._layout.periods.first_gap()):
            return []
        text = (
            f"Periods are uneven: there is a gap between {gap[0]} and {gap[1]}. Event time counts "
            f"observed periods; for one start date, {argument('spacing', 'calendar')} keeps true "
            "distances."
        )
        return [Notice("uneven_periods", text)]

    def _left_out_notices(self) -> list[Notice]:
        options, notices = self._options, []
        lost = [
            f"{counted(count, draws_noun(options))} ({reason})"
            for reason, count in (+self._left_out).items()
            if reason not in self._by_design
        ]
        if lost:
            notices.append(Notice("units_left_out", f"Left out: {joined(lost)}."))
        if unknown := self._left_out[UNKNOWN_DATE]:
            start = "first 1" if options.switching is None else "first change"
            text = (
                f"The date of treatment is unknown for {counted(unknown, 'unit')}: column "
                f"{options.treatment!r} has no value in the period before their {start}. They are "
                f"left out; if you know their dates, give all dates as {argument('first_treated')}."
            )
            notices.append(Notice("unknown_date", text))
        return notices

    def _lacking_notices(self) -> list[Notice]:
        counts = self._fit.census.counts.lacking
        lacking = [
            f"{counted(int(counts[period]), 'unit')} in {self._layout.periods.label(period)}"
            for period in sorted(set(self._fit.cells.table["base"]))
            if counts[period]
        ]
        if not lacking:
            return []
        values = "A covariate, the stratum" if self._options.strata else "A covariate"
        text = (
            f"{values} or the weight is missing for {joined(lacking)}. With "
            f"{argument('baseline', 'reference')}, they are not in the cells that start from there."
        )
        return [Notice("units_left_out", text)]

"""The streaming engine's units: ``design``'s rules of who takes part, applied to a block."""

from __future__ import annotations

import secrets
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdid_polars.base.arrays import Array, Floats, Keys, Mask, multiplied
from fdid_polars.base.keys import id_keys, mix
from fdid_polars.design import eligibility, treatment
from fdid_polars.design.groups import GroupCode
from fdid_polars.design.treatment import Treatment
from fdid_polars.estimate.census import Counts, Study
from fdid_polars.io import faults
from fdid_polars.io.rows import Reading
from fdid_polars.kernels.block import Block
from fdid_polars.kernels.histories import Histories
from fdid_polars.kernels.units import Units
from fdid_polars.steps.columns import paired
from fdid_polars.steps.members import CLUSTER_CODE, STRATUM

_Undoubted = dict[bytes, Array]
"""The adoption periods of sets of dates that raised no doubt. Levels mostly have the same ones."""


def units_of(block: Block, reading: Reading, keyed: bool) -> Iterator[tuple[Study, Units, Counts]]:
    """``keyed`` gives each unit its own key."""
    undoubted: _Undoubted = {}
    for level, own in block.by_level():
        shared = _Shared.of(own, reading, keyed, undoubted)
        for place, role in enumerate(reading.columns.options.outcome_roles):
            yield Study(place, level), *shared.with_outcome(own.cells[role])


@dataclass(frozen=True, eq=False)
class _Shared:
    """What does not depend on the outcome."""

    block: Block
    reading: Reading
    units: Units
    keep: Mask
    ended: Mask | None
    tally: faults.Tally

    @classmethod
    def of(cls, block: Block, reading: Reading, keyed: bool, undoubted: _Undoubted) -> _Shared:
        options, tally = reading.columns.options, Counter[tuple[str, str]]()
        history = Histories(block.cells, len(block.periods))
        treated = _treatment(block, history, reading, tally, undoubted)
        adoption, values = np.ravel(treated.adoption), _values(block, reading, history)

        def lacks(role: str) -> Mask:
            held = block.values.get(role)
            if role == "cluster":
                return block.lacks_cluster
            return np.asarray(
                np.isnan(block.cells[role]).all(axis=1) if held is None else np.isnan(held)
            )

        weightless: Any = False if block.weightless is None else block.weightless
        if options.cross_sections and options.weights is not None:
            weightless = block.values["weight"] == 0
        unfit = eligibility.unfit_units(options, lacks, weightless, treated)
        keep = _leave_out(block, np.ones(len(adoption), dtype=bool), unfit, tally)
        _count_doubts(block, reading, adoption, keep, tally)

        variant = treated.falls if "eligible" not in block.values else block.values["eligible"] == 0
        code = GroupCode.of(options, len(block.periods))
        group = code.group(
            adoption, None if variant is None else np.ravel(variant).astype(np.int64)
        )
        cluster = _clusters(block, values)
        if STRATUM in values and "cluster" in block.values and cluster is not None:
            values[CLUSTER_CODE] = (cluster / 2.0**64)[:, None]
        units = Units(
            outcome=block.cells["y0"],
            group=group if block.period is None else code.in_period(group, block.period),
            complete=keep,
            values=values,
            cluster=cluster,
            identity=_identities(block, reading, len(group)) if keyed else None,
            count=block.count,
        )
        return cls(block, reading, units, keep, treated.ended, tally)

    def with_outcome(self, outcome: Floats) -> tuple[Units, Counts]:
        block, tally, options = self.block, self.tally.copy(), self.reading.columns.options
        gaps, observed = _gaps(outcome)
        if block.period is not None:
            weighs = block.values["weight"] != 0 if options.weights is not None else True
            observed = np.bincount(block.period, (gaps == 0) & weighs, len(block.periods)).astype(
                float
            )
        keep = _leave_out(block, self.keep, eligibility.unfit_for_outcome(options, gaps > 0), tally)
        tally[faults.MISSING_OUTCOMES] += int(gaps[keep].sum(dtype=float))
        repeated = int(np.count_nonzero(gaps < outcome.shape[1] - 1))
        if self.ended is not None and self.ended.any():
            outcome = np.where(self.ended, np.nan, outcome)
            gaps = _gaps(outcome)[0]
        units = replace(self.units, outcome=outcome, complete=gaps == 0).where(keep)
        lacking = np.zeros(len(block.periods))
        if options.follows_cohort and (roles := self.reading.baseline_roles):
            lacks = np.any([np.isnan(units.values[role]) for role in roles], axis=0)
            lacking += (lacks & ~np.isnan(units.outcome)).sum(axis=0)
        return units, Counts(tally, observed, repeated, lacking)


def _treatment(
    block: Block, history: Histories, reading: Reading, tally: faults.Tally, undoubted: _Undoubted
) -> Treatment:
    columns, options = reading.columns, reading.columns.options
    if "switching" in block.cells:
        return treatment.of_switches(history, history.periods, options.reference)
    if "treated" in block.cells:
        found = treatment.of_indicator(history, history.periods)
        if np.any(found.relapses):
            assert block.ids is not None
            raise faults.switches_off(options, block.ids[int(np.argmax(found.relapses))])
        if np.any(found.unsettled):
            outcomes = [block.cells[role][found.unsettled] for role in options.outcome_roles]
            tally[faults.NULL, "treated"] += int((~np.isnan(outcomes).all(axis=0)).sum())
        return found
    if columns.start is None:
        dates = block.values["adoption"]
    else:
        dates = treatment.date_of_dose(block.values["dose"], columns.start)
    distinct = np.unique(dates)
    place = np.searchsorted(distinct, dates)
    if (adoption := undoubted.get(distinct.tobytes())) is None:
        units = np.bincount(place, block.count).astype(np.int64)
        adoption, doubts = treatment.of_dates(distinct, units, block.periods, options)
        tally.update(doubts)
        if not doubts.total():
            undoubted[distinct.tobytes()] = adoption
    return treatment.of_period(adoption.take(place))


def _values(block: Block, reading: Reading, history: Histories) -> dict[str, Array]:
    values = {
        role: block.cells[role] if role in block.cells else block.values[role][:, None]
        for role in (*reading.baseline_roles, "dose", "at_risk", "switching")
        if role in block.cells or role in block.values
    }
    if "switching" in values:
        first = history.first_value("switching") + 0.0
        values[STRATUM] = paired(values[STRATUM], first) if STRATUM in values else first
        values["switching"] = _narrowed(values["switching"])
    return values


def _narrowed(amounts: Floats) -> Array:
    """Small whole numbers in a byte each. A missing one needs no mark: its outcome is not used."""
    small = amounts.astype(np.int8)
    if (small == amounts).all() or ((small == amounts) | np.isnan(amounts)).all():
        return small if small.min() >= -64 and small.max() < 64 else amounts
    return amounts


def _clusters(block: Block, values: dict[str, Array]) -> Keys | None:
    """Without clusters of their own, units may yet be clustered by stratum."""
    if "cluster" in block.values:
        return block.values["cluster"].view(np.uint64)
    return (
        mix(np.fmax.reduce(values[STRATUM], axis=1).view(np.uint64)) if STRATUM in values else None
    )


def _identities(block: Block, reading: Reading, size: int) -> Keys:
    if block.ids is not None:
        return id_keys(reading.own_ids(block.ids))
    # Rows of cross-sections have no id. Any keys will do that differ, and that all outcomes share.
    return mix(np.arange(size, dtype=np.uint64) + np.uint64(secrets.randbits(63)))


def _count_doubts(
    block: Block, reading: Reading, adoption: Array, keep: Mask, tally: faults.Tally
) -> None:
    options, baseline = reading.columns.options, reading.baseline_period(block.periods)
    tally.update({(faults.VARYING, role): int(own.sum()) for role, own in block.varies.items()})
    if (strata := block.cells.get(STRATUM)) is not None:
        changes = np.fmin.reduce(strata, axis=1) < np.fmax.reduce(strata, axis=1)
        tally[faults.VARYING, STRATUM] += int(changes.sum())
    read_in = block.read_in if baseline is None else dict.fromkeys(reading.baseline_roles, baseline)
    for role, period in read_in.items():
        late = keep & eligibility.is_read_late(period, adoption, options)
        tally[eligibility.LATE, role] += int(late.sum())


def _gaps(outcome: Floats) -> tuple[Array, Floats]:
    """Each unit's missing outcomes, and each period's observed ones."""
    size, width = outcome.shape
    if not np.isnan(outcome.max(initial=0)):
        return np.zeros(size), np.full(width, float(size))
    missing = np.isnan(outcome).astype(np.float32)  # BLAS sums short rows faster than numpy.
    by_period = multiplied(np.ones(size, dtype=np.float32), missing)
    return multiplied(missing, np.ones(width, dtype=np.float32)), size - by_period.astype(float)


def _leave_out(block: Block, keep: Mask, unfit: dict[str, Any], tally: faults.Tally) -> Mask:
    for reason, found in unfit.items():
        if np.any(found):
            tally[faults.LEFT_OUT, reason] += block.counted(keep & np.ravel(found))
            keep = keep & ~np.ravel(found)
    return keep

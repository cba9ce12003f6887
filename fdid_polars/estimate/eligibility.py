"""From a block as it was read to the units of each study, counting who is left out and why."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fdid_polars.base.additive import Additive
from fdid_polars.base.arrays import Array, Floats, Mask
from fdid_polars.estimate.adoption import groups_of
from fdid_polars.io import faults
from fdid_polars.io.columns import Columns
from fdid_polars.kernels.block import Block, is_unset
from fdid_polars.kernels.keys import id_keys
from fdid_polars.kernels.units import Units

NO_OUTCOME = "no outcome"


class Study(NamedTuple):
    outcome: int
    level: Any = None
    """Of ``by``, as it was read."""


@dataclass(frozen=True, eq=False)
class Counts(Additive):
    tally: faults.Tally
    observed: Floats
    """Outcomes by period, before anyone is left out."""
    repeated: int
    """Units with an outcome in several periods."""
    lacking: Floats
    """By period, units that have an outcome there but not every covariate and weight."""


def eligible(
    block: Block, columns: Columns, keyed: bool = False
) -> Iterator[tuple[Study, Units, Counts]]:
    """``keyed`` gives units their own keys where there are no clusters."""
    for level, own in block.by_level():
        shared, keep, tally = _shared(own, columns, keyed)
        for place, role in enumerate(columns.options.outcome_roles):
            units, counts = _with_outcome(own, own.cells[role], shared, keep, tally.copy(), columns)
            yield Study(place, level), units, counts


def _shared(block: Block, columns: Columns, keyed: bool) -> tuple[Units, Mask, faults.Tally]:
    """What does not depend on the outcome."""
    options, values = columns.options, block.values
    tally: faults.Tally = Counter()
    tally.update({(faults.VARYING, role): int(own.sum()) for role, own in block.varies.items()})
    group, misplaced = groups_of(block, columns, tally)

    def dated(role: str) -> Floats:
        return block.cells[role] if role in block.cells else values[role][:, None]

    unfit = {} if block.weightless is None else {faults.ZERO_WEIGHT: block.weightless}
    for role in faults.required_roles(options):
        missing = is_unset(values[role]) if role in values else np.isnan(dated(role)).all(axis=1)
        unfit[faults.missing_reason(options, role)] = np.asarray(missing)
    if options.cross_sections and options.weights is not None:
        unfit[faults.ZERO_WEIGHT] = values["weight"] == 0
    keep = np.ones(len(group), dtype=bool)
    for reason, found in (unfit | misplaced).items():
        keep = _leave_out(block, keep, found, reason, tally)

    regressors = [
        dated(one.role) if one.code is None else _dummy(dated(one.role), one.code)
        for one in columns.regressors
    ]
    key = values["cluster"].view(np.uint64) if "cluster" in values else None
    units = Units(
        block.cells["y0"],
        group,
        keep,
        np.stack(regressors, axis=2) if regressors else None,
        dated("weight") if "weight" in values or "weight" in block.cells else None,
        values.get("dose"),
        id_keys(block.ids) if key is None and keyed and block.ids is not None else key,
        block.count,
        block.period,
    )
    return units, keep, tally


def _with_outcome(
    block: Block, outcome: Floats, shared: Units, keep: Mask, tally: faults.Tally, columns: Columns
) -> tuple[Units, Counts]:
    size, width = outcome.shape
    periods, lacking = len(block.periods), np.zeros(len(block.periods))
    gaps: Array = np.zeros(size)
    observed = np.full(width, float(size))
    if np.isnan(outcome.max(initial=0)):  # BLAS sums short rows several times faster than numpy.
        missing = np.isnan(outcome).astype(np.float32)
        gaps = missing @ np.ones(width, dtype=np.float32)
        observed -= np.ones(size, dtype=np.float32) @ missing
    if block.period is not None:
        weighs = True if shared.weight is None else shared.weight[:, 0] != 0
        observed = np.bincount(block.period, (gaps == 0) & weighs, periods)
        keep = _leave_out(block, keep, gaps > 0, NO_OUTCOME, tally)
    elif columns.options.balance == "drop":
        keep = _leave_out(block, keep, gaps > 0, faults.INCOMPLETE, tally)
    tally[faults.MISSING_OUTCOMES] += int(gaps[keep].sum(dtype=float))
    units = replace(shared, outcome=outcome, complete=gaps == 0).where(keep)
    dated = [one for one in (units.weight, units.regressors) if one is not None]
    if dated and dated[0].shape[1] > 1:
        lacks = np.any([np.isnan(np.atleast_3d(one)).any(axis=2) for one in dated], axis=0)
        lacking += (lacks & ~np.isnan(units.outcome)).sum(axis=0)
    return units, Counts(tally, observed, int(np.count_nonzero(gaps < width - 1)), lacking)


def _dummy(codes: Floats, code: int) -> Floats:
    return np.where(np.isnan(codes), np.nan, codes == code)


def _leave_out(block: Block, keep: Mask, unfit: Mask, reason: str, tally: faults.Tally) -> Mask:
    tally[faults.LEFT_OUT, reason] += block.counted(keep & unfit)
    return keep & ~unfit

"""Each unit's group, from whichever column says who is treated."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Ints, Mask
from fdid_polars.io import faults
from fdid_polars.io.adoption_notices import adoption_tally
from fdid_polars.io.columns import Columns
from fdid_polars.io.placing import Placed
from fdid_polars.kernels.block import Block
from fdid_polars.kernels.long_to_wide import UNKNOWN
from fdid_polars.lazy import design

UNKNOWN_DATE = "date of treatment unknown"


def groups_of(block: Block, columns: Columns, tally: faults.Tally) -> tuple[Ints, dict[str, Mask]]:
    """Also gives the units that have no place in the design, by reason."""
    if "treated" in block.cells:
        return _from_switches(block, columns, tally)
    periods, options = block.periods, columns.options
    if columns.start is None:
        adoption = block.values["adoption"]
    else:
        adoption = np.where(np.abs(block.values["dose"]) > 0, columns.start, np.inf)
    dates = np.unique(adoption)
    place = np.searchsorted(dates, adoption)
    placed = Placed.of(dates, periods)
    effective = placed.effective(options.partial_period).tobytes()
    groups = _groups_of_dates(effective, periods.keys.tobytes(), periods.axis.scale == "number")
    units = np.bincount(place, block.count).astype(np.int64)
    tally.update(adoption_tally(placed, units, groups, options))
    group = groups.take(place)
    return group, {faults.ALREADY_TREATED: group == 0}


@lru_cache(maxsize=8)  # Most blocks have the same few dates.
def _groups_of_dates(dates: bytes, periods: bytes, numbers: bool) -> Ints:
    adoption, keys = (pl.lit(pl.Series(np.frombuffer(one))) for one in (dates, periods))
    return pl.select(design.group_of(adoption, keys, pl.lit(numbers))).to_series().to_numpy()


def _from_switches(
    block: Block, columns: Columns, tally: faults.Tally
) -> tuple[Ints, dict[str, Mask]]:
    states, never = block.cells["treated"], block.periods.never
    on, off = states == 1, states == 0
    group = np.where(on.any(axis=1), on.argmax(axis=1), never)
    last_off = np.where(off.any(axis=1), never - 1 - off[:, ::-1].argmax(axis=1), -1)
    if (relapses := last_off > group).any():
        assert block.ids is not None
        raise faults.switches_off(columns.options, block.ids[int(relapses.argmax())])
    # Treatment lasts, so a null is settled by a later 0 or an earlier 1.
    if (unsettled := states == UNKNOWN).any():
        unsettled &= (group == never)[:, None] & (np.arange(never) > last_off[:, None])
        outcomes = [block.cells[role][unsettled] for role in columns.options.outcome_roles]
        tally[faults.NULL, "treated"] += int((~np.isnan(outcomes).all(axis=0)).sum())
    adopts = group < never
    return group, {
        faults.ALREADY_TREATED: adopts & (last_off < 0),
        UNKNOWN_DATE: adopts & (last_off < group - 1),
    }

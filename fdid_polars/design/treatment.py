"""Each unit's adoption period, from whichever column says who is treated."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Floats, Ints
from fdid_polars.design.groups import NEVER, adoption_period, steps_after
from fdid_polars.io import faults
from fdid_polars.io.adoption_notices import adoption_tally
from fdid_polars.io.periods import Periods
from fdid_polars.io.placing import Placed
from fdid_polars.spec.options import Options
from fdid_polars.steps.columns import Column, greatest, indicator, least, where
from fdid_polars.steps.members import History

UNKNOWN_DATE = "date of treatment unknown"


@dataclass(frozen=True, eq=False)
class Treatment:
    """Columns by unit, but for ``unsettled`` and ``ended``, which are by unit and period."""

    adoption: Column
    misplaced: dict[str, Column] = field(default_factory=dict)
    """The units that have no place in the design, by reason."""
    falls: Column | None = None
    relapses: Column = False
    unsettled: Column = False
    """Periods whose missing 0 or 1 would decide whether the unit is ever treated."""
    ended: Column | None = None
    """Periods whose outcome is not used."""


def of_dates(
    dates: Floats, units: Ints, periods: Periods, options: Options
) -> tuple[Ints, faults.Tally]:
    """The adoption period of each distinct date, and a count of the doubts about them."""
    placed = Placed.of(dates, periods)
    keys = placed.effective(options.partial_period)
    arrays = (one.tobytes() for one in (keys, periods.keys, *periods.on_even_scale(keys)))
    adoption = _adoption_periods(
        *arrays, periods.axis.scale == "number", options.partial_period == "untreated"
    )
    return adoption, adoption_tally(
        placed, units, np.where(adoption == NEVER, -1, adoption), options
    )


def date_of_dose(dose: Column, start: float) -> Column:
    """With one start date, a unit without any dose is never treated."""
    return where(abs(dose) > 0, start, np.inf)


def of_period(adoption: Column) -> Treatment:
    return Treatment(adoption, {faults.ALREADY_TREATED: adoption == 0})


def of_indicator(history: History, periods: int) -> Treatment:
    """``treated=``: 0 until treatment starts, and 1 from then on."""
    first_on = history.first(history["treated"] == 1)
    last_off = history.last(history["treated"] == 0)
    adopts = first_on < periods
    return Treatment(
        adoption=where(adopts, first_on, NEVER),
        misplaced={
            faults.ALREADY_TREATED: adopts & (last_off < 0),
            UNKNOWN_DATE: adopts & (last_off < first_on - 1),
        },
        relapses=last_off > first_on,
        # Treatment lasts, so a missing value is settled by a later 0 or an earlier 1.
        unsettled=history.is_missing("treated") & ~adopts & (history.period > last_off),
    )


def of_switches(history: History, periods: int, reference: int) -> Treatment:
    """``switching=``, after de Chaisemartin and D'Haultfoeuille.

    A unit adopts when the column first leaves its first value. Its rows end once the column has
    been both above and below that value, since the two effects would then cancel.
    """
    amount, first_value = history["switching"], history.first_value("switching")
    first_rise = history.first(amount > first_value)
    first_fall = history.first(amount < first_value)
    first_switch = least(first_rise, first_fall)
    switches = first_switch < periods
    last_before = history.last((amount == first_value) & (history.period < first_switch))
    # With the usual reference such a unit lacks that period, and so is only ever a control.
    undated = switches & (last_before < first_switch - 1) & (reference < -1)
    crossed = history.period >= greatest(first_rise, first_fall)
    return Treatment(
        adoption=where(switches, first_switch, NEVER),
        misplaced={UNKNOWN_DATE: undated},
        falls=indicator(first_fall < first_rise),
        ended=crossed | history.is_missing("switching"),
    )


@lru_cache(maxsize=8)  # Most blocks have the same few dates.
def _adoption_periods(
    dates: bytes,
    periods: bytes,
    even_dates: bytes,
    even_periods: bytes,
    numbers: bool,
    rounded_up: bool,
) -> Ints:
    def column(values: bytes) -> pl.Expr:
        return pl.lit(pl.Series(np.frombuffer(values)))

    late = steps_after(column(even_dates), column(even_periods), rounded_up=rounded_up)
    adoption = adoption_period(column(dates), column(periods), pl.lit(numbers), late)
    return pl.select(adoption).to_series().to_numpy()

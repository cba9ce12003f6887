"""The tables of a design: its cells, and which groups are on which side of each.

A ``cohort`` is an adoption period whose effects are estimated. An ``arm`` is a cohort's treated
group: one, or where treatment can fall, one for each direction. A cell is an arm in a period.
"""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from fdid_polars.design.groups import NEVER
from fdid_polars.design.sides import (
    DOUBLE_DIFFERENCE,
    TRIPLE_DIFFERENCE,
    Contrast,
    Pool,
    Side,
    Wave,
)
from fdid_polars.spec.options import Controls, Options
from fdid_polars.spec.values import Gap, Window

_ADOPTION, _VARIANT, _COHORT, _PERIOD = map(pl.col, ("adoption", "variant", "cohort", "period"))
_BASE, _PERIODS, _LAST = map(pl.col, ("base", "periods", "last_cohort"))


@dataclass(frozen=True)
class Design:
    controls: Controls = "never"
    reference: int = -1
    window: Window = "common"
    control_gap: Gap | None = None
    triple: bool = False
    switching: bool = False
    cross_sections: bool = False

    @classmethod
    def of(cls, options: Options) -> Design:
        return cls(
            controls=options.controls,
            reference=options.reference,
            window=options.window,
            control_gap=options.control_gap,
            triple=options.eligible is not None,
            switching=options.switching is not None,
            cross_sections=options.cross_sections,
        )

    @property
    def contrasts(self) -> tuple[Contrast, ...]:
        return TRIPLE_DIFFERENCE if self.triple else DOUBLE_DIFFERENCE

    @property
    def waves(self) -> tuple[Wave, ...]:
        return tuple(Wave) if self.cross_sections else (Wave.NOW,)

    @property
    def sides(self) -> list[Side]:
        """Those that the estimator compares."""
        pools = (Pool.TREATED, *(contrast.controls for contrast in self.contrasts))
        return [Side(pool, wave) for pool in pools for wave in self.waves]


def arm_table(periods: pl.LazyFrame, groups: pl.LazyFrame, design: Design) -> pl.LazyFrame:
    """Each ``arm``, with its ``cohort``, its ``base`` period and the ``sign`` of its effects.

    ``periods`` has ``period`` and ``position``; ``groups`` has ``group``, ``adoption`` and
    ``variant``. An arm is named by its treated group.
    """
    in_data = _ADOPTION < _PERIODS
    # A date past the data is the last cohort only where the data have no two of their own.
    last_cohort = (
        pl.when(_ADOPTION.filter(in_data).n_unique() > 1)
        .then(_ADOPTION.filter(in_data).max())
        .otherwise(_ADOPTION.filter(_ADOPTION < NEVER).max())
    )
    arms = (
        groups.join(periods.select(periods=pl.len().cast(pl.Int64)), how="cross")
        .with_columns(last_cohort=last_cohort)
        .filter(in_data, _VARIANT == 0 if design.triple else True)
        .select(
            "periods",
            "last_cohort",
            arm="group",
            cohort="adoption",
            base=_ADOPTION + design.reference,
            sign=pl.when(_VARIANT == 0).then(1.0).otherwise(-1.0),
            final_period=_last_unaffected(_LAST if design.controls == "last" else NEVER, design),
        )
        .filter(_BASE >= 0, _COHORT < _LAST if design.controls == "last" else True)
    )
    return arms.join(periods.select(cohort="period", start="position"), on="cohort")


def cell_table(periods: pl.LazyFrame, arms: pl.LazyFrame, design: Design) -> pl.LazyFrame:
    """Each arm in each period that it could be seen in, its reference period included."""
    event_time = pl.col("event_time")
    cells = (
        arms.join(periods.select("period", "position"), how="cross")
        .filter(pl.col("final_period") >= _PERIOD)
        .select(
            *("arm", "cohort", "sign", "period", "base"),
            offset=_PERIOD - _COHORT,
            event_time=pl.col("position") - pl.col("start"),
            is_reference=_PERIOD == _BASE,
        )
        .with_columns(earliest=event_time.min(), latest=event_time.max())
    )
    if isinstance(design.window, str):
        return cells
    return cells.filter(event_time.is_between(*design.window) | pl.col("is_reference"))


def side_table(arms: pl.LazyFrame, groups: pl.LazyFrame, design: Design) -> pl.LazyFrame:
    """The ``pool`` that each ``group`` is in for each ``arm``, up to its ``last_period``."""
    later = _ADOPTION > _COHORT
    is_control = {
        "never": _ADOPTION >= _PERIODS,
        "not_yet": later,
        "later": later & (_ADOPTION < NEVER),
        "last": _ADOPTION == _LAST,
    }[design.controls]
    if design.control_gap is not None:
        shortest, longest = design.control_gap
        is_control &= shortest <= _ADOPTION - _COHORT
        is_control &= True if longest is None else longest >= _ADOPTION - _COHORT
    ineligible = (_VARIANT == 1) & design.triple
    pool = (
        pl.when(pl.col("group") == pl.col("arm"))
        .then(Pool.TREATED.value)
        .when(ineligible & (_ADOPTION == _COHORT))
        .then(Pool.INELIGIBLE.value)
        .when(ineligible & is_control)
        .then(Pool.INELIGIBLE_CONTROLS.value)
        .when(is_control)
        .then(Pool.CONTROLS.value)
    )
    serves_until = pl.when(later).then(_last_unaffected(_ADOPTION, design)).otherwise(NEVER)
    return (
        arms.join(groups, how="cross")
        .select(
            *("arm", "base", "group"),
            pool=pool,
            first_period=pl.lit(0, pl.Int64),
            last_period=pl.min_horizontal(serves_until, "final_period").cast(pl.Int64),
        )
        .drop_nulls("pool")
    )


def panel_sides(pools: pl.LazyFrame) -> pl.LazyFrame:
    """A panel has one wave, so each pool is one side."""
    return pools.select("arm", "group", "first_period", "last_period", side=_side(Wave.NOW))


def cross_section_sides(pools: pl.LazyFrame, periods: pl.LazyFrame, group: pl.Expr) -> pl.LazyFrame:
    """A row is in the cell of its own period, and from the reference period in all of its arm's.

    ``group`` gives a row's group from its panel ``group`` and its ``period``.
    """
    rows = (
        pools.join(periods.select("period"), how="cross")
        .filter(pl.col("last_period") >= _PERIOD)
        .with_columns(group=group)
    )
    now = rows.with_columns(side=_side(Wave.NOW), first_period=_PERIOD, last_period=_PERIOD)
    then = rows.filter(_PERIOD == _BASE).with_columns(side=_side(Wave.REFERENCE))
    cohort = rows.filter(pool=Pool.TREATED.value).with_columns(side=Side(Pool.COHORT).number)
    names = "arm", "group", "first_period", "last_period", pl.col("side").cast(pl.Int32)
    return pl.concat(part.select(names) for part in (now, then, cohort))


def _side(wave: Wave) -> pl.Expr:
    return (len(Wave) * pl.col("pool") + wave.value).cast(pl.Int32)


def _last_unaffected(adoption: pl.Expr | int, design: Design) -> pl.Expr:
    """A unit that is treated later is a control only up to its own reference period."""
    return pl.min_horizontal(adoption + design.reference, _PERIODS - 1)

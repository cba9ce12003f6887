"""Groups: the units that the design treats alike.

Periods are numbered from 0. A unit's ``adoption`` is the number of its first treated period, which
may lie past the last. Its ``variant`` is 1 if it is ineligible, or if its treatment falls.
"""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from fdid_polars.spec.options import Options
from fdid_polars.steps.columns import Column, least, where

NEVER = 1 << 30
"""The adoption of the never treated."""
_VARIANTS = 2
_DAYS_IN_MONTH = 365.2425 / 12


@dataclass(frozen=True)
class GroupCode:
    """Packs adoption and variant, and in cross-sections a row's period, into one small number."""

    periods: int
    horizon: int
    """How far past the data an adoption date can matter. Later ones share a group."""

    @classmethod
    def of(cls, options: Options, periods: int) -> GroupCode:
        gaps = [gap for gap in options.control_gap or () if gap is not None]
        return cls(periods, max(-options.reference, 0, *gaps))

    @property
    def size(self) -> int:
        """The groups of a panel lie below this."""
        return _VARIANTS * self._dates

    def group(self, adoption: Column, variant: Column | None = None) -> Column:
        never = self._dates - 1
        date = where(adoption == NEVER, never, least(adoption, never - 1))
        return date if variant is None else date + self._dates * variant

    def in_period(self, group: Column, period: Column) -> Column:
        return group + self.size * period

    def period(self, group: Column) -> Column:
        return group // self.size

    def without_period(self, group: Column) -> Column:
        return group % self.size

    def adoption(self, group: Column) -> Column:
        date = group % self._dates
        return where(date == self._dates - 1, NEVER, date)

    def variant(self, group: Column) -> Column:
        return group // self._dates

    def table(self, groups: list[int]) -> pl.LazyFrame:
        group = pl.col("group")
        return pl.LazyFrame({"group": groups}, schema={"group": pl.Int64}).with_columns(
            adoption=self.adoption(group), variant=self.variant(group)
        )

    @property
    def _dates(self) -> int:
        return self.periods + self.horizon + 2


def adoption_period(
    date: pl.Expr, periods: pl.Expr, numbers: pl.Expr, steps_late: pl.Expr
) -> pl.Expr:
    """The first of the sorted periods at or after a date. A later date keeps its distance.

    Null and infinity mean never, and so does 0 where time is plain ``numbers`` that start above it.
    """
    # In Float32, a date such as 2011.1 must not slip into the next period.
    slack = pl.min_horizontal(2e-7 * periods.abs().max(), periods.diff().min() / 100)
    slack = pl.when(numbers & (periods != periods.round()).any()).then(slack).otherwise(0.0)
    is_code = numbers & (date == 0) & (periods.min() > 0)
    never = date.fill_nan(None).is_null() | (date == float("inf")) | is_code
    first = (periods + slack).search_sorted(date.fill_null(0.0), side="left")
    late = periods.len() - 1 + steps_late.fill_nan(1).fill_null(1).clip(1, NEVER // 2)
    dated = pl.when(first < periods.len()).then(first).otherwise(late)
    return pl.when(never).then(NEVER).otherwise(dated).cast(pl.Int64)


def steps_after(date: pl.Expr, periods: pl.Expr, *, rounded_up: bool = True) -> pl.Expr:
    """How many periods after the last one a date lies, if they went on in their commonest step."""
    steps = periods.diff().drop_nulls()
    commonest = (steps / steps.min()).round(2).mode().min() * steps.min()
    # Months and years differ in length, so steps within a tenth of each other count as one.
    distance = (date - periods.max()) / _length(steps.filter((steps / commonest - 1).abs() < 0.11))
    return (distance - 0.1).ceil() if rounded_up else (distance + 0.1).floor()


def _length(steps: pl.Expr) -> pl.Expr:
    """Their mean, unless they are months in days: the mean of a few would drift over years."""
    whole_months = (steps.mean() / _DAYS_IN_MONTH).round() * _DAYS_IN_MONTH
    are_months = (steps.max() - steps.min() > 0.5) & ((steps - whole_months).abs().max() < 3.5)
    return pl.when(are_months & (whole_months > 0)).then(whole_months).otherwise(steps.mean())

"""A study's single numbers, gathered for tables and reports. One that fails loses no other."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar, get_args

import polars as pl

from fdid_polars.base.errors import ArgumentError, DesignError, FdidError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument
from fdid_polars.inference import averages
from fdid_polars.inference.analysis import STRICT, Analysis
from fdid_polars.inference.averages import Average
from fdid_polars.inference.curve import Curve
from fdid_polars.inference.pretrend import PretrendTest, pretrend_test
from fdid_polars.inference.robust.intervals import Over, Restriction, RobustIntervals, checked_range

RESTRICTIONS: tuple[str, ...] = get_args(Restriction)
_MOST_PERIODS_UNASKED = 120

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Column:
    """One study as a table or an overlay shows it; with ``analysis``, as an honest result."""

    curve: Curve
    alpha: float
    analysis: Analysis | None = None
    over: Over = None

    @property
    def ends(self) -> tuple[float, float]:
        return checked_range(self.curve, self.over)

    @property
    def plain_mean(self) -> float:
        """Over ``ends``. It exists even where few clusters leave it no interval."""
        record = self.curve.record
        return float(record.estimate[averages.times_from(record, *self.ends)].mean())

    def shown(self, asked: str = STRICT) -> str:
        """The verdict to show for it; see ``Analysis.shown``."""
        return asked if self.analysis is None else self.analysis.shown(asked)

    def overall_effect(self) -> Average | FdidError:
        return _attempt(partial(averages.overall_effect, self.curve, self.alpha))

    def pretrend_test(self) -> PretrendTest | FdidError:
        return _attempt(partial(pretrend_test, self.curve))

    def average(self) -> Average | FdidError:
        averages.times_from(self.curve.record, *self.ends, post_only=True)
        return _attempt(partial(averages.plain_average, self.curve, *self.ends, self.alpha))

    def honest_average(self) -> Average | FdidError | None:
        if self.analysis is None:
            return None
        band = self.analysis.band
        return _attempt(partial(averages.honest_average, self.curve, band, *self.ends, self.alpha))


@dataclass(frozen=True, eq=False)
class Robustness:
    """Rambachan and Roth's intervals by bound, beside the one that allows for no bias."""

    kind: str
    alpha: float
    ends: tuple[float, float]
    table: pl.DataFrame
    breakdown: float
    classical: Average | FdidError
    notices: tuple[Notice, ...]
    estimate: float
    """The plain mean of the estimates."""

    @property
    def opposite_bounds(self) -> list[float]:
        """Those whose whole interval has the other sign than the plain mean."""
        nearer_end = pl.col("upper" if self.estimate > 0 else "lower")
        return self.table.filter(nearer_end * self.estimate < 0)["bound"].to_list()


@dataclass(frozen=True, eq=False)
class Digest:
    """In place of a figure that the design does not give stands the error that says why."""

    column: Column
    average: Average | FdidError
    honest_average: Average | FdidError | None
    overall_effect: Average | FdidError
    pretrend_test: PretrendTest | FdidError
    robust: dict[str, Robustness | FdidError]
    average_against: Average | None = None
    """Less the mean over earlier event times, if that was asked for."""

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The study's, and then each figure's own under its name."""
        known = (self.column.analysis or self.column.curve.record).notices
        parts: list[tuple[str, PretrendTest | Robustness | FdidError]] = [
            ("Pre-trend test", self.pretrend_test),
            *(("Robust intervals", one) for one in self.robust.values()),
        ]
        own = [
            notice._about(name)
            for name, part in parts
            if not isinstance(part, FdidError)
            for notice in part.notices
            if notice not in known
        ]
        return tuple(dict.fromkeys([*known, *own]))


def robustness(curve: Curve, kind: str, bounds: Any, over: Over, alpha: float) -> Robustness:
    intervals, column = RobustIntervals(curve, kind, over, alpha), Column(curve, alpha, over=over)
    table = intervals.table(bounds).unique("bound").sort("bound")
    if table.is_empty():
        raise ArgumentError(f"Give at least one bound for {kind}, or None for round ones.")
    return Robustness(
        kind,
        alpha,
        column.ends,
        table,
        intervals.breakdown,
        column.average(),
        intervals.notices,
        intervals.estimate,
    )


def digest(
    column: Column, asked: Mapping[str, Any], all_restrictions: bool, against: Any = None
) -> Digest:
    """``asked`` maps restrictions to their bounds, or to None for round ones. Those must work."""
    curve, alpha = column.curve, column.alpha
    robust: dict[str, Robustness | FdidError] = {}
    for kind in RESTRICTIONS:
        find = partial(robustness, curve, kind, asked.get(kind), column.over, alpha)
        if kind in asked:
            robust[kind] = find()
        elif all_restrictions and len(curve.times) <= _MOST_PERIODS_UNASKED:
            robust[kind] = _attempt(find)
        elif all_restrictions:
            robust[kind] = DesignError(
                f"With over {_MOST_PERIODS_UNASKED} periods these intervals are slow; ask for "
                f"them by giving bounds in {argument(kind)}."
            )
    return Digest(
        column,
        column.average(),
        column.honest_average(),
        column.overall_effect(),
        column.pretrend_test(),
        robust,
        against and averages.plain_average(curve, *column.ends, alpha, against),
    )


def _attempt(compute: Callable[[], _T]) -> _T | FdidError:
    try:
        return compute()
    except DesignError as error:
        return error

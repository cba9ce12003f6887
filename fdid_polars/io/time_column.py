"""The time column as keys on a number line, and how other dates get onto that line."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from fdid_polars.base.errors import PanelError
from fdid_polars.io import codings
from fdid_polars.io.cells import MISSING_CODES, NOT_AVAILABLE, Cells, is_error
from fdid_polars.io.dates import TWO_YEARS, Moment, spans_two_years, to_datetime, to_moment
from fdid_polars.io.periods import TimeAxis, check_period_count
from fdid_polars.io.profile import is_date, is_text

EXAMPLES = "2011, 2011-03-01, 2011-03, 2011m3, Mar 2011 or 2011Q3"
_GROUPED_DIGITS = re.compile(r"[1-9]\d{0,2}([,.'\s]\d{3})+")
_DAY = 86_400_000_000


def time_key(column: pl.Expr, dtype: pl.DataType, like: pl.DataType | None = None) -> pl.Expr:
    """Numbers as they are; dates as days since 1970, in UTC if they have a zone.

    For adoption dates, give the time column's type as ``like``: if only one of the two has a time
    zone, both are read on one clock.
    """
    if not is_date(dtype):
        is_key = dtype in (pl.Int16, pl.Int32, pl.Int64)
        return column if is_key else column.cast(pl.Float64).fill_nan(None)
    if (zone := zone_of(like)) is not None and zone_of(dtype) is None:
        local = column.cast(pl.Datetime("us"))
        # A time that the clocks skip, as midnight in some zones, starts when they have jumped.
        column = pl.coalesce(
            time.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
            for time in (local, local + pl.duration(hours=1))
        )
    elif dtype == pl.Date:
        return column.to_physical()
    elif like is not None and zone is None:
        column = column.dt.replace_time_zone(None)
    microseconds = column.dt.epoch("us")
    return microseconds // _DAY + (microseconds % _DAY) / _DAY


def zone_of(dtype: pl.DataType | None) -> str | None:
    return dtype.time_zone if isinstance(dtype, pl.Datetime) else None


@dataclass(frozen=True, eq=False)
class TimeColumn:
    axis: TimeAxis
    key: pl.Expr
    moments: Sequence[Moment]
    """Sorted. Empty where the column's type made a look at its values needless."""
    order: str

    @classmethod
    def of(
        cls, cells: Cells, dtype: pl.DataType, values: Collection[Any], order: str, untyped: bool
    ) -> TimeColumn:
        if is_text(dtype):
            return _from_text(cells, values, order, untyped)
        if not (is_date(dtype) or dtype.is_numeric() or dtype in (pl.Boolean, pl.Null)):
            raise PanelError(
                f"Column {cells.name!r} has type {dtype}; time must be numbers, dates, or text "
                f"such as {EXAMPLES}."
            )
        axis = TimeAxis(cells.name, "date" if is_date(dtype) else "number", zone=zone_of(dtype))
        moments = [moment for value in values if (moment := to_moment(value, order))]
        return cls(axis, time_key(pl.col("time"), dtype), _sorted(moments), order)

    @property
    def is_zoned(self) -> bool:
        return self.axis.zone is not None or bool(self.axis.local_times)

    def read(self, value: Any) -> Moment | None:
        """A date from another column or an option, spelled as the periods are or otherwise."""
        keys = [moment.key for moment in self.moments]
        # Among periods such as 2004, a spreadsheet's "2,004" is no fraction.
        large = bool(keys) and (self.axis.scale == "date" or keys[0] >= 1000)
        if large and isinstance(value, str) and _GROUPED_DIGITS.fullmatch(value.strip()):
            value = re.sub(r"\D", "", value)
        return to_moment(value, self.order, self.axis.scale == TWO_YEARS)

    def keys_of(self, moments: Sequence[Moment]) -> list[float]:
        """For moments on the column's own scale. One without a zone is on the periods' clock."""
        if not self.is_zoned or not moments:
            return [moment.key for moment in moments]
        if self.axis.zone is not None:
            local = pl.lit(pl.Series([to_datetime(moment.key) for moment in moments]))
            keys = time_key(local, pl.Datetime("us"), pl.Datetime("us", self.axis.zone))
            guesses = pl.select(keys).to_series().to_list()
        else:
            guesses = [self._with_nearest_offset(moment.key) for moment in moments]
        return [
            guess if moment.instant is None else moment.instant
            for moment, guess in zip(moments, guesses, strict=True)
        ]

    def _with_nearest_offset(self, local: float) -> float:
        before = bisect_right(self.moments, local, key=lambda moment: moment.key) - 1
        period = self.moments[max(before, 0)]
        assert period.instant is not None
        return period.instant + (local - period.key)


def is_missing(value: Any) -> bool:
    return value.strip() in MISSING_CODES if isinstance(value, str) else value != value


def mapped(role: str, keys: dict[Any, float]) -> pl.Expr:
    column = pl.col(role)
    if not keys:
        return pl.when(column.is_null() & column.is_not_null()).then(pl.lit(None, pl.Float64))
    if isinstance(next(iter(keys)), str):
        column = column.cast(pl.String)
    return column.replace_strict(keys, default=None, return_dtype=pl.Float64)


def _sorted(moments: Collection[Moment]) -> list[Moment]:
    return sorted(moments, key=lambda moment: (moment.key, moment.instant or 0))


def _from_text(cells: Cells, values: Collection[str], order: str, untyped: bool) -> TimeColumn:
    check_period_count(len(values), cells.name)
    texts = sorted(value for value in values if not is_missing(value))
    moments = _read_all(cells, texts, order)
    _check_one_kind(cells, moments)
    scale = next((moment.scale for moment in moments.values()), "number")
    keys = {text: one.key if one.instant is None else one.instant for text, one in moments.items()}
    names = {key: text.strip() for text, key in keys.items()}
    axis = TimeAxis(
        cells.name,
        scale,
        {} if scale == "number" else _spellings(names),
        {moment.key: moment.end for moment in moments.values() if moment.end is not None},
        local_times={one.instant: one.key for one in moments.values() if one.instant is not None},
        untyped=untyped,
    )
    return TimeColumn(axis, mapped("time", keys), _sorted(moments.values()), order)


def _spellings(names: dict[float, str]) -> dict[float, str]:
    """A date that lost its format in a spreadsheet is named as a date again."""
    return {
        key: to_datetime(key).date().isoformat() if name.isdigit() else name
        for key, name in names.items()
    }


def _read_all(cells: Cells, texts: list[str], order: str) -> dict[str, Moment]:
    two_years = len(texts) > 1 and all(map(spans_two_years, texts))
    digits = [re.sub(r"\D", "", text) for text in texts]
    is_grouped = all(_GROUPED_DIGITS.fullmatch(text.strip()) for text in texts)
    grouped = is_grouped and codings.coding_with_year(list(map(float, digits))) is not None
    moments = {}
    for text, ungrouped in zip(texts, digits, strict=True):
        if is_error(text) or text.strip() in NOT_AVAILABLE:
            raise cells.error_cell(text)
        if (moment := to_moment(ungrouped if grouped else text, order, two_years)) is None:
            raise PanelError(
                f"{cells.holds(text)}, which is not a period. If that row is not data, such as "
                f"totals or units, remove it. Otherwise write periods as {EXAMPLES}, and check "
                "that time and unit are not swapped."
            )
        moments[text] = moment
    if any(moment.scale == "date" for moment in moments.values()):
        for text, moment in moments.items():
            if moment.scale == "number" and (day := codings.SERIAL.day(moment.key)) is not None:
                moments[text] = replace(moment, key=day, scale="date")
    return moments


def _check_one_kind(cells: Cells, moments: dict[str, Moment]) -> None:
    kinds: dict[Any, list[str]] = {}
    for text, moment in moments.items():
        months = None if moment.end is None else round((moment.end - moment.key) / 30.5)
        # A spreadsheet turns some of a column's months into their first days.
        kind = (moment.scale, moment.instant is None, months if months != 1 else None)
        kinds.setdefault(kind, []).append(text)
    if len(kinds) > 1:
        rare, *_, usual = sorted(kinds.values(), key=len)
        raise PanelError(
            f"Column {cells.name!r} mixes {rare[0]!r}{cells.where(rare[0])} and {usual[0]!r}; "
            "write all periods one way."
        )
    for text in moments:
        if re.fullmatch(r"\d{4}\.1", text) and f"{text}0" in moments:
            raise PanelError(
                f"Column {cells.name!r} holds {text!r} and '{text}0', which are one number. "
                "Write months as 2011-10."
            )

"""What the user asked for, checked before any data are read."""

from __future__ import annotations

import codecs
import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, get_args

from fdid_polars.errors import ArgumentError, check_choice, listed

Controls = Literal["never", "not_yet", "last"]
Window = Literal["common", "all"] | tuple[float, float]
Balance = Literal["pairwise", "drop"]
CohortCovariance = Literal["shared", "independent"]
Spacing = Literal["observed", "calendar"]
DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal[".", ","]


@dataclass(frozen=True)
class ReadOptions:
    """Settings for files that do not say how they are written."""

    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ArgumentError(
                f"encoding={self.encoding!r} is not known; try 'utf-8', 'cp1252' or 'utf-16'."
            ) from None


@dataclass(frozen=True)
class Design:
    outcomes: tuple[str, ...]
    unit: str
    time: str
    first_treated: str | None
    treated: str | None
    group: str | None
    treated_units: tuple[Any, ...]
    start: Any
    covariates: tuple[str, ...]
    categorical: tuple[str, ...]
    cluster: str | None
    weights: str | None
    controls: Controls
    window: Window
    balance: Balance
    cohort_covariance: CohortCovariance
    spacing: Spacing
    never_treated: tuple[Any, ...]
    date_order: DateOrder | None
    decimal: DecimalMark | None

    def __post_init__(self) -> None:
        check_choice("controls", self.controls, get_args(Controls))
        check_choice("balance", self.balance, get_args(Balance))
        check_choice("cohort_covariance", self.cohort_covariance, get_args(CohortCovariance))
        check_choice("spacing", self.spacing, get_args(Spacing))
        check_choice("date_order", self.date_order, (*get_args(DateOrder), None))
        check_choice("decimal", self.decimal, (*get_args(DecimalMark), None))
        self._check_columns()
        self._check_treatment()

    @property
    def one_date(self) -> bool:
        return self.start is not None

    @property
    def treatment(self) -> str:
        """The column that says who is treated."""
        return self.first_treated or self.treated or self.group or self.unit

    @property
    def outcome_roles(self) -> list[str]:
        return [f"y{index}" for index in range(len(self.outcomes))]

    @property
    def covariate_roles(self) -> list[str]:
        return [f"x{index}" for index in range(len(self.covariates))]

    @property
    def roles(self) -> dict[str, str]:
        """The user's column behind each private name."""
        optional = {
            "adoption": self.first_treated,
            "treated": self.treated,
            "dose": self.group,
            "weight": self.weights,
            "cluster": self.cluster,
        }
        return {
            "unit": self.unit,
            "time": self.time,
            **dict(zip(self.outcome_roles, self.outcomes, strict=True)),
            **dict(zip(self.covariate_roles, self.covariates, strict=True)),
            **{role: name for role, name in optional.items() if name is not None},
        }

    def _check_columns(self) -> None:
        if not self.outcomes:
            raise ArgumentError("outcome is empty; name at least one column.")
        for name in self.roles.values():
            if not isinstance(name, str):
                raise ArgumentError(
                    f"Columns are named by strings, not {name!r}. To use an expression, add it "
                    "to the data with with_columns() first."
                )
        if self.unit == self.time:
            raise ArgumentError(f"unit and time are both {self.unit!r}; name two columns.")
        if clash := [name for name in self.outcomes if name in (self.unit, self.time)]:
            raise ArgumentError(f"{clash[0]!r} is the unit or time column; name another outcome.")
        if self.unit in self.categorical:
            raise ArgumentError(
                f"{self.unit!r} is the unit column. Unit effects are always removed, so take it "
                "out of the covariates."
            )

    def _check_treatment(self) -> None:
        ways = {
            "first_treated": self.first_treated,
            "treated": self.treated,
            "group": self.group,
            "treated_units": self.treated_units or None,
        }
        given = [name for name, value in ways.items() if value is not None]
        if len(given) != 1:
            raise ArgumentError(
                "Say who is treated in exactly one way: first_treated= (each unit's first treated "
                "period), treated= (0/1 by period), or start= with group= or treated_units=. "
                f"Given: {listed(given) or 'none'}."
            )
        needs_start = given[0] in ("group", "treated_units")
        if needs_start and not self.one_date:
            raise ArgumentError(f"{given[0]}= needs start=, the first treated period.")
        if self.one_date and not needs_start:
            raise ArgumentError(f"{given[0]}= already dates the treatment; leave start= out.")
        if self.one_date and self.controls == "last":
            raise ArgumentError("controls='last' needs several cohorts; use controls='never'.")
        if self.never_treated and self.first_treated is None:
            raise ArgumentError("never_treated= names codes of first_treated=; leave it out.")


def distinct(values: Any) -> tuple[Any, ...]:
    """None, one value or several as a tuple without repeats."""
    if values is None:
        return ()
    if isinstance(values, str) or not isinstance(values, Iterable):
        return (values,)
    return tuple(dict.fromkeys(values))


def checked_window(window: Any) -> Window:
    if isinstance(window, str) and window in ("common", "all"):
        return "common" if window == "common" else "all"
    ends: list[Any] = list(window) if isinstance(window, Iterable) else []
    if len(ends) != 2 or not all(isinstance(end, Real) and math.isfinite(end) for end in ends):
        raise ArgumentError(
            f"window={window!r} is not known; choose 'common', 'all' or two event times, (lo, hi)."
        )
    if not ends[0] <= -1 < 0 <= ends[1]:
        raise ArgumentError(
            f"window={window!r} must reach from before treatment to after it: lo <= -1, hi >= 0."
        )
    return float(ends[0]), float(ends[1])

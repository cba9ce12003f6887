"""A model's periods on the time line of a panel, where event time counts periods from the start."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import joined
from fdid_polars.io.dates import to_datetime, to_moment
from fdid_polars.io.periods import Periods, TimeAxis

_BY_NAME = "pass terms= a mapping from names to event times"


@dataclass(frozen=True)
class Clock:
    """How the caller says that a model's levels are to be read."""

    start: float
    """The first treated period: a number, or days since 1970."""
    scale: str
    reference: float

    @classmethod
    def of(cls, start: Any, reference: float) -> Clock:
        if not (isinstance(reference, Real) and math.isfinite(reference)):
            raise ArgumentError(f"reference={reference!r} must be an event time, such as -1.")
        moment = to_moment(start, None)
        if moment is None or math.isinf(moment.key):
            raise ArgumentError(
                f"start={start!r} must be the first treated period, such as 2010 or '2010-03-01'."
            )
        return cls(moment.key, moment.scale, float(reference))

    @property
    def is_calendar(self) -> bool:
        """Whether levels are periods, rather than times since treatment."""
        return (self.start, self.scale) != (0, "number")

    @property
    def expected_reference(self) -> float:
        """The reference's level, if periods are 1 apart."""
        return self.start + self.reference

    def key(self, level: Any) -> float | None:
        """The level's place on the line; None unless it is a period of the start's kind."""
        # Text such as 01/03/2011 has no place unless day and month may be swapped.
        moment, swapped = to_moment(level, "dmy"), to_moment(level, "mdy")
        if moment is None or moment != swapped or moment.scale != self.scale:
            return None
        return moment.key

    def label(self, key: float) -> str:
        if self.scale == "date":
            return to_datetime(key).isoformat().removesuffix("T00:00:00")
        return f"{key:.12g}"


@dataclass(frozen=True, eq=False)
class Timeline:
    event_time: dict[float, float]
    """For each level."""
    notices: list[Notice]


def place_levels(levels: Collection[float], omitted: float, clock: Clock) -> Timeline:
    """Event times for the levels, such that the omitted one falls on the caller's reference.

    Calendar periods are counted, as a panel's are. Times since treatment stand as they are. In
    either case the other reading is taken if only that one puts the reference in its place.
    """
    keys = np.unique([*levels, omitted])
    counted = np.arange(len(keys), dtype=float) - np.searchsorted(keys, clock.start)
    distances = np.round(keys - clock.start, 9)
    at = int(np.searchsorted(keys, omitted))
    counts_fit = counted[at] == clock.reference
    distances_fit = distances[at] == clock.reference and clock.scale != "date"
    if counts_fit and clock.is_calendar:
        times, notices = counted, _uneven_period_notices(keys, clock.scale)
    elif distances_fit:
        times, notices = distances, _uneven_level_notices(keys, clock)
    elif counts_fit and is_even(keys):
        times, notices = counted, [_counted_notice(keys, omitted)]
    else:
        raise _other_reference(keys, at, clock)
    return Timeline(dict(zip(keys.tolist(), times.tolist(), strict=True)), notices)


def guess_omitted(levels: Collection[float], clock: Clock) -> tuple[float, list[Notice]]:
    """For a model that does not show its reference. A lone hole in the levels gives it away."""
    holes = _holes(np.unique(list(levels)), clock)
    if len(holes) == 1:
        return holes[0], []
    if clock.expected_reference in holes:
        return clock.expected_reference, []
    text = (
        "The model does not show which period its terms are measured against, and event time "
        f"{clock.reference:g} is assumed. If that is wrong, pass reference=."
    )
    return clock.expected_reference, [Notice("guessed_reference", text)]


def uneven_label_notices(periods: Collection[Any]) -> list[Notice]:
    """What a panel with these periods would be told, if they can be read as times."""
    moments = [moment for period in periods if (moment := to_moment(period, None))]
    if len(moments) < len(periods):
        return []
    return _uneven_period_notices(np.unique([moment.key for moment in moments]), moments[0].scale)


def is_even(keys: Floats) -> bool:
    steps = np.diff(keys)
    return bool(np.allclose(steps, steps[:1], rtol=1e-3))


def _uneven_period_notices(keys: Floats, scale: str) -> list[Notice]:
    gap = Periods(TimeAxis("levels", scale), keys).first_gap()
    if gap is None:
        return []
    text = (
        f"Periods are uneven: there is a gap between {gap[0]} and {gap[1]}. Event time counts the "
        "model's periods; EventStudy.from_estimates takes true distances."
    )
    return [Notice("uneven_periods", text)]


def _holes(keys: Floats, clock: Clock) -> list[float]:
    """The first missing level of each gap."""
    if len(keys) < 3 or clock.scale == "date":
        return []
    steps = np.diff(keys)
    holes: list[float] = (keys[:-1][steps > 1.5 * steps.min()] + steps.min()).tolist()
    return holes


def _uneven_level_notices(keys: Floats, clock: Clock) -> list[Notice]:
    if is_even(keys):
        return []
    text = (
        f"The model's levels are uneven ({joined([clock.label(key) for key in keys], 30)}), and "
        "each is taken as an event time. A missing one may be a second reference, and a distant "
        "one a bin or a code for the never treated."
    )
    return [Notice("uneven_levels", text)]


def _counted_notice(keys: Floats, omitted: float) -> Notice:
    text = (
        f"The model's times are {keys[1] - keys[0]:g} apart, so event time counts those steps, as "
        f"for a panel. To keep the model's own times, pass reference={omitted:g}."
    )
    return Notice("event_times_counted", text)


def _other_reference(keys: Floats, at: int, clock: Clock) -> ArgumentError:
    first, last, omitted = (clock.label(key) for key in (keys[0], keys[-1], keys[at]))
    first_treated = at - clock.reference
    fix = f"Fit the model against the last period before treatment, or {_BY_NAME}."
    if first_treated in range(at + 1, len(keys)):
        fix = (
            f"If {clock.label(keys[int(first_treated)])} is the first treated period, pass "
            f"start={clock.label(keys[int(first_treated)])}; else set reference= too, or "
            f"{_BY_NAME}."
        )
    return ArgumentError(
        f"The levels run from {first} to {last} without {omitted}, so the model is measured "
        f"against that, and not against reference={clock.reference:g} for "
        f"start={clock.label(clock.start)}. {fix}"
    )

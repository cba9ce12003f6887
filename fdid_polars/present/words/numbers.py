"""Numbers and ranges of periods as a reader would say them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fdid_polars.base.number_words import figure as figure
from fdid_polars.base.number_words import margin as margin
from fdid_polars.base.number_words import p_value as p_value
from fdid_polars.base.number_words import percent as percent
from fdid_polars.base.record import Record
from fdid_polars.inference.verdicts import Span


def series(words: Sequence[str], most: int = 12) -> str:
    shown = list(words) if len(words) <= most else [*words[:most], f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def period_names(record: Record) -> Sequence[str]:
    """The calendar's where there is one start date, and otherwise the event times."""
    return record.calendar or [f"{time:g}" for time in record.event_time]


def runs(record: Record, spans: Sequence[Span]) -> list[tuple[str, str]]:
    """The first and last of each run of observed periods that the spans cover."""
    times, names = record.event_time, period_names(record)
    inside = np.zeros(len(times), dtype=int)
    for span in spans:
        inside[(times >= span.start) & (times <= span.end)] = 1
    ends = np.flatnonzero(np.diff(inside, prepend=0, append=0)).reshape(-1, 2)
    return [(names[first], names[past - 1]) for first, past in ends.tolist()]


def ranges(found: Sequence[tuple[str, str]], most: int = 12) -> str:
    """A count of the rest would read as one more period."""
    words = [first if first == last else f"{first} to {last}" for first, last in found]
    return series(words[:most] + ["later"] * (len(words) > most), most + 1)


def when(record: Record, spans: Sequence[Span], most: int = 12) -> str:
    """'from 2015 to 2019', 'in 2015 and 2017 to 2019', or the same in event times."""
    found = runs(record, spans)
    if not found:
        return "only between observed periods"
    kind = "several" if len(found) > 1 else "one" if found[0][0] == found[0][1] else "range"
    return f"{leads(record)[kind]} {ranges(found, most)}"


def leads(record: Record) -> dict[str, str]:
    """The words before one period, one range, or several of either."""
    if record.calendar:
        return {"one": "in", "range": "from", "several": "in"}
    return {"one": "at event time", "range": "from event time", "several": "at event times"}


def during(record: Record, start: float, end: float) -> str:
    return when(record, [Span(start, end, 1)])

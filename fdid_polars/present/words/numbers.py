"""Numbers and ranges of periods as a reader would say them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from fdid_polars.base.number_words import figure as figure
from fdid_polars.base.number_words import margin as margin
from fdid_polars.base.number_words import p_value as p_value
from fdid_polars.base.number_words import percent as percent
from fdid_polars.base.record import Record
from fdid_polars.inference.derived import history
from fdid_polars.inference.verdicts import Span


def series(words: Sequence[str], most: int = 12) -> str:
    shown = list(words) if len(words) <= most else [*words[:most], f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def merged(sentences: Mapping[str, Sequence[str]]) -> list[str]:
    """Sentences by study: those that all share once, and the rest under their studies' names."""
    holders: dict[str, list[str]] = {}
    for name, own in sentences.items():
        for sentence in dict.fromkeys(filter(None, own)):
            holders.setdefault(sentence, []).append(name)
    groups: dict[tuple[str, ...], list[str]] = {tuple(sentences): []}
    for sentence, held_by in holders.items():
        groups.setdefault(tuple(held_by), []).append(sentence)
    shared = groups.pop(tuple(sentences))
    return shared + [f"({series(who)}) {' '.join(own)}" for who, own in groups.items()]


def bin_names(record: Record) -> list[str]:
    """Each estimate's event time, or in a binned study its range."""
    return [ranges([(f"{first:g}", f"{last:g}")]) for first, last in history.spans(record)]


def period_names(record: Record) -> Sequence[str]:
    """The calendar's where there is one start date, and otherwise the event times."""
    return record.calendar or [f"{time:g}" for time in record.event_time]


def runs(record: Record, spans: Sequence[Span]) -> list[tuple[str, str]]:
    """The first and last of each run of observed periods that the spans cover."""
    times, firsts, lasts = record.event_time, period_names(record), period_names(record)
    if history.is_binned(record) and record.calendar:
        firsts = [period.partition(history.THROUGH)[0] for period in record.calendar]
        lasts = [period.rpartition(history.THROUGH)[2] for period in record.calendar]
    elif history.is_binned(record):
        firsts = [f"{first:g}" for first, _ in history.spans(record)]
        lasts = [f"{last:g}" for _, last in history.spans(record)]
    inside = np.zeros(len(times), dtype=int)
    for span in spans:
        inside[(times >= span.start) & (times <= span.end)] = 1
    ends = np.flatnonzero(np.diff(inside, prepend=0, append=0)).reshape(-1, 2)
    return [(firsts[first], lasts[past - 1]) for first, past in ends.tolist()]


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


def averaged(record: Record, start: float, end: float) -> str:
    """The range of a mean. A mean of uneven bins is not the mean of their periods."""
    return during(record, start, end) + ", with bins weighted equally" * history.is_binned(record)

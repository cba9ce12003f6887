"""What a publication table holds: one study in detail, or several side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Integral

import numpy as np

from fdid_polars.base.errors import ArgumentError, FdidError
from fdid_polars.base.phrases import argument
from fdid_polars.inference import tables
from fdid_polars.inference.analysis import Analysis
from fdid_polars.inference.averages import Average
from fdid_polars.inference.digest import Column
from fdid_polars.present.charts.frame import Words, checked, chosen
from fdid_polars.present.tables.cells import Cell, Number, Row, Table, Text
from fdid_polars.present.words import bands, caption, comparison, numbers, study, verdicts

_MOST_DIGITS = 15
_REFERENCE = Text("ref.")
_MEAN = "The average weights the periods equally."
_HONEST = (
    "The honest interval is for the average less the bias allowed for, with the strict verdict's "
    "errors."
)


def single_table(column: Column, title: Words, digits: int | None) -> Table:
    record, analysis = column.curve.record, column.analysis
    places, level = _digits(column, digits), numbers.percent(1 - column.alpha)
    rows = tables.estimates(record, column.alpha)
    pairs = {f"{level} interval": rows["lower", "upper"].rows()}
    if analysis is not None:
        pairs = _band_pairs(analysis) or pairs
    width = 2 + 2 * len(pairs)

    def figures(*values: float | None) -> list[Cell]:
        return [Text() if value is None else Number(value, places) for value in values]

    body: list[Row] = []
    for place, (time, estimate, error) in enumerate(rows[:, :3].rows()):
        label = f"{time:g}" + (f" ({record.calendar[place]})" if record.calendar else "")
        ends = figures(*(end for pair in pairs.values() for end in pair[place]))
        if time == record.reference:
            body.append([Text(label), _REFERENCE, *[Text()] * (width - 1)])
        else:
            body.append([Text(label), *figures(estimate), Number(error, places, True), *ends])
    mean, average = column.average(), [Text(_average_label(column)), Text("none", width)]
    summary: list[Row] = [list(average)]
    if isinstance(mean, Average):
        ends = figures(mean.lower, mean.upper) if analysis is None else [Text()] * (width - 2)
        error = Number(mean.std_error, places, True)
        summary = [[average[0], *figures(mean.estimate), error, *ends]]
    if analysis is not None:
        summary.append([Text(f"Honest {level} interval"), Text(_honest(column, places), width)])
    counts: list[Row] = [[*row, *[Text()] * (width - 1)] for row in _counts([column])]
    told: list[Row] = [[label, Text(cell.text, width)] for label, cell in _verdicts([column])]
    header: list[Row] = [
        [Text(), Text(), Text(), *(Text(name, 2) for name in pairs)],
        [*map(Text, ("Event time", "Estimate", "Std. error", *("Lower", "Upper") * len(pairs)))],
    ]
    notes = [*_basis(column), *_method_notes([column]), *_cautions(column)]
    if analysis is not None and analysis.verdicts["strict"].relevance_p_value is not None:
        notes.append(
            f"The {bands.simultaneous_name(column.alpha)} is the strict verdict's, and uses "
            f"{verdicts.errors(analysis, 'strict')}. {bands.relative(analysis, 'strict')}"
        )
    own = study.heading(record, "Honest event study" if analysis else "Event study")
    footer = [block for block in (summary, counts, told) if block]
    return Table(
        chosen(checked("title", title), own), header, body, footer, caption.paragraph(notes)
    )


def comparison_table(columns: Mapping[str, Column], title: Words, digits: int | None) -> Table:
    listed = list(columns.values())
    places = [_digits(column, digits) for column in listed]
    by_time = [
        {row[0]: row[1:3] for row in tables.estimates(one.curve.record, one.alpha).rows()}
        for one in listed
    ]

    def stacked(label: str, pairs: list[tuple[float, float] | Text]) -> list[Row]:
        """Estimates, and under them their errors."""
        rows: list[Row] = [[Text(label)], [Text()]]
        for pair, own in zip(pairs, places, strict=True):
            rows[0].append(pair if isinstance(pair, Text) else Number(pair[0], own))
            rows[1].append(Text() if isinstance(pair, Text) else Number(pair[1], own, True))
        return rows

    body: list[Row] = []
    for time in sorted({time for own in by_time for time in own}):
        pairs = [
            _REFERENCE if time == one.curve.reference else own.get(time, Text())
            for one, own in zip(listed, by_time, strict=True)
        ]
        body += [row for row in stacked(f"{time:g}", pairs) if any(cell.text for cell in row)]
    means = [
        Text("none") if isinstance(mean, FdidError) else (mean.estimate, mean.std_error)
        for mean in map(Column.average, listed)
    ]
    same_range = len({column.ends for column in listed}) == 1
    summary = stacked(_average_label(listed[0]) if same_range else "Average", means)
    if not same_range:
        summary.append([Text("Event times averaged"), *(Text(_range(one)) for one in listed)])
    if any(column.analysis for column in listed):
        label = f"Honest {numbers.percent(1 - listed[0].alpha)} interval"
        summary.append([Text(label), *map(Text, map(_honest, listed, places))])
    own = {name: [*_basis(one), *_cautions(one)] for name, one in columns.items()}
    return Table(
        chosen(checked("title", title), comparison.heading(columns)),
        [[Text("Event time"), *map(Text, columns)]],
        body,
        [block for block in (summary, _counts(listed), _verdicts(listed)) if block],
        " ".join([*_method_notes(listed), *comparison.merged(own)]),
    )


def _band_pairs(analysis: Analysis) -> dict[str, list[tuple[float | None, ...]]]:
    """The equivalence test's limits are left out: in a table they read as an interval."""
    table = analysis.table(analysis.curve.times)
    pairs: dict[str, list[tuple[float | None, ...]]] = {}
    if analysis.verdicts["strict"].relevance_p_value is not None:
        pairs["Simultaneous band"] = [
            (lower, upper) if stage == "testing" else (None, None)
            for stage, lower, upper in table["range", "strict_lower", "strict_upper"].rows()
        ]
    if analysis.band.kind != "none":
        pairs["Reference band"] = table["reference_lower", "reference_upper"].rows()
    return pairs


def _digits(column: Column, digits: int | None) -> int:
    """By default two digits of the smallest error, but at most four of the median one."""
    if digits is not None:
        if not (isinstance(digits, Integral) and 0 <= digits <= _MOST_DIGITS):
            raise ArgumentError(
                f"{argument('digits', digits)} must be a whole number from 0 to {_MOST_DIGITS}."
            )
        return int(digits)
    errors = tables.estimates(column.curve.record, column.alpha)["std_error"].to_numpy()
    if not errors.any():
        return 3
    smallest = max(errors[errors > 0].min(), np.median(errors[errors > 0]) / 100)
    return max(1 - math.floor(math.log10(smallest)), 0)


def _range(column: Column) -> str:
    first, last = column.ends
    return numbers.ranges([(f"{first:g}", f"{last:g}")])


def _average_label(column: Column) -> str:
    return f"Average, {_range(column)}"


def _honest(column: Column, places: int) -> str:
    found = column.honest_average()
    if not isinstance(found, Average):
        return "" if found is None else "none"
    return f"[{Number(found.lower, places).text}, {Number(found.upper, places).text}]"


def _counts(columns: list[Column]) -> list[Row]:
    known = [study.counts(column.curve.record) for column in columns]
    return [
        [Text(f"{noun.capitalize()}s"), *(_count(own[noun]) for own in known)]
        for noun in known[0]
        if any(own[noun] is not None for own in known)
    ]


def _count(count: int | None) -> Cell:
    return Text() if count is None else Number(count)


def _verdicts(columns: list[Column]) -> list[Row]:
    analyses = [column.analysis for column in columns]
    return [
        [
            Text(verdicts.NAMES[name]),
            *(Text(verdicts.in_a_cell(one, name) if one else "") for one in analyses),
        ]
        for name in verdicts.STRICT_FIRST
        if any(analyses)
    ]


def _basis(column: Column) -> list[str]:
    """The table itself shows the sample and the event times."""
    record = column.curve.record
    band = bands.reference_band(column.analysis) if column.analysis else ""
    return [study.estimator(record), study.errors(record), band]


def _method_notes(columns: list[Column]) -> list[str]:
    notes = ["Standard errors are in parentheses; ref. marks the reference period.", _MEAN]
    if any(column.analysis for column in columns):
        level = numbers.percent(columns[0].alpha)
        notes += [_HONEST, f"Verdicts are at the {level} level, after Fang and Liebl (2026)."]
    return notes


def _cautions(column: Column) -> list[str]:
    record, analysis = column.curve.record, column.analysis
    notices = (analysis or record).notices
    notes = study.cautions(record, notices, "standard errors", "small")
    if any(isinstance(one, FdidError) for one in (column.average(), column.honest_average())):
        notes.append("Where an entry is none, too few clusters inform it to bound its error.")
    return [*notes, verdicts.tested_range(analysis, "strict") if analysis else ""]

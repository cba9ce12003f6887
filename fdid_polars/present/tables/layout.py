"""What a publication table holds: one study in detail, or several side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from fdid_polars.base.errors import ArgumentError, FdidError
from fdid_polars.base.phrases import argument
from fdid_polars.inference import tables
from fdid_polars.inference.analysis import STRICT, Analysis
from fdid_polars.inference.averages import Average, times_from
from fdid_polars.inference.derived import history
from fdid_polars.inference.digest import Column
from fdid_polars.present.charts.frame import Words, checked, chosen
from fdid_polars.present.tables.cells import Cell, Number, Row, Table, Text
from fdid_polars.present.words import bands, caption, comparison, names, numbers, study, verdicts

_MOST_DIGITS = 15
_REFERENCE = Text("ref.")
_HONEST = (
    "The honest interval is for the average less the bias allowed for, with the strict verdict's "
    "errors."
)
_NET = "The net average is the average less the reference band's centre."
_OVERALL = "The overall effect weights each period by its treated units."
_PRETREND = "The pre-trend test is of no effect before the reference; passing it validates nothing."
_STARS = {0.01: "***", 0.05: "**", 0.1: "*"}
_STARS_NOTE = (
    "Stars test each estimate against zero on its own, allowing for no bias: * p < 0.1, "
    "** p < 0.05, *** p < 0.01."
)


@dataclass(frozen=True)
class TableOptions:
    """What a user chooses about a table; ``save_table`` describes each."""

    title: Words = None
    digits: int | None = None
    stars: bool = False
    overall: bool = False
    pretrend: bool = False

    def estimate(self, value: float, p_value: float | None, places: int) -> Number:
        stars = [mark for level, mark in _STARS.items() if p_value is not None and p_value < level]
        return Number(value, places, stars=stars[0] if stars and self.stars else "")


def single_table(column: Column, options: TableOptions, verdict: str = STRICT) -> Table:
    record, analysis, verdict = column.curve.record, column.analysis, column.shown(verdict)
    places, level = _digits(column, options.digits), numbers.percent(1 - column.alpha)
    rows = tables.estimates(record, column.alpha)
    intervals = {f"{level} interval": rows["lower", "upper"].rows()}
    pairs = (analysis and _band_pairs(analysis, verdict)) or intervals
    width = 2 + 2 * len(pairs)

    def figures(*values: float | None) -> list[Cell]:
        return [Text() if value is None else Number(value, places) for value in values]

    def mean_row(label: str, mean: Average | FdidError, p_value: bool = True) -> Row:
        if isinstance(mean, FdidError):
            return [Text(label), Text("none", width)]
        estimate = options.estimate(mean.estimate, mean.p_value if p_value else None, places)
        ends = figures(mean.lower, mean.upper) if analysis is None else [Text()] * (width - 2)
        return [Text(label), estimate, Number(mean.std_error, places, True), *ends]

    body: list[Row] = []
    times = numbers.bin_names(record)
    for place, row in enumerate(rows.iter_rows(named=True)):
        label = times[place] + (f" ({record.calendar[place]})" if record.calendar else "")
        if row["event_time"] == record.reference:
            body.append([Text(label), _REFERENCE, *[Text()] * (width - 1)])
            continue
        estimate = options.estimate(row["estimate"], row["p_value"], places)
        ends = figures(*(end for pair in pairs.values() for end in pair[place]))
        body.append([Text(label), estimate, Number(row["std_error"], places, True), *ends])
    summary = [mean_row(_average_label(column), column.average())]
    if options.overall:
        summary.append(mean_row("Overall effect", column.overall_effect()))
    if (net := _net_average(column)) is not None:
        summary.append(mean_row("Net average", net, p_value=False))
    if analysis is not None:
        summary.append([Text(f"Honest {level} interval"), Text(_honest(column, places), width)])
    counts: list[Row] = [
        [*row, *[Text()] * (width - 1)] for row in _facts([column], [places], options)
    ]
    told: list[Row] = [
        [label, Text(cell.text, width)] for label, cell in _verdicts([column], verdict)
    ]
    estimates = f"Estimate{names.short_unit(record)}"
    header: list[Row] = [
        [Text(), Text(), Text(), *(Text(name, 2) for name in pairs)],
        [*map(Text, ("Event time", estimates, "Std. error", *("Lower", "Upper") * len(pairs)))],
    ]
    notes = [*_basis(column), *_method_notes([column], options), *_cautions(column, options)]
    if analysis is not None and analysis.verdicts[verdict].relevance_p_value is not None:
        notes.append(
            f"The {bands.simultaneous_name(column.alpha)} is the "
            f"{verdicts.LOWER_NAMES[verdict]}'s, and uses {verdicts.errors(analysis, verdict)}. "
            f"{bands.relative(analysis, verdict)}"
        )
    own = study.heading(record, "Honest event study" if analysis else "Event study")
    footer = [block for block in (summary, counts, told) if block]
    title = chosen(checked("title", options.title), own)
    return Table(title, header, body, footer, caption.paragraph(notes))


def comparison_table(columns: Mapping[str, Column], options: TableOptions) -> Table:
    listed = list(columns.values())
    places = [_digits(column, options.digits) for column in listed]
    by_span = [_by_span(column) for column in listed]

    def stacked(label: str, entries: list[tuple[float, float, float | None] | Text]) -> list[Row]:
        """Estimates, and under them their errors."""
        estimates: Row = [Text(label)]
        errors: Row = [Text()]
        for entry, own in zip(entries, places, strict=True):
            if isinstance(entry, Text):
                estimates.append(entry)
                errors.append(Text())
            else:
                estimate, error, p_value = entry
                estimates.append(options.estimate(estimate, p_value, own))
                errors.append(Number(error, own, True))
        return [estimates, errors]

    def means(label: str, found: list[Average | FdidError | None], stars: bool = True) -> list[Row]:
        return stacked(
            label,
            [
                (mean.estimate, mean.std_error, mean.p_value if stars else None)
                if isinstance(mean, Average)
                else Text("" if mean is None else "none")
                for mean in found
            ],
        )

    body: list[Row] = []
    for span in sorted({span for own in by_span for span in own}):
        rows = stacked(_range(*span), [own.get(span, Text()) for own in by_span])
        body += [row for row in rows if any(cell.text for cell in row)]
    same_range = len({column.ends for column in listed}) == 1
    label = _average_label(listed[0]) if same_range else "Average"
    summary = means(label, [column.average() for column in listed])
    if not same_range:
        summary.append([Text("Event times averaged"), *(Text(_averaged(one)) for one in listed)])
    if options.overall:
        summary += means("Overall effect", [column.overall_effect() for column in listed])
    if any(nets := [_net_average(column) for column in listed]):
        summary += means("Net average", [*nets], stars=False)
    if any(column.analysis for column in listed):
        label = f"Honest {numbers.percent(1 - listed[0].alpha)} interval"
        summary.append([Text(label), *map(Text, map(_honest, listed, places))])
    own = {name: [*_basis(one), *_cautions(one, options)] for name, one in columns.items()}
    headings = [name + names.short_unit(one.curve.record) for name, one in columns.items()]
    return Table(
        chosen(checked("title", options.title), comparison.heading(columns)),
        [[Text("Event time"), *map(Text, headings)]],
        body,
        [
            block
            for block in (summary, _facts(listed, places, options), _verdicts(listed, STRICT))
            if block
        ],
        " ".join([*_method_notes(listed, options), *numbers.merged(own)]),
    )


def _by_span(column: Column) -> dict[tuple[float, float], tuple[float, float, float | None] | Text]:
    """Estimate, error and p-value, by the first and the last event time that they stand for."""
    record = column.curve.record
    rows = tables.estimates(record, column.alpha)["estimate", "std_error", "p_value"].rows()
    found = dict(zip(history.spans(record), rows, strict=True))
    return {**found, (record.reference, record.reference): _REFERENCE}


def _net_average(column: Column) -> Average | None:
    """What the honest interval is built around, where that is not the plain average."""
    if column.analysis is None or not column.analysis.shape.is_estimated:
        return None
    found = column.honest_average()
    return found if isinstance(found, Average) else None


def _band_pairs(analysis: Analysis, verdict: str) -> dict[str, list[tuple[float | None, ...]]]:
    """The equivalence test's limits are left out: in a table they read as an interval."""
    table = analysis.table(analysis.curve.times)
    pairs: dict[str, list[tuple[float | None, ...]]] = {}
    if analysis.verdicts[verdict].relevance_p_value is not None:
        pairs["Simultaneous band"] = [
            (lower, upper) if stage == "testing" else (None, None)
            for stage, lower, upper in table["range", f"{verdict}_lower", f"{verdict}_upper"].rows()
        ]
    if analysis.has_band and not analysis.shape.unbounded:
        pairs["Reference band"] = [
            (lower, upper) if stage == "testing" or verdicts.is_checked(analysis) else (None, None)
            for stage, lower, upper in table["range", "reference_lower", "reference_upper"].rows()
        ]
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


def _range(first: float, last: float) -> str:
    return numbers.ranges([(f"{first:g}", f"{last:g}")])


def _averaged(column: Column) -> str:
    """In a binned study, from the start of the first bin to the end of the last."""
    record = column.curve.record
    if not history.is_binned(record):
        return _range(*column.ends)
    spans = np.array(history.spans(record))[times_from(record, *column.ends)]
    return _range(spans.min(), spans.max())


def _average_label(column: Column) -> str:
    return f"Average, {_averaged(column)}"


def _honest(column: Column, places: int) -> str:
    found = column.honest_average()
    if not isinstance(found, Average):
        return "" if found is None else "none"
    return f"[{Number(found.lower, places).text}, {Number(found.upper, places).text}]"


def _facts(columns: list[Column], places: list[int], options: TableOptions) -> list[Row]:
    """The pre-trend test if asked for, and the treated mean and counts that any study knows."""
    known = [study.counts(column.curve.record) for column in columns]
    rows: list[Row] = [
        [Text(f"{noun.capitalize()}s"), *(_count(own[noun]) for own in known)]
        for noun in known[0]
        if any(own[noun] is not None for own in known)
    ]
    means = list(map(_reference_mean, columns, places))
    if any(cell.text for cell in means):
        rows.insert(0, [Text("Treated mean at ref."), *means])
    if options.pretrend:
        rows.insert(0, [Text("Pre-trend p-value"), *map(_pretrend_p_value, columns)])
    return rows


def _reference_mean(column: Column, places: int) -> Cell:
    """In the outcome's units. Beside effects in percent, it has four digits of its own."""
    record = column.curve.record
    if (means := record.shareable().means) is None:
        return Text()
    mean = means.treated[record.event_time == record.reference].item()
    if history.is_relative(record) and mean:
        places = max(3 - math.floor(math.log10(abs(mean))), 0)
    return Number(mean, places)


def _pretrend_p_value(column: Column) -> Cell:
    if isinstance(test := column.pretrend_test(), FdidError):
        return Text("none")
    return Text("<0.001") if test.p_value < 0.001 else Number(test.p_value, 3)


def _count(count: int | None) -> Cell:
    return Text() if count is None else Number(count)


def _verdicts(columns: list[Column], verdict: str) -> list[Row]:
    """Left open, a table gives both verdicts; else the one settled on, and what must go with it."""

    def told(analysis: Analysis) -> list[str]:
        if analysis.verdict is None and analysis.shown(verdict) == "strict":
            return verdicts.in_full(analysis)
        return verdicts.told(analysis, analysis.shown(verdict))

    cells = [
        {name: verdicts.in_a_cell(one, name) for name in told(one)} if one else {}
        for one in (column.analysis for column in columns)
    ]
    return [
        [Text(verdicts.NAMES[name]), *(Text(own.get(name, "")) for own in cells)]
        for name in dict.fromkeys(name for own in cells for name in own)
    ]


def _basis(column: Column) -> list[str]:
    """The table itself shows the sample and the event times."""
    record = column.curve.record
    band = bands.reference_band(column.analysis) if column.analysis else ""
    headline = column.analysis.headline if column.analysis else ""
    return [
        *study.estimator(record),
        study.term_samples(record),
        study.errors(record),
        band,
        headline,
    ]


def _method_notes(columns: list[Column], options: TableOptions) -> list[str]:
    notes = ["Standard errors are in parentheses; ref. marks the reference period."]
    is_binned = any(history.is_binned(column.curve.record) for column in columns)
    notes.append(f"The average weights the {'bins' if is_binned else 'periods'} equally.")
    asked = {_STARS_NOTE: options.stars, _OVERALL: options.overall, _PRETREND: options.pretrend}
    notes += [note for note, wanted in asked.items() if wanted]
    notes += [_NET] * any(map(_net_average, columns))
    if any(column.analysis for column in columns):
        level = numbers.percent(columns[0].alpha)
        notes += [_HONEST, f"Verdicts are at the {level} level, after Fang and Liebl (2026)."]
    return notes


def _cautions(column: Column, options: TableOptions) -> list[str]:
    record, analysis = column.curve.record, column.analysis
    notices = (analysis or record).notices
    notes = study.cautions(record, notices, "standard errors", "small")
    if any(isinstance(one, FdidError) for one in (column.average(), column.honest_average())):
        notes.append("Where an entry is none, too few clusters inform it to bound its error.")
    if options.overall and isinstance(overall := column.overall_effect(), FdidError):
        notes.append(f"No overall effect: {overall}")
    if options.pretrend:
        test = column.pretrend_test()
        notes += [str(test)] if isinstance(test, FdidError) else [one.text for one in test.notices]
    return [*notes, verdicts.tested_range(analysis, column.shown()) if analysis else ""]

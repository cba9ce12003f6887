"""Studies and results as text for a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import polars as pl

from fdid_polars.base.errors import FdidError
from fdid_polars.base.record import Record
from fdid_polars.inference import tables
from fdid_polars.inference.analysis import Analysis
from fdid_polars.inference.digest import Column, Digest
from fdid_polars.present.words import bands, finding, names, numbers, study, summaries, verdicts

WIDTH = 100
MOST_ROWS = 60
INTERVALS = "lower and upper: pointwise 95% intervals."
MORE = "details() gives the tests' p-values, other averages, and what the estimates rest on."
BASIS = "What this rests on"


def intervals_note(record: Record) -> str:
    return f"{INTERVALS} {names.units_note(record)}".strip()


def study_text(record: Record, with_warnings: bool = True) -> str:
    return "\n".join(
        [
            study.heading(record),
            wrapped(" ".join(study.basis(record))),
            "",
            _text_table(estimates(record)),
            intervals_note(record),
            *section("Warnings", record.warnings if with_warnings else ()),
        ]
    )


def result_text(column: Column, analysis: Analysis) -> str:
    """What ``print`` shows."""
    return "\n".join(
        [finding_text(column, analysis), "", MORE, *section("Warnings", analysis.warnings)]
    )


def finding_text(column: Column, analysis: Analysis) -> str:
    parts = finding.in_brief(column, analysis)
    indent = max(map(len, parts)) + 2
    lines = [wrapped(text, name.ljust(indent), " " * indent) for name, text in parts.items()]
    return "\n".join([result_heading(analysis), "", *lines])


def details_text(analysis: Analysis, found: Digest, reason: summaries.Reason = str) -> str:
    """Without a heading or warnings. It starts with an empty line."""
    lines = []
    for name in verdicts.in_full(analysis):
        lines += section(verdicts.title(name), verdicts.findings(analysis, name))
    if agreement := verdicts.agreement(analysis):
        lines += ["", wrapped(agreement)]
    return "\n".join([*lines, *section(BASIS, basis(analysis)), digest_text(found, reason)])


def digest_text(found: Digest, reason: summaries.Reason) -> str:
    record = found.column.curve.record.shareable()  # The command's output goes into logs.
    lines = section("In one number", summaries.single_numbers(found, reason))
    for kind, one in found.robust.items():
        if isinstance(one, FdidError):
            lines += section(summaries.restriction(kind), [reason(one)])
        else:
            lines += section(summaries.restriction(kind), summaries.robustness(record, one))
            lines.append(textwrap.indent(_text_table(one.table), "    "))
    if has_average_balance(record):
        lines += section("Covariate balance", [summaries.balance_basis(record)])
        lines.append(textwrap.indent(_text_table(average_balance(record)), "    "))
    return "\n".join(lines)


def basis(analysis: Analysis) -> list[str]:
    return [bands.reference_band(analysis), " ".join(study.basis(analysis.curve.record))]


def result_heading(analysis: Analysis) -> str:
    title = study.heading(analysis.curve.record, "Honest event study")
    return f"{title}, at the {numbers.percent(analysis.alpha)} level"


def estimates(record: Record) -> pl.DataFrame:
    return tables.with_calendar(tables.estimates(record, 0.05), record)


def has_average_balance(record: Record) -> bool:
    return any(row.cohort is None for row in record.balance)


def labelled_balance(record: Record) -> pl.DataFrame:
    """The average over cohorts."""
    table = tables.balance(record).filter(pl.col("cohort").is_null())
    labels = [names.label(record, covariate) for covariate in table["covariate"]]
    return table.with_columns(covariate=pl.Series(labels, dtype=pl.String))


def average_balance(record: Record) -> pl.DataFrame:
    """Without the columns that the estimator leaves empty."""
    table = labelled_balance(record)
    return table.select(column for column in table if column.is_not_null().any())


def wrapped(text: str, first: str = "", rest: str = "") -> str:
    return textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )


def cells(table: pl.DataFrame, most: int | None) -> list[list[str]]:
    def cell(value: object) -> str:
        return "" if value is None else _figure(value) if isinstance(value, float) else str(value)

    rows = [[cell(value) for value in row] for row in table.rows()]
    if most is not None and len(rows) > most:
        rows[most // 2 : -(most // 2)] = [["..."] * table.width]
    return rows


def _figure(value: float) -> str:
    """Four digits, and no exponent for an amount such as yearly earnings."""
    return f"{value:.0f}" if 9999.5 <= abs(value) < 1e10 else f"{value:.4g}"


def section(title: str, lines: Sequence[str]) -> list[str]:
    return ["", title, *(wrapped(line, "  - ", "    ") for line in lines)] if lines else []


def _text_table(table: pl.DataFrame) -> str:
    rows = [table.columns, *cells(table, MOST_ROWS)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    )

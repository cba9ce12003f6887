"""Studies and results as text for a terminal, and as HTML for a notebook or a report."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from html import escape

import polars as pl

from fdid_polars.base.record import Record
from fdid_polars.inference import tables
from fdid_polars.inference.analysis import VERDICTS, Analysis
from fdid_polars.present import wording

_WIDTH = 100
_MOST_ROWS = 60


def study_text(record: Record, with_warnings: bool = True) -> str:
    table = tables.with_calendar(tables.estimates(record, 0.05), record)
    return "\n".join(
        [
            wording.heading(record),
            _wrapped(wording.describe_study(record)),
            "",
            _text_table(table),
            "lower and upper: pointwise 95% intervals.",
            *_warning_text(record.warnings if with_warnings else ()),
        ]
    )


def result_text(analysis: Analysis, with_warnings: bool = True) -> str:
    lines = [_result_heading(analysis), *map(_wrapped, _setting(analysis))]
    for name in VERDICTS:
        lines += ["", wording.verdict_title(name)]
        lines += [_wrapped(line, "  ", "    ") for line in wording.verdict_lines(analysis, name)]
    lines += ["", *map(_wrapped, wording.comparison(analysis))]
    warnings = analysis.warnings if with_warnings else ()
    return "\n".join([*lines, *_warning_text(warnings)])


def study_html(record: Record) -> str:
    table = tables.with_calendar(tables.estimates(record, 0.05), record)
    return (
        f"<div><h3>{escape(wording.heading(record))}</h3>"
        f"{paragraphs([wording.describe_study(record)])}{html_table(table, _MOST_ROWS)}"
        f"<p>lower and upper: pointwise 95% intervals.</p>{warnings_html(record.warnings)}</div>"
    )


def result_html(analysis: Analysis) -> str:
    return (
        f"<div><h3>{escape(_result_heading(analysis))}</h3>{paragraphs(_setting(analysis))}"
        f"{verdicts_html(analysis)}{warnings_html(analysis.warnings)}</div>"
    )


def verdicts_html(analysis: Analysis) -> str:
    sections = [
        f"<h4>{escape(wording.verdict_title(name))}</h4>"
        + _bullets(wording.verdict_lines(analysis, name))
        for name in VERDICTS
    ]
    return "".join(sections) + paragraphs(wording.comparison(analysis))


def warnings_html(warnings: Sequence[str]) -> str:
    return f"<h4>Warnings</h4>{_bullets(warnings)}" if warnings else ""


def paragraphs(lines: Sequence[str]) -> str:
    return "".join(f"<p>{escape(line)}</p>" for line in lines)


def html_table(table: pl.DataFrame, most: int | None = None) -> str:
    head = "".join(f"<th>{escape(name.replace('_', ' '))}</th>" for name in table.columns)
    body = "".join(
        "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>"
        for row in _cells(table, most)
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _result_heading(analysis: Analysis) -> str:
    title = wording.heading(analysis.curve.record, "Honest event study")
    return f"{title}, at the {wording.percent(analysis.alpha)} level"


def _setting(analysis: Analysis) -> list[str]:
    return [wording.describe_study(analysis.curve.record), wording.describe_band(analysis)]


def _bullets(lines: Sequence[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"


def _wrapped(text: str, first: str = "", rest: str = "") -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )


def _warning_text(warnings: Sequence[str]) -> list[str]:
    return (
        ["", "Warnings", *(_wrapped(text, "  - ", "    ") for text in warnings)] if warnings else []
    )


def _cells(table: pl.DataFrame, most: int | None) -> list[list[str]]:
    def cell(value: object) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)

    rows = [[cell(value) for value in row] for row in table.rows()]
    if most is not None and len(rows) > most:
        rows[most // 2 : -(most // 2)] = [["..."] * table.width]
    return rows


def _text_table(table: pl.DataFrame) -> str:
    rows = [table.columns, *_cells(table, _MOST_ROWS)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    )

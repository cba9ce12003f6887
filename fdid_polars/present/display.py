"""Studies and results as text for a terminal, and as HTML for a notebook or a report."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from html import escape

import polars as pl

from fdid_polars.base.record import Record
from fdid_polars.inference import tables
from fdid_polars.inference.analysis import Analysis
from fdid_polars.present.words import bands, numbers, study, verdicts

_WIDTH = 100
_MOST_ROWS = 60
_INTERVALS = "lower and upper: pointwise 95% intervals."
_BASIS = "What this rests on"


def study_text(record: Record, with_warnings: bool = True) -> str:
    return "\n".join(
        [
            study.heading(record),
            wrapped(" ".join(study.basis(record))),
            "",
            text_table(_estimates(record)),
            _INTERVALS,
            *_warning_text(record.warnings if with_warnings else ()),
        ]
    )


def result_text(analysis: Analysis, with_warnings: bool = True) -> str:
    lines = [_result_heading(analysis)]
    for name in verdicts.STRICT_FIRST:
        lines += section(verdicts.title(name), verdicts.findings(analysis, name))
    lines += ["", wrapped(verdicts.agreement(analysis))]
    lines += section(_BASIS, basis(analysis))
    warnings = analysis.warnings if with_warnings else ()
    return "\n".join([*lines, *_warning_text(warnings)])


def study_html(record: Record) -> str:
    return (
        f"<div><h3>{escape(study.heading(record))}</h3>"
        f"{paragraphs([' '.join(study.basis(record))])}{html_table(_estimates(record), _MOST_ROWS)}"
        f"<p>{_INTERVALS}</p>{warnings_html(record.warnings)}</div>"
    )


def result_html(analysis: Analysis) -> str:
    return (
        f"<div><h3>{escape(_result_heading(analysis))}</h3>"
        f"{''.join(verdict_html(analysis, name) for name in verdicts.STRICT_FIRST)}"
        f"{paragraphs([verdicts.agreement(analysis)])}<h4>{_BASIS}</h4>"
        f"{paragraphs(basis(analysis))}{warnings_html(analysis.warnings)}</div>"
    )


def verdict_html(analysis: Analysis, name: str) -> str:
    return f"<h4>{escape(verdicts.title(name))}</h4>{bullets(verdicts.findings(analysis, name))}"


def basis(analysis: Analysis) -> list[str]:
    return [bands.reference_band(analysis), " ".join(study.basis(analysis.curve.record))]


def section(title: str, lines: Sequence[str]) -> list[str]:
    return ["", title, *(wrapped(line, "  - ", "    ") for line in lines)]


def warnings_html(warnings: Sequence[str]) -> str:
    return f"<h4>Warnings</h4>{bullets(warnings)}" if warnings else ""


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
    title = study.heading(analysis.curve.record, "Honest event study")
    return f"{title}, at the {numbers.percent(analysis.alpha)} level"


def _estimates(record: Record) -> pl.DataFrame:
    return tables.with_calendar(tables.estimates(record, 0.05), record)


def bullets(lines: Sequence[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"


def wrapped(text: str, first: str = "", rest: str = "") -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )


def _warning_text(warnings: Sequence[str]) -> list[str]:
    return section("Warnings", warnings) if warnings else []


def _cells(table: pl.DataFrame, most: int | None) -> list[list[str]]:
    def cell(value: object) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)

    rows = [[cell(value) for value in row] for row in table.rows()]
    if most is not None and len(rows) > most:
        rows[most // 2 : -(most // 2)] = [["..."] * table.width]
    return rows


def text_table(table: pl.DataFrame) -> str:
    rows = [table.columns, *_cells(table, _MOST_ROWS)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    )

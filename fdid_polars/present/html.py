"""Studies and results as HTML, for a notebook or a report."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

import polars as pl

from fdid_polars.base.record import Record
from fdid_polars.inference.analysis import Analysis
from fdid_polars.inference.digest import Column
from fdid_polars.present import display
from fdid_polars.present.words import finding, study, verdicts


def study_html(record: Record) -> str:
    return (
        f"<div><h3>{escape(study.heading(record))}</h3>"
        f"{paragraphs([' '.join(study.basis(record))])}"
        f"{table(display.estimates(record), display.MOST_ROWS)}"
        f"<p>{display.intervals_note(record)}</p>{warnings(record.warnings)}</div>"
    )


def result_html(column: Column, analysis: Analysis) -> str:
    parts = finding.in_brief(column, analysis).items()
    brief = "".join(f"<p><strong>{name}.</strong> {escape(text)}</p>" for name, text in parts)
    details = "".join(verdict(analysis, name) for name in verdicts.in_full(analysis))
    details += paragraphs([verdicts.agreement(analysis)])
    details += f"<h4>{display.BASIS}</h4>{paragraphs(display.basis(analysis))}"
    return (
        f"<div><h3>{escape(display.result_heading(analysis))}</h3>{brief}"
        f"{warnings(analysis.warnings)}<details><summary>Details</summary>{details}</details></div>"
    )


def verdict(analysis: Analysis, name: str) -> str:
    return f"<h4>{escape(verdicts.title(name))}</h4>{bullets(verdicts.findings(analysis, name))}"


def warnings(texts: Sequence[str]) -> str:
    return f"<h4>Warnings</h4>{bullets(texts)}" if texts else ""


def paragraphs(lines: Sequence[str]) -> str:
    return "".join(f"<p>{escape(line)}</p>" for line in lines if line)


def bullets(lines: Sequence[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"


def table(data: pl.DataFrame, most: int | None = None) -> str:
    head = "".join(f"<th>{escape(name.replace('_', ' '))}</th>" for name in data.columns)
    body = "".join(
        "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>"
        for row in display.cells(data, most)
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"

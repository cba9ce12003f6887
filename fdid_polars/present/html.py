"""Studies and results as HTML, for a notebook or a report."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

import polars as pl

from fdid_polars.base.record import Record
from fdid_polars.inference.analysis import Analysis
from fdid_polars.present import display
from fdid_polars.present.words import study, verdicts


def study_html(record: Record) -> str:
    return (
        f"<div><h3>{escape(study.heading(record))}</h3>"
        f"{paragraphs([' '.join(study.basis(record))])}"
        f"{table(display.estimates(record), display.MOST_ROWS)}"
        f"<p>{display.INTERVALS}</p>{warnings(record.warnings)}</div>"
    )


def result_html(analysis: Analysis) -> str:
    return (
        f"<div><h3>{escape(display.result_heading(analysis))}</h3>"
        f"{''.join(verdict(analysis, name) for name in verdicts.STRICT_FIRST)}"
        f"{paragraphs([verdicts.agreement(analysis)])}<h4>{display.BASIS}</h4>"
        f"{paragraphs(display.basis(analysis))}{warnings(analysis.warnings)}</div>"
    )


def verdict(analysis: Analysis, name: str) -> str:
    return f"<h4>{escape(verdicts.title(name))}</h4>{bullets(verdicts.findings(analysis, name))}"


def warnings(texts: Sequence[str]) -> str:
    return f"<h4>Warnings</h4>{bullets(texts)}" if texts else ""


def paragraphs(lines: Sequence[str]) -> str:
    return "".join(f"<p>{escape(line)}</p>" for line in lines)


def bullets(lines: Sequence[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"


def table(data: pl.DataFrame, most: int | None = None) -> str:
    head = "".join(f"<th>{escape(name.replace('_', ' '))}</th>" for name in data.columns)
    body = "".join(
        "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>"
        for row in display.cells(data, most)
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"

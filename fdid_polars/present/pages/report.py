"""The report: the finding, the figure and the table, and then all that they rest on."""

from __future__ import annotations

from html import escape
from typing import Any

import altair as alt
import polars as pl

from fdid_polars.base.errors import FdidError
from fdid_polars.base.provenance import Provenance
from fdid_polars.base.record import Record
from fdid_polars.inference import tables
from fdid_polars.inference.analysis import Analysis
from fdid_polars.inference.derived import history
from fdid_polars.inference.digest import Digest
from fdid_polars.present import display, html
from fdid_polars.present.charts.balance import balance_chart
from fdid_polars.present.charts.frame import Frame, Style
from fdid_polars.present.charts.means import means_chart
from fdid_polars.present.charts.robust import robust_chart
from fdid_polars.present.pages.page import page, slot
from fdid_polars.present.tables import markup
from fdid_polars.present.tables.layout import TableOptions, single_table
from fdid_polars.present.words import bands, finding, numbers, study, summaries, verdicts
from fdid_polars.present.words.terms import TERMS

_SOURCES = (
    "Method: Fang and Liebl (2026), Making Event Study Plots Honest, arXiv:2512.06804. Robust "
    "intervals: Rambachan and Roth (2023), A More Credible Approach to Parallel Trends."
)


class _Figures:
    def __init__(self, style: Style) -> None:
        self.specs: list[dict[str, Any]] = []
        self.frame = Frame(False, False, False, None, None, style, 420, 210)

    def add(self, chart: alt.LayerChart, caption: str = "") -> str:
        self.specs.append(chart.to_dict(validate=False))
        below = f"<figcaption>{escape(caption)}</figcaption>" * bool(caption)
        return f"<figure>{slot(len(self.specs) - 1)}{below}</figure>"


def report_page(
    analysis: Analysis,
    found: Digest,
    chart: alt.LayerChart,
    verdict: str,
    caption: str,
    title: str | None,
    style: Style,
) -> str:
    record, figures = analysis.curve.record.shareable(), _Figures(style)
    heading = title or study.heading(record, "Honest event study")
    terms = "".join(f"<dt>{term}</dt><dd>{escape(text)}</dd>" for term, text in TERMS.items())
    warnings = [notice.text for notice in found.notices]
    sections = {
        "Finding": _finding(analysis, found, verdict) + figures.add(chart, caption),
        "Warnings": html.bullets(warnings) * bool(warnings),
        "Estimates and bands": markup.html(
            single_table(found.column, TableOptions(title=""), verdict)
        ),
        "In one number": html.bullets(summaries.single_numbers(found)),
        "Other bounds on the bias": _robustness(record, found, figures),
        "Means": _means(record, figures),
        "Covariate balance": _balance(record, figures),
        "Sample": _sample(record),
        "Provenance": _provenance(record.provenance),
        "Terms": f"<dl>{terms}</dl>{html.paragraphs([_SOURCES])}",
    }
    body = "".join(f"<h2>{name}</h2>{part}" for name, part in sections.items() if part)
    return page(heading, f"<h1>{escape(heading)}</h1>{body}", figures.specs)


def _finding(analysis: Analysis, found: Digest, verdict: str) -> str:
    boxes = "".join(
        f'<div class="verdict">{html.verdict(analysis, name)}</div>'
        for name in verdicts.told(analysis, verdict)
    )
    agreement = verdicts.agreement(analysis)
    if agreement and not verdicts.differ(analysis):
        agreement = "Fang and Liebl's tests, as published, give the same verdict."
    level = f"Tests are at the {numbers.percent(analysis.alpha)} level."
    lines = [
        finding.size(found.column, analysis),
        f"{agreement} {level} {bands.reference_band(analysis)}".strip(),
    ]
    return f'<div class="beside">{boxes}</div>{html.paragraphs(lines)}'


def _robustness(record: Record, found: Digest, figures: _Figures) -> str:
    parts = []
    for kind, one in found.robust.items():
        if isinstance(one, FdidError):
            content = html.paragraphs([str(one)])
        else:
            figure = figures.add(robust_chart(record, one, figures.frame))
            content = html.paragraphs([" ".join(summaries.robustness(record, one))])
            content += f'<div class="beside plain">{figure}{html.table(one.table)}</div>'
        parts.append(f'<div class="together"><h4>{summaries.restriction(kind)}</h4>{content}</div>')
    return "".join(parts)


def _means(record: Record, figures: _Figures) -> str:
    if (means := record.means) is None:
        return ""
    figure = figures.add(means_chart(record, means, figures.frame))
    return (
        f"{html.paragraphs([summaries.means_basis(record)])}"
        f'<div class="beside plain">{figure}{html.table(tables.means(record, means))}</div>'
    )


def _balance(record: Record, figures: _Figures) -> str:
    if not display.has_average_balance(record):
        return ""
    words = f"{summaries.balance_basis(record)} {study.adjustment(record)}"
    return (
        f"{html.paragraphs([words])}{figures.add(balance_chart(record, figures.frame, True))}"
        f'<div class="plain">{html.table(display.average_balance(record))}</div>'
    )


def _provenance(provenance: Provenance | None) -> str:
    if provenance is None:
        return ""
    options = [
        f"{name}={value!r}" for name, value in provenance.options.items() if value not in (None, ())
    ]
    words = f"Fitted by fdid-polars {provenance.version}, with {', '.join(options)}."
    sources = pl.DataFrame(
        [(one.location, one.version, one.files, one.size) for one in provenance.sources],
        schema={"source": pl.String, "version": pl.String, "files": pl.Int64, "bytes": pl.Int64},
        orient="row",
    )
    sources = sources.select(column for column in sources if column.is_not_null().any())
    listing = f'<div class="plain sample">{html.table(sources)}</div>' * bool(provenance.sources)
    return html.paragraphs([words]) + listing


def _sample(record: Record) -> str:
    if not record.sample or history.is_difference(record):
        known = study.sample(record) or "The sample is not known."
        return html.paragraphs(
            ["The estimates were made elsewhere. " * study.is_imported(record) + known]
        )
    noun, totals = f"{study.noun(record)}s", tables.sample_totals(record)
    totals = totals.select(column for column in totals if column.is_not_null().any())
    content = html.table(totals.rename({"units": noun}, strict=False))
    content = f'<div class="sample">{content}</div>'
    if record.cohorts:
        content += f"<h4>Fewest and most {noun} behind a cohort's estimates</h4>"
        content += html.table(tables.cell_ranges(record))
    return f'<div class="plain">{content}</div>'

"""HTML pages that carry Vega with them."""

from __future__ import annotations

import json
from functools import cache
from html import escape
from typing import Any

import altair as alt
import vl_convert

from fdid_polars.inference import tables
from fdid_polars.inference.analysis import Analysis
from fdid_polars.present import display
from fdid_polars.present.words import numbers, study, verdicts


def _vega_lite() -> str:
    """Altair's version of Vega-Lite if vl-convert has it, else the newest there."""
    known = vl_convert.get_vegalite_versions()
    wanted = ".".join(alt.SCHEMA_VERSION.lstrip("v").split(".")[:2])
    return wanted if wanted in known else known[-1]


VEGA_LITE = _vega_lite()

_STYLE = """
body { font: 14px/1.45 system-ui, sans-serif; color: #111; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; }
h1 { font-size: 1.4rem; } h2 { font-size: 1.1rem; margin-top: 1.6rem; } h4 { margin-bottom: 0; }
ul { margin-top: 0.3rem; }
table { border-collapse: collapse; font-size: 12px; font-variant-numeric: tabular-nums; }
th, td { padding: 2px 8px; text-align: right; border-bottom: 1px solid #ddd; }
.sample td:nth-child(-n+2), .sample th:nth-child(-n+2) { text-align: left; }
.vega-bindings { margin-top: 1rem; } .vega-bind { margin: 0.3rem 0; }
.vega-bind-name { display: inline-block; width: 15rem; }
.vega-bind input[type=range] { width: 20rem; margin-right: 0.6rem; vertical-align: middle; }
"""
# The menu's editor link would send the numbers to a website.
_EMBED = """
vegaEmbed("#chart", JSON.parse(document.getElementById("spec").textContent), {
  renderer: "svg", actions: {export: true, source: false, compiled: false, editor: false},
}).then((result) => { window.view = result.view; }).catch(console.error);
"""
_CHART = '<div id="chart"></div>'


def page(title: str, spec: dict[str, Any], before: str = "", after: str = "") -> str:
    data = json.dumps(spec, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<title>{escape(title)}</title><link rel="icon" href="data:,"><style>{_STYLE}</style>\n'
        f"<script>{_bundle()}</script></head>\n<body>{before}{_CHART}{after}\n"
        f'<script type="application/json" id="spec">{data}</script>\n'
        f"<script>{_EMBED}</script></body></html>\n"
    )


def chart_page(spec: dict[str, Any]) -> str:
    title = spec.get("title", "Event study")
    text = title.get("text", "") if isinstance(title, dict) else title
    return page(" ".join(text) if isinstance(text, list) else str(text), spec)


def report_page(analysis: Analysis, chart: alt.LayerChart, title: str | None) -> str:
    record = analysis.curve.record
    heading = title or study.heading(record, "Honest event study")
    table = tables.with_calendar(analysis.table(record.event_time), record)
    level = (
        f"Tests are at the {numbers.percent(analysis.alpha)} level. Method: Fang and Liebl (2026), "
        "arXiv:2512.06804."
    )
    sections = [
        "<h2>Verdicts</h2>",
        *(display.verdict_html(analysis, name) for name in verdicts.STRICT_FIRST),
        display.warnings_html(analysis.warnings),
        f"<h2>Estimates and bands</h2>{display.html_table(table)}",
        f"<h2>Sample</h2>{_sample(analysis)}",
    ]
    before = (
        f"<h1>{escape(heading)}</h1>{display.paragraphs([' '.join(study.basis(record)), level])}"
    )
    return page(heading, chart.to_dict(), before, "".join(sections))


def _sample(analysis: Analysis) -> str:
    record = analysis.curve.record
    if not record.sample:
        return display.paragraphs(
            ["The estimates were made elsewhere, so the sample is not known."]
        )
    html = f'<div class="sample">{display.html_table(tables.sample_totals(record))}</div>'
    if record.cohorts:
        html += (
            f"<h4>Units in each cohort's cells</h4>{display.html_table(tables.cell_ranges(record))}"
        )
    return html


@cache
def _bundle() -> str:
    version: Any = VEGA_LITE
    bundle: Any = vl_convert.javascript_bundle  # Its stub wrongly requires a snippet.
    return str(bundle(vl_version=version)).replace("</script", "<\\/script")

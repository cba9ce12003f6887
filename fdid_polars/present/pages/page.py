"""The shell of a page that carries Vega with it."""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import cache
from html import escape
from typing import Any

import altair as alt
import vl_convert

from fdid_polars.present.tables.markup import TABLE_STYLE


def _vega_lite() -> str:
    """Altair's version of Vega-Lite if vl-convert has it, else the newest there."""
    known = vl_convert.get_vegalite_versions()
    wanted = ".".join(alt.SCHEMA_VERSION.lstrip("v").split(".")[:2])
    return wanted if wanted in known else known[-1]


VEGA_LITE = _vega_lite()

_STYLE = """
body { font: 14px/1.45 Helvetica, Arial, sans-serif; color: #111; max-width: 54rem;
       margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.4rem; } h2 { font-size: 1.1rem; margin-top: 1.8rem; } h4 { margin: 0.8rem 0 0; }
ul { margin: 0.3rem 0; padding-left: 1.2rem; } figure { margin: 1rem 0; }
figcaption { font-size: 12px; margin-top: 0.6rem; }
dt { font-weight: bold; } dd { margin: 0 0 0.5rem; }
.beside { display: flex; gap: 1.5rem; align-items: flex-start; } .beside > :first-child { flex: 1; }
.verdict { flex: 1; border-left: 3px solid #bbb; padding-left: 0.8rem; }
.verdict:first-child { border-color: #111; } .verdict h4 { margin: 0; }
.plain table { border-collapse: collapse; font-size: 12px; font-variant-numeric: tabular-nums; }
.plain th, .plain td { padding: 2px 8px; text-align: right; border-bottom: 1px solid #ddd; }
.sample td:nth-child(-n+2), .sample th:nth-child(-n+2) { text-align: left; }
.sample td:first-child { overflow-wrap: anywhere; }
figure .vega-embed { max-width: 100%; box-sizing: border-box; }
figure svg.marks { max-width: 100%; height: auto; }
.vega-bindings { margin-top: 1rem; } .vega-bind { margin: 0.3rem 0; }
.vega-bind-name { display: inline-block; width: 15rem; }
.vega-bind input[type=range] { width: 20rem; margin-right: 0.6rem; vertical-align: middle; }
@page { margin: 18mm; }
@media print {
  body { margin: 0; padding: 0; max-width: none; font-size: 10pt; }
  h2, h4, dt { break-after: avoid; }
  .vega-embed, tr, li, .beside, .together { break-inside: avoid; }
  .vega-embed details { display: none; }
}
"""
# The menu's editor link would send the numbers to a website.
_EMBED = """
Promise.all([...document.querySelectorAll("script.spec")].map((spec) =>
  vegaEmbed("#" + spec.dataset.place, JSON.parse(spec.textContent), {
    renderer: "svg", actions: {export: true, source: false, compiled: false, editor: false},
  })
)).then(async ([first]) => { await setUp(first.view); window.view = first.view; })
  .catch(console.error);
"""


def slot(number: int = 0) -> str:
    """The place in a page's body for the chart with this number."""
    return f'<div id="{_slot_name(number)}"></div>'


def page(
    title: str, body: str, specs: Sequence[dict[str, Any]], script: str = "function setUp() {}"
) -> str:
    """``script`` defines ``setUp``, which gets the first chart's view."""
    data = "".join(
        f'<script type="application/json" class="spec" data-place="{_slot_name(number)}">'
        f"{safe_json(spec)}</script>\n"
        for number, spec in enumerate(specs)
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<title>{escape(title)}</title><link rel="icon" href="data:,">'
        f"<style>{_STYLE}{TABLE_STYLE}</style>\n<script>{_bundle()}</script></head>\n"
        f"<body>{body}\n{data}<script>{script}{_EMBED}</script></body></html>\n"
    )


def chart_page(spec: dict[str, Any]) -> str:
    title = spec.get("title", "Event study")
    text = title.get("text", "") if isinstance(title, dict) else title
    return page(" ".join(text) if isinstance(text, list) else str(text), slot(), [spec])


def safe_json(value: Any) -> str:
    """Nothing in it can end a script element."""
    return json.dumps(value, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


def _slot_name(number: int) -> str:
    return f"chart{number or ''}"


@cache
def _bundle() -> str:
    version: Any = VEGA_LITE
    bundle: Any = vl_convert.javascript_bundle  # Its stub wrongly requires a snippet.
    return str(bundle(vl_version=version)).replace("</script", "<\\/script")

"""A chart as the bytes of a file. Nothing here needs a network."""

from __future__ import annotations

import json
from typing import Any

import vl_convert

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.phrases import listed
from fdid_polars.present.pages.page import VEGA_LITE, chart_page

FORMATS = (".html", ".json", ".svg", ".png", ".pdf")
# A chart at a column's width gets the 500 dots an inch that journals ask for.
_PNG_PIXELS, _MOST_ZOOM = 1500, 8


def render(spec: dict[str, Any], suffix: str) -> str | bytes:
    if suffix not in FORMATS:
        raise ArgumentError(
            f"Cannot save a chart as {suffix!r}; end the name in {listed(FORMATS)}."
        )
    if suffix == ".html":
        return chart_page(spec)
    if suffix == ".json":
        return json.dumps(spec, allow_nan=False).replace("<", "\\u003c") + "\n"
    version: Any = VEGA_LITE
    if suffix == ".svg":
        return vl_convert.vegalite_to_svg(spec, vl_version=version)
    if suffix == ".png":
        zoom = max(round(_PNG_PIXELS / _plotted_width(spec)), 2)
        return vl_convert.vegalite_to_png(spec, vl_version=version, ppi=72 * min(zoom, _MOST_ZOOM))
    return vl_convert.vegalite_to_pdf(spec, vl_version=version)


def _plotted_width(spec: dict[str, Any]) -> float:
    if panels := spec.get("hconcat") or spec.get("concat", [])[: spec.get("columns")]:
        return sum(map(_plotted_width, panels))
    width = spec.get("width")
    return width if isinstance(width, int | float) and width > 0 else _PNG_PIXELS

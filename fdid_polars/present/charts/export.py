"""A chart as the bytes of a file. Nothing here needs a network."""

from __future__ import annotations

import json
from typing import Any

import altair as alt
import vl_convert

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.phrases import listed
from fdid_polars.present.charts.pages import VEGA_LITE, chart_page

FORMATS = (".html", ".json", ".svg", ".png", ".pdf")


def render(chart: alt.TopLevelMixin, suffix: str) -> str | bytes:
    if suffix not in FORMATS:
        raise ArgumentError(
            f"Cannot save a chart as {suffix!r}; end the name in {listed(FORMATS)}."
        )
    spec = chart.to_dict()
    if suffix == ".html":
        return chart_page(spec)
    if suffix == ".json":
        return json.dumps(spec, allow_nan=False).replace("<", "\\u003c") + "\n"
    version: Any = VEGA_LITE
    if suffix == ".svg":
        return vl_convert.vegalite_to_svg(spec, vl_version=version)
    if suffix == ".png":
        return vl_convert.vegalite_to_png(spec, vl_version=version, scale=2, ppi=72)
    return vl_convert.vegalite_to_pdf(spec, vl_version=version)

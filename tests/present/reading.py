"""Charts and pages read back."""

import json
from functools import cache
from html.parser import HTMLParser
from xml.etree import ElementTree

import jsonschema
import polars as pl
from altair.vegalite.v6.schema.core import load_schema

import fdid_polars as fd

HOSTILE = "</script><b>\"a.b\"['c']"
BAND = fd.anticipation_band(-2, 0.2, 0.3)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.specs, self.rows = [], [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, text):
        tag, attributes = self.tags[-1] if self.tags else ("", {})
        if not text.strip():
            return
        if attributes.get("class") == "spec":
            self.specs.append(json.loads(text))
        elif tag not in ("script", "style"):
            self.texts.append(text)
        if tag in ("td", "th"):
            self.rows[-1].append(text)


@cache
def _validator():
    return jsonschema.Draft7Validator(load_schema())


def follows_schema(spec):
    return _validator().is_valid(spec)


def drawn_text(chart, folder):
    picture = ElementTree.parse(fd.save_chart(chart, folder / "chart.svg"))
    return " ".join(picture.getroot().itertext())


def series(spec, name):
    tables = spec["datasets"].values()
    return pl.DataFrame([row for rows in tables for row in rows if row.get("series") == name])


def legend(spec):
    return spec["layer"][-1]["encoding"]["shape"]["scale"]["domain"]


def note(spec):
    return " ".join(spec["layer"][-1]["encoding"]["shape"]["legend"]["title"] or [])

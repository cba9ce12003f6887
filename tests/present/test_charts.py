"""Charts, their exports, and how results print."""

import csv
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

import altair as alt
import jsonschema
import numpy as np
import polars as pl
import pytest
from altair.vegalite.v6.schema.core import load_schema

import fdid_polars as fd
from tests.estimates import independent, smooth_study
from tests.panels import fit

HOSTILE = "</script><b>\"a.b\"['c']"
BAND = fd.anticipation_band(-2, 0.2, 0.3)
CHARTS = {
    "honest": lambda result: result.chart(),
    "strict": lambda result: result.chart(verdict="strict", pointwise=True),
    "no band": lambda result: result.study.honest().chart(),
    "knots only": lambda result: result.study.honest(BAND, interpolation="none").chart(),
    "classical": lambda result: result.study.chart(),
    "comparison": lambda result: result.comparison_chart(),
    "covariance": lambda result: result.study.covariance_chart(correlation=True),
    "sensitivity": lambda result: result.sensitivity_chart(margins=[0, 0.5, 1]),
}
VALIDATOR = jsonschema.Draft7Validator(load_schema())


@pytest.fixture(scope="module")
def result(study):
    return study.honest(BAND)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)

    @property
    def spec(self):
        return json.loads(next(text for text in self.texts if text.startswith('{"config')))


def drawn_text(chart, folder):
    picture = ElementTree.parse(fd.save_chart(chart, folder / "chart.svg"))
    return " ".join(picture.getroot().itertext())


def series(chart, name):
    tables = chart.to_dict()["datasets"].values()
    return pl.DataFrame([row for rows in tables for row in rows if row.get("series") == name])


@pytest.mark.parametrize("name", [*CHARTS, "cohorts"])
def test_specs_follow_the_vega_lite_schema(result, tmp_path, name):
    chart = CHARTS.get(name, fd.HonestResult.cohort_chart)(result)
    assert VALIDATOR.is_valid(json.loads(fd.save_chart(chart, tmp_path / "chart.json").read_text()))


def test_the_explorer_follows_the_schema(result, tmp_path):
    assert VALIDATOR.is_valid(
        Page(result.save_explorer(tmp_path / "x.html").read_text("utf-8")).spec
    )


@pytest.mark.parametrize("name", CHARTS)
def test_five_hundred_periods_stay_under_the_row_limit(name):
    chart = CHARTS[name](smooth_study(range(-250, 250)).honest(BAND))
    assert max(map(len, chart.to_dict(validate=False)["datasets"].values())) <= 5000


def test_the_drawn_bands_are_the_tested_ones(study, result):
    for name, band in (
        ("95% sup band", study.sup_band()),
        ("90% inf band", study.inf_band(last_unaffected=-2)),
    ):
        drawn = series(result.chart(), name)
        assert (drawn["time"].min(), drawn["time"].max()) == (band.start, band.end)
        expected = band.tidy(drawn["time"])["lower", "upper"]
        np.testing.assert_allclose(drawn["lower", "upper"], expected, atol=1e-12)
    curve = series(result.chart(), "Estimates (open: reference period)")
    assert not curve["time"].is_between(-1, 0, closed="none").any()
    marked = series(result.chart(), "Significant span")["time", "end"].rows()
    assert marked == [(span.start, span.end) for span in result.published.spans]


def test_the_honest_chart_explains_itself(result, tmp_path):
    text = drawn_text(result.chart("A title"), tmp_path)
    for words in (
        "A title",
        "95% sup band",
        "90% inf band",
        "Reference band",
        "Validation",
        "Testing",
    ):
        assert words in text
    assert "Fang-Liebl verdict: significant positive effect" in text


def test_the_subtitle_names_the_other_verdict_when_it_differs(tmp_path):
    differing = independent([-3, -2, 0], [0, 0, 2.2]).honest(fd.anticipation_band(-2, 0.1, 0.1))
    assert "Strict verdict: no significant" in drawn_text(differing.chart(), tmp_path)
    assert "Strict" not in drawn_text(differing.study.honest().chart(), tmp_path)


def test_calendar_labels_need_one_start_date(study, result, tmp_path):
    assert "2005" in drawn_text(study.cohort(2004).honest().chart(calendar=True), tmp_path)
    with pytest.raises(fd.FdidError, match="one start date"):
        result.chart(calendar=True)


def test_users_can_layer_and_theme_the_chart(result, tmp_path):
    note = alt.Chart(pl.DataFrame({"time": [1], "estimate": [0.2]})).mark_text(text="my note")
    chart = (result.chart() + note.encode(x="time:Q", y="estimate:Q")).configure_axis(
        labelFontSize=9
    )
    assert "my note" in drawn_text(chart, tmp_path)


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<svg")]
)
def test_picture_formats(result, tmp_path, suffix, start):
    assert result.save_chart(tmp_path / f"chart.{suffix}", HOSTILE).read_bytes().startswith(start)


def test_an_unknown_format_lists_the_known(result, tmp_path):
    with pytest.raises(fd.FdidError, match=r"'\.png', '\.pdf'"):
        result.save_chart(tmp_path / "chart.jpg")


def test_users_text_stays_text(panel, tmp_path):
    odd = panel.with_columns(pl.col("y").alias(HOSTILE), pl.col("year", "start") + 0.25)
    odd = odd.with_columns(pl.col("year").alias("t" + HOSTILE), pl.col("region") + HOSTILE)
    study = fit(odd, outcome=HOSTILE, time="t" + HOSTILE, treated="post", covariates="region")
    result = study.cohort(2004.25).honest(BAND)
    text = drawn_text(result.chart("Title " + HOSTILE, calendar=True), tmp_path)
    assert all(start + HOSTILE in text for start in ("Title ", "Effect on ", "t"))
    assert "Cohort 2004.25" in drawn_text(study.honest().cohort_chart(), tmp_path)
    for save in (result.save_chart, result.save_report, result.save_explorer):
        page = Page(save(tmp_path / "page.html", HOSTILE).read_text("utf-8"))
        tags = [tag for tag, _ in page.tags]
        assert tags.count("script") == 3 and "b" not in tags
        assert HOSTILE in page.texts and json.dumps(HOSTILE)[1:-1] in json.dumps(page.spec)
        assert not any("src" in attributes for _, attributes in page.tags)
    assert "</script" not in result.save_chart(tmp_path / "chart.json", HOSTILE).read_text()
    for shown in (study, result):
        assert HOSTILE in str(shown) and HOSTILE in "".join(Page(shown._repr_html_()).texts)


def test_a_formula_stays_text_in_a_csv(panel, tmp_path):
    from fdid_polars.cli import main

    panel.rename({"age": "=1+1"}).write_parquet(tmp_path / "panel.parquet")
    flags = "--outcome y --unit id --time year --treated post --covariates =1+1"
    assert (
        main(["fit", str(tmp_path / "panel.parquet"), *flags.split(), "--out", str(tmp_path)]) == 0
    )
    rows = list(csv.DictReader((tmp_path / "covariates.csv").read_text().splitlines()))
    assert rows[0]["covariate"] == "'=1+1" and rows[0]["event_time"] == "-3"


def test_the_report_has_every_section(panel, tmp_path):
    result = fit(panel.head(100)).honest(BAND)
    texts = Page(result.save_report(tmp_path / "report.html").read_text("utf-8")).texts
    assert {"Verdicts", "Warnings", "Estimates and bands", "Sample", *result.warnings} <= set(texts)
    assert f"{result.study.estimate[-1]:.4g}" in texts

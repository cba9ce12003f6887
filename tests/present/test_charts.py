"""What the charts draw and say, and their exports."""

import json
import re
import struct

import altair as alt
import numpy as np
import polars as pl
import pytest

import fdid_polars as fd
from fdid_polars.present.chart_files import render
from tests.estimates import independent, smooth_study
from tests.panels import clean_panel, fit
from tests.present.reading import BAND, HOSTILE, drawn_text, follows_schema, legend, note, series

LIMITS = "Equivalence test limits (not a confidence band)"
CHARTS = {
    "honest": lambda result, **look: result.chart(**look),
    "knots only": lambda result, **look: result.study.honest(BAND, interpolation="none").chart(
        verdict="strict", **look
    ),
    "classical": lambda result, **look: result.study.chart(**look),
    "pair": lambda result, **look: result.comparison_chart(**look),
    "covariance": lambda result, **look: result.study.covariance_chart(correlation=True, **look),
    "sensitivity": lambda result, **look: result.sensitivity_chart(margins=[0, 0.5, 1], **look),
    "overlay": lambda result, **look: fd.compare({"a": result, "b": result.study}).chart(**look),
    "cohorts": lambda result, **look: result.cohort_chart(**look),
    "robust": lambda result, **look: result.study.robust_chart("smoothness", **look),
    "balance": lambda result, **look: result.study.balance_chart(**look),
}


@pytest.mark.parametrize("name", CHARTS)
def test_every_chart_follows_the_schema_and_prints_in_grey(adjusted, name):
    chart = CHARTS[name](adjusted, style="print", note="My note", x_title="My axis")
    spec = chart.to_dict(validate=False)
    assert follows_schema(spec)
    picture = render(spec, ".svg")
    assert "My note" in picture and "My axis" in picture and "title" not in spec
    colours = [bytes.fromhex(one) for one in re.findall(r'"#([0-9a-f]{6})"', picture)]
    colours += re.findall(r"rgba?\((\d+), ?(\d+), ?(\d+)", picture)
    assert colours and all(len(set(colour)) == 1 for colour in colours)
    millimetres = float(re.search(r'width="([\d.]+)"', picture)[1]) / 72 * 25.4
    assert 75 < millimetres <= (175 if name in ("pair", "cohorts") else 92)


@pytest.mark.parametrize("name", ["honest", "covariance"])
def test_five_hundred_periods_stay_under_the_row_limit(name):
    chart = CHARTS[name](smooth_study(range(-250, 250)).honest(BAND))
    assert max(map(len, chart.to_dict(validate=False)["datasets"].values())) <= 5000


def test_what_is_drawn_is_what_was_tested(study, result):
    spec = result.chart().to_dict(validate=False)
    for name, band in (
        ("95% simultaneous band", study.sup_band()),
        (LIMITS, study.inf_band(last_unaffected=-2)),
        ("95% pointwise interval", study.pointwise_band()),
    ):
        drawn = series(spec, name)
        assert (drawn["time"].min(), drawn["time"].max()) == (band.start, band.end)
        expected = band.tidy(drawn["time"])["lower", "upper"]
        np.testing.assert_allclose(drawn["lower", "upper"], expected, atol=1e-12)
    assert (
        not series(spec, "Reference band (bias allowed for)")["time"]
        .is_between(-1, 0, "none")
        .any()
    )
    marked = series(spec, "Significant effect")["time", "end"].rows()
    assert marked and marked == [(span.start, span.end) for span in result.published.spans]


def test_the_legend_lists_what_is_drawn_and_nothing_else(result):
    many = independent([*range(-30, -1), 0], np.zeros(30)).honest(fd.fixed_band(-1, 1))
    lone = fit(clean_panel(20), treated_units=[1], start=2005).honest(BAND)
    assert many.published.validation_critical_value == 0
    for chart, count, absent in (
        (result.chart(), 6, "sup band"),
        (result.study.honest().chart(pointwise=False), 3, "95% pointwise interval"),
        (many.chart(verdict="published"), 4, LIMITS),
        (lone.chart(verdict="strict"), 3, "95% simultaneous band"),
    ):
        spec = chart.to_dict(validate=False)
        drawn = {row.get("series") for rows in spec["datasets"].values() for row in rows} - {None}
        assert set(legend(spec)) == drawn and len(drawn) == count and absent not in drawn
    assert "it rests on one cluster" in note(spec)


def test_the_honest_chart_explains_itself(result, tmp_path):
    text = drawn_text(result.chart("A title"), tmp_path)
    for words in ("A title", "95% simultaneous band", LIMITS, "Band checked", "Effect tested"):
        assert words in text
    assert "Fang-Liebl verdict: significant positive effect from event time" in text
    assert not re.search(r"\b(sup|inf|span|published)\b", text, re.I)


@pytest.mark.parametrize("width", [300, 640])
def test_the_subtitle_has_two_lines_at_most(width):
    differing = independent([-3, -2, 0], [0, 0, 2.2]).honest(fd.anticipation_band(-2, 0.1, 0.1))
    drawn, other = differing.chart(width=width, verdict="published").title.subtitle
    assert re.match("Fang-Liebl.*positive effect", drawn) and re.match("Strict.*no signif", other)
    assert max(len(drawn), len(other)) * 5.5 < width
    assert len(differing.study.honest().chart().title.subtitle) == 1
    in_print = differing.chart(style="print", verdict="published").to_dict(validate=False)
    assert "title" not in in_print and "Strict verdict: no significant" in note(in_print)


@pytest.mark.parametrize("off", [False, ""])
def test_every_text_can_be_turned_off(adjusted, off):
    texts = dict.fromkeys(("title", "subtitle", "note", "x_title", "y_title"), off)
    spec = adjusted.chart(**texts).to_dict(validate=False)
    axes = spec["layer"][0]["encoding"]
    assert "title" not in spec and not note(spec)
    assert axes["x"]["title"] is None and axes["y"]["title"] is None


def test_a_size_that_was_given_holds_in_print(study):
    assert study.chart(style="print", width=640).width == 640 > study.chart(style="print").width


@pytest.mark.parametrize(
    ("look", "message"),
    [
        ({"style": "bw"}, "'screen', 'print'"),
        ({"note": 3}, "must be text"),
        ({"width": 0}, "positive"),
    ],
)
def test_a_bad_look_is_refused(result, look, message):
    with pytest.raises(fd.FdidError, match=message):
        result.chart(**look)


def test_the_robust_chart_draws_the_intervals_and_the_breakdown(study):
    spec = study.robust_chart("relative_magnitudes", [2, 0, 1], over=0).to_dict(validate=False)
    expected = study.robust_intervals("relative_magnitudes", [0, 1, 2], over=0)
    np.testing.assert_allclose(
        series(spec, "95% robust interval").select(expected.columns), expected
    )
    plain = study.average(0, 0)
    drawn = series(spec, "95% interval, assuming no bias")["lower", "upper"].row(0)
    assert drawn == pytest.approx((plain.lower, plain.upper))
    marked = float(legend(spec)[-1].removeprefix("Breakdown, M = "))
    assert marked == pytest.approx(study.breakdown(over=0), rel=0.01)
    with pytest.raises(fd.FdidError, match="at least one bound"):
        study.robust_chart("smoothness", [])


def test_the_balance_chart_draws_the_table(adjusted, study):
    spec = adjusted.study.balance_chart().to_dict(validate=False)
    table = adjusted.study.balance_table().filter(pl.col("cohort").is_null())
    for stage in ("before", "after"):
        drawn = series(spec, f"{stage.capitalize()} weighting")["covariate", "difference"]
        assert drawn.rows() == table["covariate", f"difference_{stage}"].rows()
    with pytest.raises(fd.FdidError, match="covariates="):
        study.balance_chart()


def test_calendar_labels_need_one_start_date(study, result, tmp_path):
    assert "2005" in drawn_text(study.cohort(2004).chart(calendar=True), tmp_path)
    with pytest.raises(fd.FdidError, match="one start date"):
        result.chart(calendar=True)


def test_users_can_layer_theme_and_join_charts(study, tmp_path):
    mine = alt.Chart(pl.DataFrame({"time": [1], "estimate": [0.2]})).mark_text(text="my words")
    left = study.chart(note="Left note") + mine.encode(x="time:Q", y="estimate:Q")
    both = (left | study.chart(note="Right note", alpha=0.1)).configure_axis(labelFontSize=9)
    text = drawn_text(both, tmp_path)
    for words in ("my words", "Left note", "Right note", "95% pointwise", "90% pointwise"):
        assert text.count(words) == 1


def test_picture_formats(study, tmp_path):
    png = study.save_chart(tmp_path / "chart.png", HOSTILE, style="print").read_bytes()
    pixels, _ = struct.unpack(">II", png[16:24])
    assert png.startswith(b"\x89PNG") and pixels / (90 / 25.4) > 450
    assert study.save_chart(tmp_path / "chart.PDF", HOSTILE).read_bytes().startswith(b"%PDF")
    text = study.save_chart(tmp_path / "chart.json", HOSTILE).read_text()
    assert "</script" not in text and json.loads(text)["title"]["text"] == HOSTILE
    with pytest.raises(fd.FdidError, match=r"'\.png', '\.pdf'"):
        study.save_chart(tmp_path / "chart.jpg")

"""Summaries and captions."""

import re
from dataclasses import replace

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fdid_polars as fd
from fdid_polars.present.words import numbers
from tests.estimates import independent
from tests.panels import FIXTURES, clean_panel, fit
from tests.present.reading import BAND, note


def flat(shown):
    return " ".join(str(shown).split())


def test_the_strict_verdict_comes_first_and_in_years(panel):
    large = panel.with_columns(pl.col("y") + 5 * (pl.col("post") * (pl.col("year") >= 2005)))
    result = fit(large.filter(pl.col("start") != 2006)).honest(fd.fixed_band(-2, 2))
    lines = result.details().splitlines()
    assert lines[2].startswith("Strict verdict")
    assert lines[3].startswith("  - Significant positive effect from 2005 to 2008, beyond the bias")
    assert not re.search(r"\b(sup|inf|span)\b|published verdict|\[", flat(result), re.I)


@pytest.mark.parametrize(
    ("estimates", "finding"),
    [
        ([9, 0, 0, 0], "positive effect at event time 0"),
        ([0, 9, 9, 9], "positive effect from event time 1 to 3"),
        ([9, 9, 0, 9], "positive effect at event times 0 to 1 and 3"),
        (
            [9, 0, -9, -9],
            "positive effect at event time 0, and negative effect from event time 2 to 3",
        ),
    ],
)
def test_periods_are_named_as_a_reader_would(estimates, finding):
    result = independent([-2, 0, 1, 2, 3], [0, *estimates]).honest()
    assert f"Significant {finding} (p < 0.001)" in flat(result)


def test_one_line_names_three_runs_at_most():
    result = independent([-2, *range(8)], [0, *[9, 0] * 4]).honest()
    assert "positive effect at event times 0, 2, 4 and later." in result.caption()
    assert "at event times 0, 2, 4 and 6 (p" in flat(result)


def test_the_printed_margins_do_what_their_sentences_say():
    study = independent([-3, -2, 0], [0.3, -0.2, 3.0])
    text = flat(study.honest(fd.fixed_band(-1.5, 1.5)).details()).split("Fang-Liebl")[0]
    assert "No significant effect" in text and "remains" not in text
    margin = float(re.search(r"narrower band, with margins under ([\d.]+),", text)[1])
    assert study.honest(fd.fixed_band(-margin, margin)).strict.significant
    assert not study.honest(fd.fixed_band(-margin - 0.01, margin + 0.01)).strict.significant
    lower, upper = map(float, re.search(r"over ([\d.]+) below and ([\d.]+) above", text).groups())
    assert study.honest(fd.fixed_band(-lower, upper)).strict.validated


@given(st.floats(1e-9, 1e9))
def test_margins_round_to_the_safe_side(value):
    down, up = (float(numbers.margin(value, up).replace(",", "")) for up in (False, True))
    assert 0.989 * value < down <= value * (1 + 1e-12) and value * (1 - 1e-12) < up < 1.011 * value


def test_a_caption_has_estimator_sample_errors_and_bands(adjusted):
    for words in (
        "never-treated units",
        "adjusted for age and w by the doubly robust estimator",
        "400 observations, 60 units and 23 clusters",
        "Standard errors are clustered by county",
        "95% pointwise intervals",
        "95% simultaneous band",
        "margins of 0.2 below and 0.3 above the mean estimate up to event time -2",
    ):
        assert words in adjusted.caption()
    assert "jackknife" in adjusted.caption(verdict="strict")
    assert "pointwise" not in adjusted.caption(pointwise=False)
    for shown in (adjusted, adjusted.study, adjusted.study.caption()):
        assert "doubly robust" in flat(shown)


def test_pooled_errors_print_their_assumption_everywhere(tmp_path):
    result = fit(clean_panel(20), treated_units=[1], start=2005, errors="pooled").honest(BAND)
    charts = result.chart(), result.study.chart(), result.study.robust_chart("smoothness", [0])
    texts = [result, result.study, result.caption(), fd.compare({"a": result.study})]
    texts += [note(chart.to_dict(validate=False)) for chart in charts]
    for text in (*texts, result.save_table(tmp_path / "table.md").read_text()):
        assert "treated clusters are as noisy as the controls" in flat(text)


def test_cross_sections_have_rows_and_no_units(panel, tmp_path):
    study = fit(panel, unit=None)  # Of 480 rows, 80 lie outside the common window.
    table = study.save_table(tmp_path / "table.md").read_text()
    for text in (flat(study), study.honest(BAND).caption(), table):
        assert "repeated cross-sections" in text and "400" in text and "unit" not in text.lower()


def test_cautions_go_by_code_and_not_by_words(study):
    def caption(code, text):
        return fd.EventStudy(replace(study._record, notices=(fd.Notice(code, text),))).caption()

    assert "may be too narrow" in caption("few_clusters", "Reworded.")
    assert "overlap poorly" in caption("overlap", "Reworded.")
    assert caption("memory_limit", "Few clusters: errors are too small.") == study.caption()


def test_a_study_saved_by_the_first_release_is_described(tmp_path):
    result = fd.EventStudy.load(FIXTURES / "study_v1.json").honest()
    assert f"{result.study.n_units} units" in result.caption()
    assert re.search(
        rf"Units +\| +{result.study.n_units} ", result.save_table(tmp_path / "t.md").read_text()
    )

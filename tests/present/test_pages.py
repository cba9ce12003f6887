"""The report and the explorer as files."""

import polars as pl
import pytest

import fdid_polars as fd
from tests.estimates import independent
from tests.panels import clean_panel, fit
from tests.present.reading import BAND, HOSTILE, Page, drawn_text, follows_schema, series


def report(result, folder, **options):
    return Page(result.save_report(folder / "report.html", **options).read_text("utf-8"))


def test_the_report_shows_every_figure_of_the_study(adjusted, tmp_path):
    page = report(adjusted, tmp_path, over=(0, 1), relative_magnitudes=[1], smoothness=[0.1])
    study, text = adjusted.study, " ".join(page.texts)
    assert page.texts[2:4] == ["Finding", "Strict verdict (the one to rely on)"]
    for found in (study.average(0, 1), adjusted.average(0, 1), study.overall_effect()):
        assert f"{found.estimate:.3g} (95% interval {found.lower:.3g} to {found.upper:.3g}" in text
    assert f"Pre-trend test: p = {study.pretrend_test().p_value:.3f}" in text
    for kind, bound in (("relative_magnitudes", 1), ("smoothness", 0.1)):
        interval = study.robust_interval(**{kind: bound}, over=(0, 1))
        assert [f"{one:.4g}" for one in (bound, interval.lower, interval.upper)] in page.rows
    assert ["age", *(f"{one:.4g}" for one in study.balance_table().row(0)[2:])] in page.rows
    assert ["Clusters", "23"] in page.rows and "doubly robust" in text
    assert {"Simultaneous band", "Equivalence test limits", "Validated"} <= set(page.texts)
    drawn = series(page.specs[0], "95% simultaneous band")
    assert drawn["upper"][-1] == pytest.approx(adjusted.tidy()["strict_upper"][-1])
    assert len(page.specs) == 5


def test_the_papers_verdict_stands_beside_the_strict_one_only_where_they_differ(tmp_path):
    study = independent([-3, -2, 0], [0, 0, 2.2])
    for result, boxes in (
        (study.honest(fd.anticipation_band(-2, 0.1, 0.1)), 2),
        (study.honest(), 1),
    ):
        page = report(result, tmp_path, relative_magnitudes=0, smoothness=0)
        assert page.tags.count(("div", {"class": "verdict"})) == boxes


def test_a_report_on_one_treated_unit_says_why_figures_are_missing(tmp_path):
    result = fit(clean_panel(20), treated_units=[1], start=2005).honest(BAND)
    page = report(result, tmp_path)
    assert page.texts[4].startswith("No claim about the effect: it rests on one cluster")
    assert set(result.warnings) <= set(page.texts) and len(page.specs) == 1
    assert ["Honest 95% interval", "none"] in page.rows
    assert any("none." in text and "errors='pooled'" in text for text in page.texts)


def test_the_explorer_follows_the_schema(result, tmp_path):
    (spec,) = Page(result.save_explorer(tmp_path / "x.html").read_text("utf-8")).specs
    assert follows_schema(spec)


def test_users_text_stays_text(panel, tmp_path):
    odd = panel.with_columns(pl.col("y").alias(HOSTILE), pl.col("year", "start") + 0.25)
    odd = odd.with_columns(pl.col("year").alias("t" + HOSTILE), pl.col("region") + HOSTILE)
    study = fit(odd, outcome=HOSTILE, time="t" + HOSTILE, treated="post", covariates="region")
    result = study.cohort(2004.25).honest(BAND)
    text = drawn_text(result.chart("Title " + HOSTILE, calendar=True), tmp_path)
    assert all(start + HOSTILE in text for start in ("Title ", "Effect on ", "t"))
    for save in (result.save_chart, result.save_report, result.save_explorer):
        page = Page(save(tmp_path / "page.html", HOSTILE).read_text("utf-8"))
        tags = [tag for tag, _ in page.tags]
        assert tags.count("script") == 2 + len(page.specs) and "b" not in tags
        assert HOSTILE in page.texts
        assert not any("src" in attributes for _, attributes in page.tags)
    for shown in (study, result, fd.compare({"a": result})):
        assert HOSTILE in str(shown) and HOSTILE in "".join(Page(shown._repr_html_()).texts)

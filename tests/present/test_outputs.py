"""One verdict for all outputs, the printed finding, labels, and the table's options."""

import re
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import fdid_polars as fd
from fdid_polars.base.provenance import SourceVersion
from tests.estimates import independent
from tests.panels import case_study, clean_panel, fit
from tests.present.reading import BAND, HOSTILE, Page, drawn_text, legend, note, series

# The strict band is the wider here, and both verdicts find the effect.
CLEAR = independent([-3, -2, 0, 1], [0.1, -0.1, 12, 13])
NARROW = fd.anticipation_band(-2, 0.1, 0.1)


def flat(shown):
    return " ".join(str(shown).split())


def table(shown, folder, **options):
    return Page(shown.save_table(folder / "table.html", **options).read_text()).rows


def drawn_upper(spec):
    return series(spec, "95% simultaneous band")["upper"][-1]


@pytest.mark.parametrize(
    ("verdict", "in_charts", "in_tables"),
    [(None, "published", "strict"), ("strict",) * 3, ("published",) * 3],
)
def test_the_verdict_is_settled_for_every_output(verdict, in_charts, in_tables, tmp_path):
    result = CLEAR.honest(NARROW, verdict=verdict)
    upper = {name: result.tidy()[f"{name}_upper"][-1] for name in ("published", "strict")}
    names = {"published": "Fang-Liebl verdict", "strict": "Strict verdict"}
    assert abs(upper["published"] - upper["strict"]) > 0.1
    for chart in (result.chart(), result.comparison_chart()):
        assert drawn_upper(chart.to_dict(validate=False)) == pytest.approx(upper[in_charts])
    assert re.search(r"(Strict|Fang-Liebl) verdict:", result.caption())[0][:-1] == names[in_charts]
    rows = table(result, tmp_path, digits=3)
    assert next(row for row in rows if row[0] == "1")[4] == f"{upper[in_tables]:.3f}"
    assert next(row[0] for row in rows if "verdict" in row[0]) == names[in_tables]
    report = result.save_report(tmp_path / "r.html", relative_magnitudes=0, smoothness=0)
    compared = fd.compare({"a": result}).chart().to_dict(validate=False)
    for spec in (Page(report.read_text("utf-8")).specs[0], compared):
        assert drawn_upper(spec) == pytest.approx(upper[in_tables])
    assert f"When {names[in_tables]}." in flat(result)


def test_a_published_claim_that_does_not_hold_is_drawn_only_on_request():
    result = fit(clean_panel(20), treated_units=[1], start=2005).honest()
    assert result.published.significant and not result.strict.significant
    for style in ("screen", "print"):
        spec = result.chart(style=style).to_dict(validate=False)
        assert "Significant effect" not in legend(spec) and "Strict bands are drawn" in note(spec)
    assert "Significant effect" in legend(result.chart(verdict="published").to_dict(validate=False))


def test_a_drift_band_always_shows_the_strict_verdict(tmp_path):
    result = CLEAR.honest(fd.drift_band(around="trend"), verdict="published")
    assert [notice.code for notice in result.notices] == ["strict_shown"]
    spec = result.chart(verdict="published").to_dict(validate=False)
    assert drawn_upper(spec) == pytest.approx(result.tidy()["strict_upper"][-1])
    report = Page(result.save_report(tmp_path / "r.html", smoothness=0).read_text("utf-8"))
    for text in (result, result.details(), result.caption(), " ".join(report.texts)):
        found = re.search(r"survives drift from the trend of up to ([\d.]+) times", flat(text))
        assert float(found[1]) == pytest.approx(result.strict.largest_margin, rel=0.01)
        assert "Fang-Liebl verdict:" not in flat(text)


@pytest.mark.parametrize("band", [None, fd.drift_band(), fd.combined_band(-2, 0.5, 0.5)])
def test_print_gives_size_then_when_then_assumptions_in_15_lines(band):
    result = fit(clean_panel(200), covariates="age").honest(band)
    lines, honest = str(result).splitlines(), result.average()
    labels = [line.split()[0] for line in lines[2:-1] if line[:1].strip()]
    assert not result.notices and len(lines) <= 15 and max(map(len, lines)) <= 100
    assert [label for label in labels if label != "Holds"] == ["Size", "When", "Assumes"]
    assert f"95% interval {honest.lower:.3g} to {honest.upper:.3g}" in flat(result)
    assert "Pre-trend test" in result.details() and "Pre-trend test" not in str(result)


def test_single_numbers_print_as_sentences(study, result):
    assert repr(independent([0, 1], [1, 2]).average(0, 1, alpha=0.1)) == (
        "Average effect from event time 0 to 1: 1.5 (90% interval 0.337 to 2.66, p = 0.034)."
    )
    for found in (
        *(result.average(), study.overall_effect(), study.pretrend_test(), study.sup_band()),
        *(study.robust_interval(smoothness=0.1), result.strict, result.published),
    ):
        assert repr(found).endswith(".") and not re.search(r"\d{6}|\w=", repr(found))


def test_labels_reach_all_text_and_are_saved(panel, tmp_path):
    columns = {"y": "zzy", "age": "zzage", "region": "zzregion", "county": "zzcounty", "w": "zzw"}
    study = fit(
        panel.rename(columns),
        outcome="zzy",
        covariates=["zzage", "zzregion"],
        cluster="zzcounty",
        weights="zzw",
    )
    labels = {name: f"Named {old}" for old, name in columns.items()}
    saved = fd.EventStudy.load(study.labelled(labels).save(tmp_path / "study.json"))
    result = saved.honest(BAND)
    charts = result.chart(), saved.balance_chart(), saved.robust_chart("smoothness", [0])
    texts = [saved, saved.cohort(2004), result.details(), result.caption()]
    texts.append(result.save_table(tmp_path / "table.md").read_text())
    texts += [study.honest(labels=labels), fd.compare({"zzy": study.honest()}, labels=labels)]
    for text in (*texts, *(drawn_text(chart, tmp_path) for chart in charts)):
        assert "Named" in flat(text) and "zz" not in flat(text)
    assert saved.outcome == "zzy"
    assert "made elsewhere" in str(CLEAR.labelled({"y": "Wages"}))
    with pytest.raises(fd.FdidError, match="column names their text"):
        study.labelled({"zzy": 3})


def test_compared_outcomes_get_an_axis_each(tmp_path):
    def named(outcome, size):
        return fd.EventStudy.from_estimates([0], [size], [[size**2 / 9]], outcome=outcome)

    studies = {"a": named("earnings", 5000), "b": named("share", 0.05), "c": named("share", 0.04)}
    chart = fd.compare(studies).chart()
    assert len(chart.concat) == 2 and chart.resolve.scale.y == "independent"
    text = drawn_text(chart, tmp_path)
    assert all(words in text for words in ("Effect on earnings", "Effect on share", "0.0"))


def test_a_table_shows_what_its_honest_interval_is_centred_on(study, tmp_path):
    result = study.honest(fd.trend_band(0.2, 0.2))
    for shown in (result, fd.compare({"a": result})):
        rows = {row[0]: row[1:] for row in table(shown, tmp_path, digits=6) if row}
        ends = np.array(rows["Honest 95% interval"][0].strip("[]").split(", "), dtype=float)
        assert float(rows["Net average"][0]) == pytest.approx(ends.mean(), abs=1e-6)


def test_stars_overall_effect_and_pretrend_come_on_request(study, tmp_path):
    graded = independent([0, 1, 2, 3], [1.6, 1.7, 2.0, 2.6])
    for shown in (graded, graded.honest(), fd.compare({"a": graded})):
        text = shown.save_table(tmp_path / "t.tex", stars=True, digits=1).read_text()
        marked = re.findall(r"^\d & ([\d.]+)(?:\\rlap\{\$\^\{(\*+))?", text, re.M)
        assert marked == [("1.6", ""), ("1.7", "*"), ("2.0", "**"), ("2.6", "***")]
    assert "*" not in flat(table(graded, tmp_path))
    sheet = openpyxl.load_workbook(graded.save_table(tmp_path / "t.xlsx", stars=True)).active
    assert (sheet["B8"].value, sheet["B8"].number_format) == (2.6, '#,##0.0"***"')
    for shown in (study, fd.compare({"a": study})):
        found = table(shown, tmp_path, digits=3, overall=True, pretrend=True)
        rows = {row[0]: row[1] for row in found if len(row) > 1}
        assert rows["Overall effect"] == f"{study.overall_effect().estimate:.3f}"
        assert rows["Pre-trend p-value"] == f"{study.pretrend_test().p_value:.3f}"


def test_an_imported_study_takes_its_counts(tmp_path):
    study = fd.EventStudy.from_estimates([0], [1.0], [[1.0]], n_observations=1200, n_units=100)
    rows = table(fd.EventStudy.load(study.save(tmp_path / "s.json")), tmp_path)
    assert rows[-2:] == [["Observations", "1,200"], ["Units", "100"]]
    with pytest.raises(fd.FdidError, match="n_clusters=0 must be a whole number"):
        fd.EventStudy.from_estimates([0], [1.0], [[1.0]], n_clusters=0)


def test_a_robust_chart_says_when_the_sign_turns():
    steep = independent([-3, -2, 0, 1], [-4, -2, 1, 2], error=0.1)
    assert "opposite sign" in note(steep.robust_chart("smoothness").to_dict(validate=False))
    assert "opposite" not in note(CLEAR.robust_chart("smoothness").to_dict(validate=False))


def test_the_duty_to_bargain_intervals_turn_the_sign():
    chart = case_study("duty_to_bargain").robust_chart("smoothness", [0], style="print")
    assert "At M = 0 the interval has the opposite sign" in note(chart.to_dict(validate=False))


def test_in_print_the_plot_dominates_and_only_one_band_is_filled(result, tmp_path):
    chart = result.chart(style="print", verdict="strict")
    picture = fd.save_chart(chart, tmp_path / "chart.svg").read_text()
    assert chart.height > 0.62 * float(re.search(r'height="([\d.]+)"', picture)[1])
    fills = {layer.mark.fill for layer in chart.layer if layer.mark.type == "area"}
    assert len(fills - {"transparent"}) == 1


@pytest.mark.parametrize("own_words", [True, False])
def test_an_unknown_estimator_and_errors_are_described(adjusted, own_words, tmp_path):
    record = adjusted.study._record
    novel = {"estimator": "toy", "errors": "coin"}
    if own_words:
        novel |= {"estimator_text": "the toy method", "errors_text": "coin tosses"}
    study = fd.EventStudy(replace(record, settings={**record.settings, **novel}, small_sample=None))
    report = study.honest(BAND).save_report(tmp_path / "r.html", relative_magnitudes=0)
    text = " ".join(Page(report.read_text("utf-8")).texts)
    expected = ("by the toy method", "(coin tosses)") if own_words else ("by toy", "(coin)")
    assert all(words in text for words in expected)


def test_the_report_shows_the_provenance(study, tmp_path):
    sources = (SourceVersion(HOSTILE, 123456, "etag", 2),)
    record = replace(study._record, provenance=replace(study.provenance, sources=sources))
    report = fd.EventStudy(record).honest().save_report(tmp_path / "r.html", relative_magnitudes=0)
    page = Page(report.read_text("utf-8"))
    words = next(text for text in page.texts if text.startswith("Fitted by"))
    assert fd.__version__ in words and "controls='never'" in words and "None" not in words
    assert [HOSTILE, "etag", "2", "123456"] in page.rows

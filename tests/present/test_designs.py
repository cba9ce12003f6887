"""Every design says who is compared with whom, in its own units, in every output."""

import json

import numpy as np
import polars as pl
import pytest
from pytest import approx

import fdid_polars as fd
from fdid_polars.cli import main
from tests.panels import FIXTURES, clean_panel, fit

DESIGNS = {
    "matched exactly to controls on region": {"strata": "region"},
    "clustered by stratum": {"strata": "block"},
    "only if at risk (adult)": {"at_risk": "adult"},
    "against units that are treated later": {"controls": "later"},
    "treated exactly 2 periods later": {"controls": "later", "control_gap": (2, 2)},
    "treated at least 2 periods later or never": {"controls": "not_yet", "control_gap": (2, None)},
    "Triple-difference estimates": {"eligible": "even"},
    "first change in post against units for which it has not changed yet": {
        "switching": "post",
        "first_treated": None,
        "controls": "not_yet",
    },
    "Trends are multiplicative": {"trends": "multiplicative"},
    "in percent of the treated mean": {"scale": "percent"},
}


@pytest.fixture(scope="module")
def rich():
    return clean_panel(180).with_columns(
        y=pl.col("y") + 20,
        adult=pl.col("age") > 35,
        even=pl.col("id") % 2,
        block=pl.when(pl.col("start") == 0)
        .then(pl.col("id") // 3)
        .otherwise(pl.col("id") // 6 * 2),
    )


def text_of(table, path):
    return table.save_table(path).read_text("utf-8")


def words_in(chart):
    return json.dumps(chart.to_dict(validate=False))


@pytest.mark.parametrize("words", DESIGNS)
def test_caption_print_and_table_name_the_design(rich, words, tmp_path):
    study = fit(rich, **DESIGNS[words])
    result = study.honest(fd.drift_band(), draws=10_000)
    for text in (study.caption(), str(study), result.caption(), text_of(result, tmp_path / "t.md")):
        assert words in " ".join(text.split())
    assert study.means().height == len(study.event_time)


def test_means_are_those_of_the_panel(rich, tmp_path):
    study = fit(rich.filter(pl.col("start") != 2006), scale="percent")
    by_year = rich.pivot("start", index="year", values="y", aggregate_function="mean").sort("year")
    treated, never = by_year["2004"].to_numpy(), by_year["0"].to_numpy()
    for one in (study, study.cohort(2004), fd.EventStudy.load(study.save(tmp_path / "s.json"))):
        assert one.means()["treated"].to_numpy() == approx(treated)
        assert one.means()["counterfactual"].to_numpy() == approx(never + treated[2] - never[2])
    assert study.between(0, 1).means()["treated"].to_numpy() == approx(treated[2:5])
    row = next(line for line in text_of(study, tmp_path / "t.md").splitlines() if "mean at" in line)
    assert f"{treated[2]:.2f}" in row


def test_switching_gives_the_mean_change_in_treatment(rich):
    study = fit(rich.with_columns(pl.col("post") * -2), switching="post", first_treated=None)
    assert study.means()["treatment_change"].to_list() == approx([0, 0, 0, 2, 2, 2])
    assert "mean change in post" in words_in(study.means_chart())


def test_studies_without_means_say_why():
    with pytest.raises(fd.FdidError, match="Imported"):
        fd.EventStudy.from_estimates([0], [1], [[1]]).means_chart()
    with pytest.raises(fd.FdidError, match="earlier release"):
        fd.EventStudy.load(FIXTURES / "study_v2_cohorts.json").means()


def test_one_units_outcomes_reach_no_table_or_report(tmp_path):
    study = fit(clean_panel(30, starts=(2004, *[0] * 29)), errors="pooled")
    assert study.means().height == 8
    assert "mean at" not in text_of(study, tmp_path / "t.md")
    assert "counterfactual" not in study.honest().save_report(tmp_path / "r.html").read_text(
        "utf-8"
    )


def test_percent_is_spoken_everywhere(rich, tmp_path):
    study = fit(rich, scale="percent")
    result, average = study.honest(fd.anticipation_band(-2, 1, 2)), study.average(0, 2)
    assert f"{average.estimate:.3g}% (95% interval {average.lower:.3g}% to" in str(average)
    assert str(study.robust_interval(smoothness=0)).endswith("%).")
    assert "margins of 1% below and 2% above" in result.caption()
    assert f"{average.estimate:.3g}% (" in str(result)
    assert "Effect on y (%)" in words_in(result.chart())
    assert "reference band (%)" in words_in(result.sensitivity_chart())
    assert "Estimate (\\%)" in text_of(result, tmp_path / "t.tex")
    assert "<h2>Means</h2>" in result.save_report(tmp_path / "r.html").read_text("utf-8")
    assert str(study.rescaled(0.01).average(0, 2)).count("%") == 1
    assert len(fd.compare({"level": fit(rich), "percent": study}).chart().concat) == 2


def test_a_binned_difference_has_every_output(rich, tmp_path):
    studies = fit(rich, by="even", joint=True, scale="percent", cluster="county")
    gap = fd.difference(*studies.values(), names=("even", "odd")).binned([(-3, -2), (0, 0), (1, 2)])
    result = gap.labelled({"y": "pay"}).honest(fd.drift_band())
    assert "Honest event study of pay, even less odd" in str(result) and " pp (" in str(result)
    assert "Difference in effects (percentage points)" in words_in(result.chart())
    table = text_of(result, tmp_path / "t.md")
    assert "| -3 to -2" in table and "Average, 0 to 2" in table and "two levels of even" in table
    for page in (
        result.save_report(tmp_path / "r.html"),
        result.save_explorer(tmp_path / "e.html"),
    ):
        assert "those for even less those for odd" in page.read_text("utf-8")


def test_the_command(rich, tmp_path, capsys):
    def run(*words):
        assert main([*map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    rich.write_parquet(panel := tmp_path / "panel.parquet")
    columns = ["--outcome", "y", "--unit", "id", "--time", "year", "--first-treated", "start"]
    run("fit", panel, *columns, "--by", "even", "--joint", "--labels", "y=pay", "--out", tmp_path)
    a, b = fit(rich, by="even", joint=True).values()
    files = tmp_path / "1-0/study.json", tmp_path / "2-1/study.json"
    assert pl.read_csv(tmp_path / "1-0/means.csv").to_numpy() == approx(a.means().to_numpy())
    assert "Mean of pay" in (tmp_path / "1-0/means.html").read_text("utf-8")
    rows = run("compare", *files, "--difference", "--binned", "-inf", -2, 0, 2, "--rescaled", 10)
    expected = fd.difference(a, b).binned([(-np.inf, -2), (0, 2)]).rescaled(10)
    assert [row["std_error"] for row in rows[-3:]] == approx(expected.std_error)
    found = run("honest", files[0], "--over", 0, 1, "--against", -3, -1)["average_against"]
    assert found["lower"] == approx(a.average(0, 1, against=(-3, -1)).lower)
    assert main(["compare", str(files[0]), str(FIXTURES / "study_v1.json"), "--difference"]) == 2
    assert "--joint" in capsys.readouterr().err

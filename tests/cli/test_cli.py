"""The fdid command."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fdid_polars as fd
from fdid_polars.cli import main
from tests.estimate.test_peers import CASES
from tests.panels import assert_same, causaldata, fit, outside_data

COLUMNS = "--outcome y --unit id --time year --first-treated start"


@pytest.fixture
def fdid(panel, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    panel.write_csv("panel.csv")

    def run(words, *more, status=0):
        assert main([*words.split(), *map(str, more)]) == status
        return capsys.readouterr()

    return run


def test_the_demo(tmp_path):
    command = [sys.executable, "-m", "fdid_polars", "demo", "--out", "castle"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    for words in (
        "l_homicide",
        "std_error",
        "a drift of up to",
        "Strict verdict",
        "What changes",
        "classical_and_honest.png",
    ):
        assert words in done.stdout
    assert "vega-lite" in json.loads((tmp_path / "castle/honest.vl.json").read_text())["$schema"]
    assert (tmp_path / "castle/honest.html").stat().st_size > 100_000
    assert fd.EventStudy.load(tmp_path / "castle/study.json").event_time.tolist() == [*range(-6, 5)]
    assert len(fd.EventStudy.load(tmp_path / "castle/study.json").cohorts) == 5


def test_a_drift_band_with_labels_and_the_tables_options(fdid, study, tmp_path):
    saved = study.save(tmp_path / "study.json")
    flags = "--band drift --times 0.5 --around trend --stars --overall --pretrend --table md"
    found = json.loads(fdid(f"honest {flags} --json", saved).out)
    expected = study.honest(fd.drift_band(0.5, "trend"))
    assert found["table"] == expected.tidy().to_dicts() and found["verdict"] == "strict"
    text = fdid(f"compare {flags} --labels", "y=Log wages", "--", saved).out
    assert all(words in text for words in ("Log wages", "Overall effect", "Pre-trend p", "**"))
    assert "--times does not apply" in fdid("honest --times 2", saved, status=2).err


def test_organ_donations_with_their_own_quarters(fdid):
    flags = "--outcome Rate --unit State --time Quarter --treated-units California --start Q32011"
    output = fdid(f"fit {flags} --json", causaldata("organ_donation.csv"))
    found, expected = json.loads(output.out), CASES["organ_donations"]
    for name in ("estimate", "std_error"):
        np.testing.assert_allclose(np.delete(found[name], 2), expected[name], rtol=1e-9)
    assert "fdid: warning: Only 1 treated unit" in output.err


def test_fit_then_honest(fdid, panel):
    flags = "--covariates age region --cluster county --weights w --controls not_yet --window -3 2"
    output = fdid(f"fit panel.csv {COLUMNS} {flags} --out fit")
    assert "Event study of y" in output.out and "study.json" in output.err
    study = fit(
        panel,
        covariates=["age", "region"],
        cluster="county",
        weights="w",
        controls="not_yet",
        window=(-3, 2),
    )
    assert_same(fd.EventStudy.load("fit/study.json"), study)
    band = "--band anticipation --last-unaffected -2 --lower 0.1 --upper 0.2"
    found = json.loads(fdid(f"honest fit/study.json {band} --alpha 0.1 --json --out report").out)
    expected = study.honest(fd.anticipation_band(-2, 0.1, 0.2), 0.1).strict
    assert found["strict"]["relevance_p_value"] == pytest.approx(expected.relevance_p_value)
    assert pl.read_csv("report/honest.csv").height == 6


def test_every_summary_is_reachable(fdid, panel):
    adjusted = "--covariates age --estimator doubly_robust --window all"
    fdid(f"fit panel.csv {COLUMNS} {adjusted} --between -4 3 --out fit")
    study = fit(panel, covariates="age", estimator="doubly_robust", window="all").between(-3, 3)
    assert fd.EventStudy.load("fit/study.json").event_time.tolist() == [*range(-4, 4)]
    flags = (
        "honest fit/study.json --between -3 3 --over 0 1 --band trend --lower 0.1 --upper 0.1 "
        "--relative-magnitudes 0.5 --smoothness"
    )
    found = json.loads(fdid(f"{flags} --json").out)
    for name, expected in (
        ("average", study.average(0, 1)),
        ("honest_average", study.honest(fd.trend_band(0.1, 0.1)).average(0, 1)),
        ("overall_effect", study.overall_effect()),
        ("pretrend_test", study.pretrend_test()),
    ):
        assert found[name]["p_value"] == pytest.approx(expected.p_value)
    interval = study.robust_interval(relative_magnitudes=0.5, over=(0, 1))
    expected = {"bound": 0.5, "lower": interval.lower, "upper": interval.upper}
    assert found["relative_magnitudes"]["intervals"] == [pytest.approx(expected)]
    assert found["smoothness"]["breakdown"] == pytest.approx(
        study.breakdown("smoothness", over=(0, 1))
    )
    assert found["balance"][0] == pytest.approx(study.balance_table().row(0, named=True))
    text = fdid(flags).out
    assert f"{interval.lower:.4g}" in text and "difference_after" in text


def test_a_missing_figure_is_explained_in_flags(fdid):
    fdid("fit panel.csv --outcome y --unit id --time year --treated-units 3 --start 2005 --out one")
    found = json.loads(fdid("honest one/study.json --json").out)
    assert (
        found["honest_average"] is None
        and "--errors pooled" in found["unavailable"]["honest_average"]
    )
    assert "--errors pooled" in fdid("honest one/study.json --smoothness 0", status=2).err


def test_compare(fdid, panel, study):
    study.save("never/study.json")
    fit(panel, controls="not_yet").save("later.json")
    both = "compare never/study.json later.json"
    output = fdid(
        f"{both} --band none --style print --no-pointwise --table md --digits 5 --out both"
    )
    assert output.out.splitlines()[2].split() == ["Event", "time", "never", "later"]
    assert f"{study.estimate[0]:.5f}" in Path("both/table.md").read_text()
    picture = Path("both/comparison.svg").read_text()
    assert "95% simultaneous band" in picture and "95% pointwise" not in picture
    assert "2 different names" in fdid(f"{both} --names a", status=2).err
    assert "--lower needs --band" in fdid(f"{both} --lower 1", status=2).err


def test_a_formula_stays_text_in_a_csv(fdid, panel):
    panel.rename({"age": "=1+1"}).write_parquet("panel.parquet")
    fdid(f"fit panel.parquet {COLUMNS} --covariates =1+1 --out fit")
    assert pl.read_csv("fit/covariates.csv").row(0)[:2] == ("'=1+1", -3)


def test_several_outcomes(fdid):
    assert list(json.loads(fdid(f"fit panel.csv {COLUMNS} --outcome post --json").out)) == [
        "y",
        "post",
    ]


def test_estimates_made_elsewhere(fdid):
    files = [outside_data(f"work_from_home_{part}.csv") for part in ("estimates", "covariance")]
    band = "--band anticipation --last-unaffected -2 --lower 1.8 --upper 1.5"
    output = fdid(f"honest {band}", "--estimates", files[0], "--covariance", files[1])
    assert "is validated" in output.out and "positive effect from event time 24 to 44" in output.out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"fit absent.csv {COLUMNS}", "absent.csv; check the path"),
        (f"fit panel.csv {COLUMNS} --cluster conty", "Did you mean 'county'"),
        (f"fit panel.csv {COLUMNS} --window 1 2", "--window 1 2 must reach"),
        (f"fit panel.csv {COLUMNS} --controls nobody", "invalid choice"),
        (f"fit panel.csv {COLUMNS} --out panel.csv", "Cannot write"),
        ("fit panel.csv --outcome y --unit id --time year", "--first-treated"),
        ("honest panel.csv", "not a saved study"),
        ("honest", "--estimates and --covariance"),
        ("", "required"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(fdid, words, message):
    output = fdid(words, status=2)
    assert not output.out and output.err.startswith("fdid: error: ")
    assert message in output.err and output.err.count("\n") == 1


def test_band_flags_must_fit_the_band(fdid, study):
    study.save("study.json")
    assert "needs --upper" in fdid("honest study.json --band trend --lower 1", status=2).err
    assert "--lower does not apply" in fdid("honest study.json --lower 1", status=2).err


@pytest.mark.parametrize("command", ["demo", "fit", "honest", "compare"])
def test_help_has_examples(capsys, command):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert f"examples:\n  fdid {command} " in capsys.readouterr().out

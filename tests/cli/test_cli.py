"""The fdid command."""

import json
import subprocess
import sys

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
        "Fang-Liebl verdict",
        "Strict verdict",
        "honest.vl.json",
    ):
        assert words in done.stdout
    assert "vega-lite" in json.loads((tmp_path / "castle/honest.vl.json").read_text())["$schema"]
    assert (tmp_path / "castle/honest.html").stat().st_size > 100_000
    assert fd.EventStudy.load(tmp_path / "castle/study.json").event_time.tolist() == [*range(-5, 3)]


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
        (f"fit absent.csv {COLUMNS}", "no file absent.csv"),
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


@pytest.mark.parametrize("command", ["demo", "fit", "honest"])
def test_help_has_examples(capsys, command):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert f"examples:\n  fdid {command} " in capsys.readouterr().out

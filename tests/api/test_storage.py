"""Saved studies: exact, atomic, versioned, and free of any unit's data."""

import json
import os
import pickle
from datetime import date

import numpy as np
import polars as pl
import pytest

import fdid_polars as fd
from tests import brute_force
from tests.estimates import smooth_study
from tests.panels import FIXTURES, assert_same, fit


def rich_study(panel):
    """What fixtures/study_v1.json was saved from. That file must never be rewritten."""
    dated = panel.with_columns(
        year=pl.date("year", 1, 1),
        start=pl.when(pl.col("start") > 0).then(pl.date("start", 1, 1)),
        constant=1,
    )
    return fit(dated.slice(1), covariates=["age", "constant"], weights="w", cluster="county")


def assert_identical(loaded, study):
    assert_same(loaded, study, 0)
    for name in ("reference", "outcome", "n_units", "n_clusters", "warnings", "cohorts"):
        assert getattr(loaded, name) == getattr(study, name)
    assert loaded.sample.equals(study.sample) and str(loaded) == str(study)
    assert (
        loaded.honest(fd.trend_band(1, 1)).to_dict() == study.honest(fd.trend_band(1, 1)).to_dict()
    )


def test_a_round_trip_is_exact(panel, tmp_path):
    study = rich_study(panel)
    loaded = fd.EventStudy.load(study.save(tmp_path / "study.json"))
    assert_identical(loaded, study)
    assert loaded.by_cohort().equals(study.by_cohort())
    assert loaded.covariate_paths().equals(study.covariate_paths())
    assert_identical(loaded.cohort("2004-01-01"), study.cohort(date(2004, 1, 1)))
    imported = smooth_study(range(-4, 4), reference=-2)
    assert_identical(fd.EventStudy.load(imported.save(tmp_path / "study.json")), imported)


def test_version_1_opens_whole(panel):
    study = fd.EventStudy.load(FIXTURES / "study_v1.json")
    expected = brute_force.estimate(brute_force.Wide.of(panel.slice(1), ["age"], "w", "county"))
    assert_same(study, expected)
    assert study.cohorts == (date(2004, 1, 1), date(2006, 1, 1))
    assert_same(study.cohort(date(2006, 1, 1)), expected.cohorts[5])
    path = study.covariate_paths().filter(covariate="age")
    np.testing.assert_allclose(path["std_error"], expected.path_errors[0], atol=1e-12)
    assert (study.n_units, study.n_clusters, study.outcome) == (60, 23, "y")
    assert study.sample.filter(status="missing")["observations"].item() == 1
    assert study.warnings == ("Dropped as constant: covariate 'constant'.",)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text.replace('"version": 1', '"version": 3'), "version 3.*Upgrade"),
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: text.replace('"df": 22', '"df": 23'), "damaged"),
        (lambda text: json.dumps({"format": "fdid-study", "version": 1}), "damaged"),
        (lambda text: "[1, 2]", "not a saved study"),
        (lambda text: "", "damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(tmp_path, damage, message):
    (tmp_path / "study.json").write_text(damage((FIXTURES / "study_v1.json").read_text()))
    with pytest.raises(fd.FdidError, match=message):
        fd.EventStudy.load(tmp_path / "study.json")


def test_a_failed_save_keeps_the_old_file(study, tmp_path, monkeypatch):
    path = tmp_path / "study.json"
    path.write_text("old")

    def fail(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(fd.FdidError, match="No space left"):
        study.save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_no_export_holds_an_id_or_a_row(panel, tmp_path):
    secret = panel.with_columns(
        id=pl.format("SECRET{}", "id"),
        county=pl.format("SECRET{}", "county"),
        y=pl.col("y") + 7654300,
    )
    treated = ["SECRET1", "SECRET4"]
    study = fit(secret.slice(1), treated_units=treated, start=2004, cluster="county")
    result = study.honest(fd.trend_band(1, 1), sup_method="multiplier")
    files = [
        study.save(tmp_path / "study.json"),
        result.save_table(tmp_path / "table.csv"),
        result.save_report(tmp_path / "report.html"),
        result.save_explorer(tmp_path / "explorer.html"),
        *(result.save_chart(tmp_path / f"chart.{suffix}") for suffix in ("json", "svg")),
    ]
    for content in (*(file.read_bytes() for file in files), pickle.dumps(result)):
        assert b"SECRET" not in content and b"765430" not in content
    assert pickle.loads(pickle.dumps(result)).strict == result.strict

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
    assert loaded.provenance == study.provenance
    assert loaded.notices == study.notices and loaded.n_observations == study.n_observations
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


@pytest.mark.parametrize(
    "options",
    [
        {"errors": "jackknife", "estimator": "doubly_robust", "covariates": "age", "weights": "w"},
        {"errors": "pooled", "reference": -2},
        {"unit": None, "cluster": "county", "covariates": "age", "controls": "not_yet"},
    ],
)
def test_every_method_survives_a_round_trip(panel, tmp_path, options):
    study = fit(panel, window="all", **options).between(-3, 3)
    loaded = fd.EventStudy.load(study.save(tmp_path / "study.json"))
    assert json.loads((tmp_path / "study.json").read_text())["version"] == 3
    assert_identical(loaded, study)
    assert_identical(loaded.cohort(2006), study.cohort(2006))

    def summaries(one):
        bounded = one.robust_interval(smoothness=0.1), one.robust_interval(relative_magnitudes=1)
        balance = "covariates" in options and one.balance_table().rows()
        return one.overall_effect(), one.pretrend_test(), bounded, balance, one.tidy().rows()

    assert summaries(loaded) == summaries(study)


def test_version_1_keeps_the_verdicts_of_its_release(tmp_path):
    """Release 0.1.0 saved this study of three treated units, and gave the figures beside it."""
    study = fd.EventStudy.load(FIXTURES / "study_v1_few.json")
    then = json.loads((FIXTURES / "study_v1_few_results.json").read_text())
    for one in (study, fd.EventStudy.load(study.save(tmp_path / "again.json"))):
        result = one.honest(fd.trend_band(0.5, 0.5))
        assert list(one.warnings) == then["warnings"] and one.tidy()["period"][0] == "2001"
        for name in ("published", "strict"):
            verdict = getattr(result, name)
            assert verdict.critical_value == pytest.approx(then[name]["critical_value"])
            assert verdict.smallest_margins == pytest.approx(then[name]["smallest_margins"])
        assert "few_clusters_uncorrected" in [notice.code for notice in result.notices]
        assert one.between(-2, 2).overall_effect().estimate == pytest.approx(
            one.estimate[3:6].mean()
        )
    with pytest.raises(fd.FdidError, match="fit the panel again"):
        fd.EventStudy.load(FIXTURES / "study_v1.json").overall_effect()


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
        (lambda text: text.replace('"version": 1', '"version": 4'), "version 4.*Upgrade"),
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
    outcomes = secret["y"].to_numpy()
    traces = [b"SECRET", *(f"{one:.2f}"[:-1].encode() for one in outcomes)]
    traces += [one.tobytes()[::order] for one in outcomes for order in (1, -1)]

    def leaks(content):
        return any(trace in content for trace in traces)

    leaky = (pickle.dumps(outcomes), pickle.dumps(float(outcomes[5])), str(outcomes[5]).encode())
    assert all(map(leaks, leaky))
    assert not any(leaks(file.read_bytes()) for file in files) and not leaks(pickle.dumps(result))
    assert pickle.loads(pickle.dumps(result)).strict == result.strict

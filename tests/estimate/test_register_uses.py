"""Each register design from the command, after save and load, and in the multiplier bootstrap."""

import numpy as np
import polars as pl
import pytest

import fdid_polars as fd
from fdid_polars.cli import main
from tests.panels import assert_same, clean_panel, fit, shuffled

ID, YEAR = pl.col("id"), pl.col("year")
ROWS = clean_panel(320, starts=(0, 2003, 2004, 2006)).with_columns(
    y=pl.col("y") + 20 + (YEAR - 2000) * (ID % 5) / 4,
    flag=ID // 4 % 2,
    tenured=(ID + YEAR) % 7 > 0,
    family=(ID - 1) // 4,
    member=(pl.col("post") + ID // 8) % 2,
)
DATED = "--first-treated start"
DESIGNS = {
    "matched": (
        {"strata": ["region", "flag"], "at_risk": "tenured", "weights": "w"},
        f"{DATED} --strata region flag --at-risk tenured --weights w",
    ),
    "thin": ({"strata": "family"}, f"{DATED} --strata family"),
    "later": (
        {"controls": "later", "control_gap": (2, None), "cluster": "county"},
        f"{DATED} --controls later --control-gap 2 inf --cluster county",
    ),
    "percent": (
        {"scale": "percent", "trends": "multiplicative"},
        f"{DATED} --scale percent --trends multiplicative",
    ),
    "triple": (
        {"eligible": "flag", "covariates": "age", "estimator": "doubly_robust", "scale": "percent"},
        f"{DATED} --eligible flag --covariates age --estimator doubly_robust --scale percent",
    ),
    "switching": (
        {"switching": "member", "controls": "not_yet"},
        "--switching member --controls not_yet",
    ),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_the_command_saves_the_same_study(design, tmp_path, monkeypatch):
    options, flags = DESIGNS[design]
    monkeypatch.chdir(tmp_path)
    ROWS.write_csv("panel.csv")
    words = f"fit panel.csv --outcome y --unit id --time year {flags} --out found"
    assert main(words.split()) == 0
    loaded, study = fd.EventStudy.load("found/study.json"), fit(ROWS, **options)
    assert_same(loaded, study)
    assert loaded.sample.equals(study.sample)
    assert [one.code for one in loaded.notices] == [one.code for one in study.notices]
    assert loaded._record.settings == study._record.settings
    for name in ("treated", "counterfactual"):
        means = (getattr(one._record.means, name) for one in (loaded, study))
        np.testing.assert_allclose(*means)
    verdicts = [one.honest(fd.trend_band(0.1, 0.1)).strict for one in (loaded, study)]
    assert verdicts[0].critical_value == pytest.approx(verdicts[1].critical_value)


@pytest.mark.parametrize("design", DESIGNS)
def test_multiplier_draws_have_the_estimated_covariance(design):
    options, _ = DESIGNS[design]
    study = fit(ROWS, **options)
    for curve in (study, study.cohort(2004)):
        draws = curve._resampler(10_000, 0)
        assert np.abs(np.cov(draws) - curve.covariance).max() < 0.07 * curve.covariance.max()
    for run in ({"engine": "lazy"}, {"block_rows": 700, "memory_limit": 30_000}):
        other = fit(shuffled(ROWS), **options, **run)
        np.testing.assert_allclose(other._resampler(50, 0), study._resampler(50, 0), atol=1e-9)

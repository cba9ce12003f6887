"""Designs in which the normal approximation fails get fewer degrees of freedom, or a notice."""

import numpy as np
import polars as pl
import pytest

from benchmarks import small_samples as designs
from tests.panels import clean_panel, codes, fit


def fitted(design, *settings, seed=0, **more):
    panel, options = design(np.random.default_rng(seed), *settings)
    return fit(panel, time="time", group="group", start=designs.START, **options | more)


@pytest.mark.parametrize("cluster", [None, "pair"])
def test_a_dose_has_the_degrees_of_freedom_of_its_variation(engine, cluster):
    panel, _ = designs.skewed_dose(np.random.default_rng(0), 60)
    dose = panel.filter(time=0)["group"].to_numpy()
    shares = (dose - dose.mean()) ** 2 / (60 * dose.var())
    shares = shares if cluster is None else shares.reshape(-1, 2).sum(axis=1)
    study = fit(
        panel.with_columns(pair=pl.col("id") // 2),
        **{"time": "time", "group": "group", "start": 5, "errors": "jackknife"},
        cluster=cluster,
        engine=engine,
    )
    assert study.df == pytest.approx(1 / (shares**2).sum() - 1)


def test_a_skewed_dose_with_noisy_extremes_is_named(engine):
    assert "skewed_dose" in codes(fitted(designs.skewed_dose, 200, engine=engine))
    assert not codes(fitted(designs.even_dose, 200, engine=engine))


@pytest.mark.parametrize("unit", ["id", None])
@pytest.mark.parametrize(("rate", "treated"), [(0.02, 50), (0.004, 500), (0.98, 50)])
def test_a_rare_outcome_is_named(engine, unit, rate, treated):
    study = fitted(designs.binary, rate, treated, unit=unit, engine=engine)
    assert "fewer than 5 treated" in codes(study)["rare_outcome"]


@pytest.mark.parametrize(("rate", "treated"), [(0.1, 200), (0.5, 25)])
def test_a_common_outcome_is_not(rate, treated):
    assert not codes(fitted(designs.binary, rate, treated))


def test_steep_weights_are_named_for_weighting_alone(engine):
    assert "doubly_robust" in codes(fitted(designs.logit, 1.5, engine=engine))["overlap"]
    assert not codes(fitted(designs.logit, 1.5, estimator="doubly_robust", engine=engine))
    assert not codes(fitted(designs.logit, 0.5, engine=engine))


@pytest.mark.parametrize("estimator", ["regression", "ipw"])
def test_a_covariate_that_one_period_lacks_is_named_in_cross_sections(estimator):
    dummy = (pl.col("id") // 2 + pl.col("year")) % 5 == 0
    lacks = (pl.col("start") > 0) & (pl.col("year") == 2003)
    rows = clean_panel(400, starts=(0, 2004)).with_columns(steady=dummy, lacking=dummy & ~lacks)
    options = {"unit": None, "estimator": estimator}
    assert "'lacking'" in codes(fit(rows, covariates="lacking", **options))["covariate_mix"]
    assert not codes(fit(rows, covariates="steady", **options))

"""The public steps with strata, later controls and other references, against the dense version."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import assume, given, settings

import fdid_polars as fd
from fdid_polars import lazy
from tests import by_weights
from tests.registers import SEEDS, design

COLUMNS = {"outcome": "y", "unit": "id", "time": "year", "first_treated": "start"}
STEP_OPTIONS = ("controls", "window", "reference", "control_gap")


@settings(max_examples=15)
@given(SEEDS)
def test_the_chain_equals_the_derivative_in_the_weights(seed):
    wide, options = design(seed)
    x = wide.x if wide.stratum is None else wide.x[:, :0]
    wide = replace(wide, x=x, eligible=None, at_risk=None, amount=None)
    options = {name: options[name] for name in STEP_OPTIONS if name in options}
    expected = by_weights.estimate(wide, **options)
    assume(expected is not None)

    rows, columns = wide.long()
    covariates, weights, cluster = map(columns.get, ("covariates", "weights", "cluster"))
    keep, strata = filter(None, (*covariates, weights, cluster)), columns.get("strata", ())
    differences = lazy.long_differences(rows, **COLUMNS, keep=[*keep], strata=strata, **options)
    model = {"covariates": covariates, "weights": weights, "strata": strata}
    effects = lazy.event_effects(lazy.cohort_effects(differences, **model)).collect()
    scores = lazy.scores(differences, **model).collect()
    surface = lazy.covariance_surface(scores.lazy(), cluster=cluster).collect()

    cells = expected.event_time != options["reference"]
    np.testing.assert_array_equal(effects["event_time"], expected.event_time[cells])
    np.testing.assert_allclose(effects["estimate"], expected.estimate[cells], atol=1e-10)
    covariance = expected.covariance[cells][:, cells].ravel()
    np.testing.assert_allclose(surface["covariance"], covariance, atol=1e-10)
    assert (surface["df"] == expected.df).all()


def test_strata_with_covariates_name_the_whole_fit(panel):
    differences = lazy.long_differences(panel, **COLUMNS, keep="age", strata="region")
    with pytest.raises(fd.FdidError, match=r"lazy\.event_study"):
        lazy.cohort_effects(differences, covariates="age", strata="region")


def test_strata_with_a_dose_fail_the_plan(panel):
    columns = COLUMNS | {"first_treated": pl.lit(2004), "dose": pl.col("w") * (pl.col("id") % 2)}
    differences = lazy.long_differences(panel, **columns, strata="region")
    with pytest.raises(pl.exceptions.InvalidOperationError, match="no dose"):
        lazy.cohort_effects(differences, strata="region").collect()


def test_a_gap_needs_later_controls(panel):
    with pytest.raises(fd.FdidError, match="control_gap"):
        lazy.long_differences(panel, **COLUMNS, control_gap=(2, 2))

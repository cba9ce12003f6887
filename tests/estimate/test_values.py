"""Odd values and holes change only the figures that they enter."""

import numpy as np
import polars as pl
import pytest

import fdid_polars as fd
from tests import brute_force
from tests.io.checks import warned_live
from tests.panels import assert_same, changed, clean_panel, codes, fit, left_out, shuffled

ID, YEAR, START, Y = map(pl.col, ("id", "year", "start", "y"))
SMALL, LARGE = clean_panel(starts=(0, 2004)), clean_panel(3000, starts=(0, 2004))
"""In the second, summaries replace the units."""
RUNS = [
    (SMALL, {}),
    (LARGE, {}),
    (SMALL, {"engine": "lazy"}),
    (SMALL, {"covariates": "age", "weights": "w", "cluster": "county"}),
    (SMALL, {"covariates": "age", "estimator": "doubly_robust", "errors": "jackknife"}),
    (SMALL, {"unit": None, "cluster": "county"}),
]
runs = pytest.mark.parametrize(("rows", "options"), RUNS, ids=lambda one: str(len(one)))


def assert_same_at(study, other, times, scale=1):
    at = np.isin(study.event_time, times)
    np.testing.assert_allclose(study.estimate[at] / scale, other.estimate[at], rtol=1e-8)
    np.testing.assert_allclose(study.std_error[at] / scale, other.std_error[at], rtol=1e-8)


@pytest.mark.parametrize("weights", [None, "w"])
def test_summaries_equal_brute_force(weights):
    rows = clean_panel(4000).filter((ID % 50 > 0) | (YEAR != 2005))
    study = fit(rows, weights=weights, controls="not_yet", window="all")
    wide = brute_force.Wide.of(rows, weights=weights)
    assert_same(study, brute_force.estimate(wide, "not_yet", "all"))


@runs
@pytest.mark.parametrize(("year", "value"), [(2008, 999999999), (2001, -9e15), (2005, 1e30)])
def test_a_sentinel_stays_at_its_event_time_and_is_named(rows, options, year, value):
    study = fit(changed(rows, "y", (ID == 7) & (year == YEAR), value), **options)
    others = [time for time in range(-3, 5) if time != year - 2004]
    assert_same_at(study, fit(rows, **options), others)
    assert f"in {year}" in codes(study)["dominant_value"]
    assert warned_live(study, f"{value:.12g} in {year}")


@runs
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_scale_of_some_periods_leaves_the_others(rows, options, factor):
    scaled = rows.with_columns(y=pl.when(YEAR.is_in([2001, 2008])).then(Y * factor).otherwise(Y))
    assert_same_at(fit(scaled, **options), fit(rows, **options), range(-2, 4))
    everywhere = fit(rows.with_columns(Y * factor), **options)
    assert_same_at(everywhere, fit(rows, **options), range(-3, 5), factor)


def test_the_scale_of_one_cohort_leaves_the_others(panel, study, engine):
    scaled = panel.with_columns(y=pl.when(START == 2006).then(Y * 1e14).otherwise(Y))
    assert_same(fit(scaled, engine=engine).cohort(2004), study.cohort(2004))


@pytest.mark.parametrize("estimator", ["fwl", "doubly_robust"])
def test_the_scale_of_a_column_leaves_the_others(panel, estimator):
    options = {"covariates": ["age", "county"], "weights": "w", "estimator": estimator}
    scaled = panel.with_columns(
        pl.col("age") * 1e14, pl.col("county") * 1e-14, pl.col("w") * 1e-20, z=Y * 1e20
    )
    assert_same(fit(scaled, outcome=["y", "z"], **options)["y"], fit(panel, **options), 1e-9)


def test_an_outcome_without_noise_has_no_variance(panel, engine):
    study = fit(panel.with_columns(y=ID / 7 + YEAR / 3 + pl.col("post")), engine=engine)
    np.testing.assert_allclose(study.estimate, study.event_time >= 0, rtol=1e-10)
    assert not study.covariance.any() and "no_variance" in codes(study)


@runs
@pytest.mark.parametrize("order", [pl.DataFrame.clone, shuffled])
def test_a_row_of_weight_zero_is_not_observed(rows, options, order):
    missed, options = (ID * 3 + YEAR) % 7 == 0, options | {"weights": "w"}
    filled = changed(changed(changed(rows, "w", missed, 0), "y", missed, 0), "age", missed, -9)
    assert_same(fit(order(filled), **options), fit(rows.filter(~missed), **options))


@pytest.mark.parametrize("blank", ["y", "w"])
@pytest.mark.parametrize("options", [{}, {"engine": "lazy"}, {"balance": "drop"}, {"unit": None}])
def test_empty_periods_are_no_reference(panel, options, blank):
    rows = changed(panel, blank, YEAR % 2 == 1, None if blank == "y" else 0)
    study = fit(rows, weights="w", **options)
    assert_same(study, fit(panel.filter(YEAR % 2 == 0), weights="w", **options))
    assert "2001, 2003, 2005" in codes(study)["empty_periods"]


def test_an_empty_period_that_is_no_reference_keeps_its_place(engine):
    study = fit(changed(SMALL, "y", YEAR == 2006, None), engine=engine)
    assert study.event_time.tolist() == [-3, -2, -1, 0, 1, 3, 4]
    np.testing.assert_allclose(study.estimate, np.delete(fit(SMALL).estimate, 5))


@pytest.mark.parametrize("lost", ["row", "value"])
def test_a_switch_that_was_not_seen_makes_no_cohort(panel, engine, lost):
    switch = (ID < 12) & (START == YEAR)
    rows = panel.filter(~switch) if lost == "row" else changed(panel, "post", switch, None)
    study = fit(rows, treated="post", engine=engine)
    assert study.cohorts == (2004, 2006) and "8 units" in codes(study)["unknown_date"]
    assert_same(study, fit(panel.filter((ID >= 12) | (START == 0))))
    assert left_out(study) == {"date of treatment unknown": 8}


def test_a_null_between_equal_values_is_no_doubt(panel, study, engine):
    rows = changed(panel, "post", YEAR.is_in([2002, 2007]), None)
    found = fit(rows, treated="post", engine=engine)
    assert_same(found, study)
    assert found.notices == study.notices


def test_a_last_null_that_may_hide_a_switch_is_refused(panel, engine):
    rows = changed(panel, "post", (ID == 3) & (YEAR == 2008), None)
    with pytest.raises(fd.FdidError, match="'post' is null in 1 row"):
        fit(rows, treated="post", engine=engine)


def test_ids_that_appear_once_name_cross_sections(panel, engine):
    rows = panel.drop("id").with_row_index("id")
    for treatment in ({}, {"treated": "post"}):
        with pytest.raises(fd.FdidError, match="cross-sections with unit=None"):
            fit(rows, engine=engine, **treatment)
    np.testing.assert_allclose(fit(rows, unit=None).estimate, fit(panel).estimate, atol=1e-12)


def test_an_error_names_its_outcome(panel):
    rows = panel.with_columns(z=pl.when(START > 0).then(Y))
    with pytest.raises(fd.FdidError, match=r"^z: "):
        fit(rows, outcome=["y", "z"])


def test_iterators_are_lists(panel):
    study = fit(panel, categorical=iter(["county"]), covariates=iter(["age"]))
    assert_same(study, fit(panel, categorical=["county"], covariates=["age"]))

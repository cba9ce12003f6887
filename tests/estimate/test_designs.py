"""Windows, cohorts, averages, and designs that identify nothing."""

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy import stats

import fdid_polars as fd
from tests.panels import assert_same, changed, clean_panel, fit, left_out, warned

ID, YEAR, START = pl.col("id"), pl.col("year"), pl.col("start")


def test_the_three_windows(panel, engine):
    assert fit(panel, engine=engine).event_time.tolist() == [*range(-3, 3)]
    assert fit(panel, window="all", engine=engine).event_time.tolist() == [*range(-5, 5)]
    covering = fit(panel, window=(-2, 4), engine=engine)
    assert covering.cohorts == (2004,)
    assert left_out(covering) == {"cohort 2006 does not cover the window": 20}
    assert warned(covering, "does not cover the window", "2006")


def test_a_short_common_window_names_the_other_two(engine):
    study = fit(clean_panel(starts=(0, 2003, 2008)), engine=engine)
    assert warned(study, "-2 to 0", "window=(lo, hi)", "window='all'")


def test_a_cohort_is_a_study_of_its_own(panel, study):
    alone = fit(panel.filter(START != 2006), window=(-3, 2))
    assert_same(study.cohort(2004), alone)
    assert study.cohort("2004").sup_band().critical_value == approx(alone.sup_band().critical_value)
    assert study.cohort(2004).tidy()["period"].to_list() == [
        str(year) for year in range(2001, 2007)
    ]
    table = study.by_cohort().drop_nulls("share")
    pooled = table.group_by("event_time").agg((pl.col("share") * pl.col("estimate")).sum())
    assert pooled.sort("event_time")["share"].to_list() == approx(np.delete(study.estimate, 2))
    with pytest.raises(fd.FdidError, match="choose from '2004', '2006'"):
        study.cohort(2005)


def test_the_average_is_a_regression_on_mean_outcomes(panel):
    rows = panel.filter(START != 2006)
    y = rows["y"].to_numpy().reshape(-1, 8)
    change, treated = y[:, 3:6].mean(axis=1) - y[:, 2], rows["start"][::8].to_numpy() > 0
    estimate = change[treated].mean() - change[~treated].mean()
    error = np.sqrt(change[treated].var() / 20 + change[~treated].var() / 20)
    average = fit(rows).average(0, 2, alpha=0.1)
    assert (average.estimate, average.std_error) == approx((estimate, error))
    assert (average.lower, average.upper) == approx(stats.t.interval(0.9, 39, estimate, error))
    assert average.p_value == approx(2 * stats.t.sf(abs(estimate) / error, 39))
    with pytest.raises(fd.FdidError, match="event times run from -3 to 4"):
        fit(rows).average(0, 9)


def test_a_dose_needs_no_untreated_unit(panel, engine):
    study = fit(panel, group="age", start=2004, engine=engine)
    y, dose = panel["y"].to_numpy().reshape(-1, 8), panel["age"][::8].to_numpy()
    np.testing.assert_allclose(study.estimate, np.polyfit(dose, y - y[:, [2]], 1)[0], atol=1e-12)
    assert not study.warnings


def test_units_of_zero_weight_are_counted(panel, engine):
    study = fit(changed(panel, "w", ID <= 3, 0.0), weights="w", engine=engine)
    assert_same(study, fit(panel.filter(ID > 3), weights="w"))
    assert left_out(study) == {"zero weight": 3}


@pytest.mark.parametrize(("start", "side"), [(2004, "treated"), (0, "control")])
def test_an_empty_cell_names_cohort_and_cause(panel, engine, start, side):
    study = fit(panel.filter((start != START) | (YEAR != 2002)), window="all", engine=engine)
    assert warned(study, f"no {side} unit", "cohort 2004 at event time -2")
    assert np.isfinite(study.covariance).all()


def test_a_cohort_without_its_reference_period_is_named(panel, engine):
    study = fit(panel.filter((START != 2006) | (YEAR != 2005)), engine=engine)
    assert study.cohorts == (2004,)
    assert warned(study, "no unit observed at its reference period", "cohort 2006")


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ((START > 0) | (YEAR < 2004), {}, "cohort 2004 has no control observed"),
        (START == 0, {}, "No unit starts treatment"),
        (YEAR == 2004, {}, "one period"),
        (START == 2004, {"controls": "not_yet"}, "no controls"),
        (START != 2004, {"controls": "last"}, "needs two cohorts"),
        (ID > 0, {"window": (-5, 4)}, "No cohort covers"),
        (ID > 0, {"window": (-9, 1)}, "event times run from -5 to 4"),
        (ID < 4, {"covariates": ["age", "w"]}, "cohort 2004 .* too few for the covariates"),
        (pl.col("region") == "east", {"cluster": "region"}, "one cluster"),
        (START == 2004, {"group": "start", "start": 2004}, "all units have the same value"),
    ],
)
def test_unidentified_designs_name_their_cause(panel, engine, rows, options, message):
    with pytest.raises(fd.FdidError, match=message):
        fit(panel.filter(rows), **options, engine=engine)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first_treated": None}, "exactly one way"),
        ({"first_treated": "start", "treated": "post"}, "exactly one way"),
        ({"group": "post"}, "needs start="),
        ({"start": 2004}, "leave start= out"),
        ({"treated_units": [1, 999], "start": 2004}, "names '999'"),
        ({"controls": "notyet"}, "'never', 'not_yet', 'last'"),
        ({"window": (1, 3)}, "lo <= -1"),
        ({"window": "full"}, "'common', 'all'"),
        ({"engine": "fast"}, "'auto', 'streaming', 'lazy'"),
        ({"outcome": pl.col("y")}, "with_columns"),
        ({"memory_limit": "lots"}, "like '2GB'"),
    ],
)
def test_bad_arguments_name_the_fix(panel, options, message):
    with pytest.raises(fd.FdidError, match=message):
        fit(panel, **options)


def test_results_cannot_be_changed(study):
    with pytest.raises(ValueError, match="read-only"):
        study.estimate[0] = 1
    with pytest.raises(AttributeError):
        study.df = 3

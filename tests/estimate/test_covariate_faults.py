"""No covariate is dropped or read too late in silence, and one bad cell does not lose the study."""

import numpy as np
import polars as pl
import pytest

import fdid_polars as fd
from tests.panels import changed, clean_panel, codes, fit
from tests.registers import ESTIMATORS

ID, YEAR, START = pl.col("id"), pl.col("year"), pl.col("start")
PANEL = clean_panel(240)


def survey(without_dummy):
    """Cross-sections with an effect of 1, no noise, and a dummy of slope 5 for a fifth of rows."""
    rows = clean_panel(400, starts=(0, 2004)).filter(YEAR.is_between(2002, 2005))
    dummy = (((ID // 2 + YEAR) % 5 == 0) & ~without_dummy).cast(pl.Float64)
    return rows.with_columns(dummy=dummy, y=pl.col("post") + 5 * dummy + YEAR).drop("id")


def named(study, *words):
    return any(all(word in one.text for word in words) for one in study.notices)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    "without_dummy",
    [(START > 0) & (YEAR == 2003), (START > 0) & (YEAR == 2005), YEAR == 2005, START > 0],
    ids=["treated at the reference", "treated later", "all in one period", "all treated"],
)
def test_a_dummy_that_one_side_or_period_lacks(estimator, without_dummy):
    study = fit(survey(without_dummy), unit=None, covariates="dummy", estimator=estimator)
    is_right = np.allclose(study.estimate, study.event_time >= 0, atol=1e-7)
    assert is_right or named(study, "'dummy'", "cohort 2004")


@pytest.mark.parametrize("estimator", ["regression", "doubly_robust"])
def test_a_cell_whose_controls_lack_the_dummy_is_skipped(estimator, engine):
    rows = survey((START == 0) & (YEAR == 2002))
    study = fit(rows, unit=None, covariates="dummy", estimator=estimator, engine=engine)
    assert study.event_time.tolist() == [-1, 0, 1]
    np.testing.assert_allclose(study.estimate, [0, 1, 1], atol=1e-7)
    text = codes(study)["cells_skipped"]
    assert "'dummy'" in text and "cohort 2004 at event time -2" in text


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_cell_of_a_panel_that_holes_separate_is_skipped(estimator):
    rows = PANEL.with_columns(rich=ID % 2)
    rows = rows.filter((YEAR != 2008) | (pl.col("rich") == (START > 0)))
    options = {"covariates": "rich", "estimator": estimator, "window": "all"}
    study, others = fit(rows, **options), fit(rows.filter(YEAR < 2008), **options)
    np.testing.assert_array_equal(study.event_time, others.event_time)
    np.testing.assert_allclose(study.estimate, others.estimate, atol=1e-9)
    np.testing.assert_allclose(study.covariance, others.covariance, atol=1e-9)
    assert "'rich'" in codes(study)["cells_skipped"]


def test_a_covariate_that_holes_make_constant_in_one_cell_is_named(engine):
    rows = PANEL.with_columns(rich=ID % 2).filter((YEAR != 2008) | (ID % 2 == 0))
    text = codes(fit(rows, covariates="rich", window="all", engine=engine))["covariate_dropped"]
    assert "'rich'" in text and "cohort 2004 at event time 4" in text


MOVED = PANEL.with_columns(moved=1 + ID % 2 + pl.col("post") * (ID % 4 < 2))
ROLES = pytest.mark.parametrize("role", ["covariates", "weights", "strata"])


@ROLES
@pytest.mark.parametrize(("baseline", "late"), [(2003, 0), (2004, 80), (2005, 80), (2006, 160)])
def test_a_named_baseline_counts_the_units_that_it_reads_late(role, baseline, late):
    rows = changed(MOVED, "moved", ID % 5 == 0, 3)
    text = codes(fit(rows, **{role: "moved"}, baseline=baseline)).get("read_after_reference")
    assert (f"For {late} units" in text and "'moved'" in text) if late else text is None


@ROLES
def test_first_values_that_come_late_are_counted(role, engine):
    rows = changed(MOVED, "moved", (ID <= 30) & (YEAR < 2005), None)
    text = codes(fit(rows, **{role: "moved"}, engine=engine))["read_after_reference"]
    assert "For 10 units" in text and "'moved'" in text
    in_time = fit(rows, **{role: "moved"}, baseline="reference", engine=engine)
    assert "read_after_reference" not in codes(in_time) and "units_left_out" in codes(in_time)


def test_an_earlier_reference_makes_a_baseline_late():
    study = fit(MOVED, covariates="moved", baseline=2003, reference=-2)
    assert "For 80 units" in codes(study)["read_after_reference"]


def test_a_covariate_that_separates_a_whole_cohort_is_still_refused():
    with pytest.raises(fd.FdidError, match=r"'rich' separates"):
        fit(PANEL.with_columns(rich=START == 2006), covariates="rich")

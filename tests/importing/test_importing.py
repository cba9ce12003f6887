"""Estimates made elsewhere: arrays, tables and fitted models."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fdid_polars as fd
from tests.estimates import smooth_study
from tests.panels import assert_same, codes, fit

SOURCE = smooth_study(range(-4, 4))
TIMES, VALUES, MATRIX = SOURCE.event_time, SOURCE.estimate, SOURCE.covariance
ORDER = [5, 0, 7, 2, 1, 6, 4]  # Unsorted, and without the reference.
NAMES = [f"{time:g}" for time in TIMES[ORDER]]
MIXED = MATRIX[np.ix_(ORDER, ORDER)]


def test_unsorted_arrays_without_the_reference():
    assert_same(fd.EventStudy.from_estimates(TIMES[ORDER], VALUES[ORDER], MIXED), SOURCE)
    short = np.delete(np.delete(MATRIX, 3, 0), 3, 1)
    assert_same(fd.EventStudy.from_estimates(TIMES, VALUES, short), SOURCE)


def test_a_singular_covariance_after_rounding():
    root = np.random.default_rng(0).normal(size=(7, 2))
    rounded = (root @ root.T + 4e-6 * np.triu(np.ones((7, 7)))).round(5)
    study = fd.EventStudy.from_estimates(TIMES[ORDER], VALUES[ORDER], rounded)
    exact = fd.EventStudy.from_estimates(TIMES[ORDER], VALUES[ORDER], root @ root.T)
    assert (study.covariance == study.covariance.T).all()
    assert study.sup_band().critical_value == pytest.approx(
        exact.sup_band().critical_value, abs=0.01
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((TIMES, VALUES, MATRIX[:5]), r"shape \(5, 8\)"),
        ((TIMES, VALUES, np.diag(MATRIX)), "standard errors alone"),
        ((TIMES, VALUES[1:], MATRIX), "8 event times and 7 estimates"),
        (([0, 1], [1, 1], [[1, 2], [2, 1]]), "negative eigenvalue"),
        ((TIMES, VALUES, np.tril(MATRIX)), "not symmetric"),
        ((TIMES, VALUES, MATRIX, -2), "Event time -1 looks like it"),
        (([0, 0], [1, 1], np.eye(2)), "distinct"),
        (([0, 1], [1, np.nan], np.eye(2)), "event time 1 is missing"),
        (([-3, -2], [1, 1], np.eye(2)), "No event time lies after"),
    ],
)
def test_impossible_estimates_are_refused(arguments, message):
    with pytest.raises(fd.FdidError, match=message):
        fd.EventStudy.from_estimates(*arguments)


@pytest.mark.parametrize(
    ("times", "reference", "is_guessed"),
    [
        ([-6, -4, 0, 2], -1, True),
        ([2002, 2004, 2008], -1, True),
        ([1, 2, 3], -1, True),
        ([-6, -4, 0, 2], -2, False),
        ([-5, -3, 1, 3], -1, False),
        ([0, 0.5, 1], -1, False),
        ([-7.5, -3.5, 0.5, 3.5], -1, False),
    ],
)
def test_a_default_reference_that_the_times_do_not_lead_to(times, reference, is_guessed):
    size = len(times)
    study = fd.EventStudy.from_estimates(times, np.ones(size), np.eye(size), reference)
    assert ("guessed_reference" in codes(study)) == is_guessed
    confirmed = [*times, reference], [*np.ones(size), 0], np.eye(size), reference
    assert not fd.EventStudy.from_estimates(*confirmed).notices


LONG = pl.DataFrame(
    [(s, t, MATRIX[i, j]) for i, s in enumerate(TIMES) for j, t in enumerate(TIMES) if i <= j],
    schema=["event_time", "other_event_time", "covariance"],
    orient="row",
)
WIDE = pd.DataFrame(MIXED, index=NAMES, columns=NAMES)


@pytest.mark.parametrize("covariance", [LONG, WIDE, WIDE.iloc[::-1], pl.DataFrame(MIXED, NAMES)])
def test_tables_are_matched_by_event_time(covariance):
    assert_same(fd.EventStudy.from_tables(SOURCE.tidy().reverse(), covariance), SOURCE)


def test_tables_in_files(tmp_path):
    estimates = SOURCE.save_table(tmp_path / "estimates.csv")
    WIDE.iloc[::-1].to_csv(tmp_path / "wide.csv", sep=";", decimal=",")
    assert_same(fd.EventStudy.from_tables(estimates, tmp_path / "wide.csv"), SOURCE)
    with pytest.raises(fd.FdidError, match="no entry for event times -4 and -3"):
        fd.EventStudy.from_tables(estimates, pl.concat([LONG.head(1), LONG.slice(2)]))


@pytest.fixture(scope="module")
def one_date(panel):
    rows = panel.filter(pl.col("start") != 2006)
    since = pl.when(pl.col("start") > 0).then(pl.col("year") - 2004).otherwise(-1)
    return rows.with_columns(since=since, group=(pl.col("start") > 0) * 1)


@pytest.mark.filterwarnings("ignore")
def test_a_pyfixest_model(one_date):
    pyfixest = pytest.importorskip("pyfixest", reason="pyfixest comes with the extra 'dev'")

    def model(terms):
        errors = {"vcov": {"CRV1": "id"}, "ssc": pyfixest.ssc(k_adj=False, G_adj=False)}
        return pyfixest.feols(f"y ~ {terms} | id + year", one_date.to_pandas(), **errors)

    assert_same(fd.EventStudy.from_model(model("i(since, ref=-1)")), fit(one_date), 1e-8)
    adjusted = model("i(year, group, ref=2003) + i(year, age, ref=2003)")
    with pytest.raises(fd.FdidError, match="Several sets of terms"):
        fd.EventStudy.from_model(adjusted, start=2004)
    imported = fd.EventStudy.from_model(adjusted, terms="group", start=2004)
    assert_same(imported, fit(one_date, covariates="age"), 1e-8)


@pytest.mark.filterwarnings("ignore")
def test_a_statsmodels_model(one_date):
    from statsmodels.formula.api import ols

    model = ols("y ~ C(since, Treatment(-1)) + C(id) + C(year)", one_date.to_pandas()).fit(
        cov_type="cluster",
        cov_kwds={"groups": one_date["id"].to_numpy(), "use_correction": False},
        use_t=True,
    )
    assert_same(fd.EventStudy.from_model(model), fit(one_date), 1e-8)
    chosen = {f"C(since, Treatment(-1))[T.{time}]": time for time in (1, -2, 0)}
    imported = fd.EventStudy.from_model(model, terms=chosen)
    np.testing.assert_allclose(imported.estimate, fit(one_date, window=(-2, 1)).estimate, atol=1e-9)
    with pytest.raises(fd.FdidError, match="not one fitted"):
        fd.EventStudy.from_model("a model")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("shift", [3, 2])
def test_a_hole_in_the_levels_is_not_taken_for_an_effect(one_date, shift):
    from statsmodels.formula.api import ols

    rows = one_date.with_columns(level=pl.col("since") + shift).to_pandas()
    model = ols(f"y ~ C(level, Treatment({shift - 1})) + C(id) + C(year)", rows).fit()
    with pytest.raises(fd.FdidError, match=f"without {shift - 1}.*start={shift};"):
        fd.EventStudy.from_model(model, terms="level")
    advised = fd.EventStudy.from_model(model, terms="level", start=shift)
    np.testing.assert_allclose(advised.estimate, fit(one_date).estimate, atol=1e-9)


def test_the_df_of_a_covariance_surface_is_read(panel):
    rows = panel.with_columns(state=pl.col("id") % 7)
    columns = {"outcome": "y", "unit": "id", "time": "year", "first_treated": "start"}
    differences = fd.lazy.long_differences(rows.lazy(), **columns, keep=["state"])
    effects = fd.lazy.event_effects(fd.lazy.cohort_effects(differences))
    surface = fd.lazy.covariance_surface(fd.lazy.scores(differences), cluster="state")
    imported = fd.EventStudy.from_tables(effects, surface)
    assert imported.df == 6
    assert_same(imported, fit(rows, cluster="state"))
    assert fd.EventStudy.from_tables(effects, surface, df=30).df == 30


@pytest.mark.parametrize("size", [1e-14, 1e14])
def test_one_periods_scale_hides_no_fault_of_another(size):
    scale = np.where(TIMES == 3, size, 1)
    values, matrix = VALUES * scale, MATRIX * np.outer(scale, scale)
    study = fd.EventStudy.from_estimates(TIMES, values, matrix)
    np.testing.assert_allclose(study.std_error, SOURCE.std_error * scale, rtol=1e-12)
    lopsided, impossible = matrix.copy(), matrix.copy()
    lopsided[0, 1], impossible[0, 1], impossible[1, 0] = 0, 5, 5
    for arguments, message in [
        ((matrix, -2), "are not 0"),
        ((lopsided,), "not symmetric"),
        ((impossible,), "negative eigenvalue"),
    ]:
        with pytest.raises(fd.FdidError, match=message):
            fd.EventStudy.from_estimates(TIMES, values, *arguments)


def test_importing_the_package_loads_no_optional_or_slow_library():
    names = ["altair", "pandas", "pyfixest", "statsmodels", "dask", "pyspark"]
    code = f"import sys, fdid_polars; print([name for name in {names} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"

"""An import invents no structure: real models, against our own fit of the same panel."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fdid_polars as fd
from tests.panels import assert_same, clean_panel, codes, fit

pf = pytest.importorskip("pyfixest", reason="pyfixest comes with the extra 'dev'")
smf = pytest.importorskip("statsmodels.formula.api")
pytestmark = pytest.mark.filterwarnings("ignore")
from_model = fd.EventStudy.from_model

YEAR, START = pl.col("year"), pl.col("start")
STAGGERED = clean_panel(30).with_columns(group=(START > 0) * 1)
ONE_DATE = STAGGERED.filter(START != 2006)
ALL_TREATED = STAGGERED.filter(START > 0)
EXPECTED = fit(ONE_DATE)


def since(rows, never=-1):
    return rows.with_columns(since=pl.when(START > 0).then(YEAR - START).otherwise(never))


def feols(formula, rows, **more):
    errors = {"vcov": {"CRV1": "id"}, "ssc": pf.ssc(k_adj=False, G_adj=False)}
    return pf.feols(formula, rows.to_pandas(), **errors, **more)


def ols(formula, rows):
    clusters = {"groups": rows["id"].to_numpy(), "use_correction": False}
    return smf.ols(formula, rows.to_pandas()).fit(cov_type="cluster", cov_kwds=clusters, use_t=True)


def without_data(results):
    results.remove_data()
    return results


RELATIVE = {
    "pyfixest": lambda rows, ref=-1: feols(f"y ~ i(since, ref={ref}) | id + year", rows),
    "lean": lambda rows, ref=-1: feols(f"y ~ i(since, ref={ref}) | id + year", rows, lean=True),
    "statsmodels": lambda rows, ref=-1: ols(
        f"y ~ C(since, Treatment({ref})) + C(id) + C(year)", rows
    ),
    "no data": lambda rows, ref=-1: without_data(RELATIVE["statsmodels"](rows, ref)),
}


def calendar_model(package, periods):
    """The one-date panel with its years renamed. The third period is omitted."""
    rows = ONE_DATE.with_columns(YEAR.replace_strict(range(2001, 2009), periods))
    if package == "pyfixest":
        return feols(f"y ~ i(year, group, ref={periods[2]!r}) | id + year", rows)
    omitted = 2 if isinstance(periods[0], date) else repr(periods[2])  # patsy takes a place too.
    return ols(f"y ~ C(year, Treatment({omitted})) * group", rows)


def calendar_study(package, periods, start, **options):
    terms = ":group" if package == "statsmodels" else None
    return from_model(calendar_model(package, periods), terms=terms, start=start, **options)


BIENNIAL = list(range(2004, 2020, 2))


@pytest.mark.parametrize("package", ["pyfixest", "statsmodels"])
@pytest.mark.parametrize(
    ("periods", "start", "notices"),
    [
        (BIENNIAL, 2010, set()),
        (BIENNIAL, 2009, set()),
        ([20102, 20103, 20104, 20111, 20112, 20113, 20114, 20121], 20111, set()),
        ([201010, 201011, 201012, *range(201101, 201106)], 201101, set()),
        ([2010 + quarter / 4 for quarter in range(8)], 2010.75, set()),
        ([f"{2010 + quarter // 4}Q{quarter % 4 + 1}" for quarter in range(8)], "2010Q4", set()),
        ([2001, 2002, 2003, 2004, 2005, 2007, 2008, 2009], 2004, {"uneven_periods"}),
        ([1980, 1990, 2000, 2005, 2006, 2007, 2008, 2009], 2005, {"uneven_periods"}),
    ],
)
def test_calendar_periods_are_counted_as_in_the_panel(package, periods, start, notices):
    study = calendar_study(package, periods, start)
    assert_same(study, EXPECTED, 1e-8)
    assert set(codes(study)) == notices


def test_dates_as_levels():
    months = [date(2010, month, 1) for month in range(1, 9)]
    assert_same(calendar_study("statsmodels", months, "2010-04"), EXPECTED, 1e-8)
    rows = ONE_DATE.with_columns(year=pl.date(YEAR, 1, 1)).filter(YEAR.dt.year() <= 2004)
    last_is_dropped = feols("y ~ i(year, group) | id + year", rows)
    with pytest.raises(fd.FdidError, match="without 2004-01-01, so the model is measured against"):
        from_model(last_is_dropped, start=date(2003, 1, 1))


@settings(max_examples=8)
@given(st.lists(st.integers(1, 40), min_size=8, max_size=8))
def test_any_spacing_gives_the_panels_result(steps):
    periods = (1700 + np.cumsum(steps)).tolist()
    assert_same(calendar_study("pyfixest", periods, periods[3]), EXPECTED, 1e-8)


def test_the_breakdown_on_biennial_waves_is_the_panels():
    study = calendar_study("pyfixest", BIENNIAL, 2010)
    plain = fd.EventStudy.from_estimates(
        EXPECTED.event_time, EXPECTED.estimate, EXPECTED.covariance, df=EXPECTED.df
    )
    expected = plain.breakdown("relative_magnitudes", over=0)
    assert expected > 0
    assert study.breakdown("relative_magnitudes", over=0) == pytest.approx(expected, rel=1e-3)


def test_a_reference_in_the_models_own_units_keeps_them():
    study = calendar_study("pyfixest", BIENNIAL, 2010, reference=-2)
    assert study.event_time.tolist() == (2 * EXPECTED.event_time).tolist() and not study.notices


def test_a_mapping_to_calendar_periods():
    terms = {f"year::{year}:group": year for year in BIENNIAL if year != 2008}
    model = calendar_model("pyfixest", BIENNIAL)
    assert_same(from_model(model, terms=terms, start=2010), EXPECTED, 1e-8)
    with pytest.raises(fd.FdidError, match="maps a name to 'soon'"):
        from_model(model, terms={"year::2010:group": "soon"})


@pytest.mark.parametrize(("start", "reference"), [(2012, -1), (2008, -1), (2010, -3)])
def test_a_start_that_does_not_follow_the_omitted_period_is_refused(start, reference):
    with pytest.raises(fd.FdidError, match="without 2008, so the model is measured against that"):
        calendar_study("pyfixest", BIENNIAL, start, reference=reference)


@pytest.mark.parametrize("package", RELATIVE)
def test_times_since_treatment_in_steps_of_two(package):
    model = RELATIVE[package](since(ONE_DATE).with_columns(pl.col("since") * 2), ref=-2)
    assert_same(study := from_model(model), EXPECTED, 1e-8)
    assert set(codes(study)) == {"event_times_counted"}


@pytest.mark.parametrize("package", RELATIVE)
def test_no_never_treated_units(package):
    with pytest.raises(fd.FdidError, match="path is not identified"):
        from_model(RELATIVE[package](since(ALL_TREATED)))


@pytest.mark.parametrize(
    ("formula", "rows", "terms"),
    [
        ("y ~ i(since, ref=-1) + C(year) | id", ALL_TREATED, None),
        ("y ~ i(since, ref=-1) | id + year", ALL_TREATED, {"since::-2": -2, "since::0": 0}),
        ("y ~ group:year + i(since, ref=-1) | id + year", ONE_DATE, None),
        ("y ~ post + i(since, ref=-1) | id + year", ONE_DATE, None),
    ],
)
def test_other_ways_to_lose_identification(formula, rows, terms):
    with pytest.raises(fd.FdidError, match="path is not identified"):
        from_model(feols(formula, since(rows)), terms=terms)


def test_a_poisson_model_without_never_treated_units():
    rows = since(ALL_TREATED).with_columns(pl.col("y").abs().round()).to_pandas()
    with pytest.raises(fd.FdidError, match="path is not identified"):
        from_model(pf.fepois("y ~ i(since, ref=-1) | id + year", rows))


def test_collinear_terms_that_do_not_touch_the_path():
    formula, rows = "y ~ i(since, ref=-1) + age + C(year) | id + year", since(ONE_DATE)
    assert_same(study := from_model(feols(formula, rows)), EXPECTED, 1e-8)
    assert not study.notices
    assert set(codes(from_model(feols(formula, rows, lean=True)))) == {"collinear_terms"}
    model = ols("y ~ C(since, Treatment(-1)) + age + C(id) + C(year)", rows)
    assert_same(study := from_model(model), EXPECTED, 1e-8)
    assert not study.notices


@pytest.mark.parametrize("package", ["pyfixest", "statsmodels"])
def test_a_period_without_controls_is_left_out(package):
    rows = since(ONE_DATE.filter((START > 0) | (YEAR < 2008)))
    study = from_model(RELATIVE[package](rows))
    np.testing.assert_allclose(study.estimate, EXPECTED.estimate[:-1], atol=1e-7)
    assert set(codes(study)) == {"event_times_left_out"}


@pytest.mark.parametrize("package", RELATIVE)
@pytest.mark.parametrize("never", [-1000, -99, 9999, -50])
def test_a_code_for_the_never_treated_is_no_event_time(package, never):
    study = from_model(RELATIVE[package](since(ONE_DATE, never)))
    assert_same(study, EXPECTED, 1e-8)
    assert list(codes(study)) == ["stray_levels"] and str(never) in study.warnings[0]


@pytest.mark.parametrize("never", [-1000.0, np.inf])
def test_a_code_that_the_fixed_effects_do_not_absorb(never):
    study = from_model(feols("y ~ i(since, ref=-1.0) | year", since(ONE_DATE, never)))
    assert_same(study, EXPECTED, 1e-8)
    assert list(codes(study)) == ["stray_levels"]


def test_controls_coded_zero_among_calendar_periods():
    rows = ONE_DATE.with_columns(own=YEAR * pl.col("group"))
    study = from_model(feols("y ~ i(own, ref=2003) | year", rows), start=2004)
    assert_same(study, EXPECTED, 1e-8)
    assert list(codes(study)) == ["stray_levels"]


def test_a_reference_that_is_merged_with_the_never_treated():
    rows = since(ONE_DATE).with_columns(pl.col("since").replace(-1, -1000))
    assert_same(study := from_model(RELATIVE["pyfixest"](rows, ref=-1000)), EXPECTED, 1e-8)
    assert not study.notices
    pooled = rows.with_columns(pl.col("since").replace([-3, -2], -1000))
    assert list(codes(from_model(RELATIVE["pyfixest"](pooled, ref=-1000)))) == ["guessed_reference"]


def test_the_first_level_as_reference_by_default_is_refused():
    model = ols("y ~ C(since) + C(id) + C(year)", since(ONE_DATE))
    with pytest.raises(fd.FdidError, match="without -3, so the model is measured against that"):
        from_model(model)
    assert_same(from_model(model, reference=-3), fit(ONE_DATE, reference=-3), 1e-8)


def test_a_second_reference_among_the_levels_gets_a_notice():
    rows = since(ONE_DATE).with_columns(pl.col("since").replace(-2, -1))
    assert list(codes(from_model(RELATIVE["pyfixest"](rows)))) == ["uneven_levels"]


def test_did2s_has_another_baseline():
    rows = since(STAGGERED, np.inf).to_pandas()
    model = pf.did2s(rows, "y", "~ 0 | id + year", "~ i(since, ref=-1.0)", "post", "id")
    study = from_model(model)
    assert set(codes(study)) == {"other_baseline", "stray_levels"}
    assert study.estimate[study.event_time == 0] == model.coef()["since::0.0"]


def test_a_saturated_model_is_averaged_over_cohorts():
    rows = clean_panel(40, starts=(0, 2004, 2004, 2006))
    model = pf.event_study(rows.to_pandas(), "y", "id", "year", "start", estimator="saturated")
    study, ours = from_model(model), fit(rows, window="all")
    assert study.event_time.tolist() == ours.event_time.tolist() and not study.notices
    np.testing.assert_allclose(study.estimate, ours.estimate, atol=1e-8)
    errors = model.aggregate()["Std. Error"].astype(float)
    np.testing.assert_allclose(study.std_error[study.event_time != -1], errors)


def test_a_saturated_model_with_a_cohort_that_is_always_treated():
    rows = clean_panel(30, starts=(0, 2001, 2006)).to_pandas()
    model = pf.event_study(rows, "y", "id", "year", "start", estimator="saturated")
    with pytest.raises(fd.FdidError, match="cohort 2001 is not identified"):
        from_model(model)


def test_lpdid_holds_no_covariance():
    windows = {"pre_window": -2, "post_window": 1, "att": False}
    model = pf.lpdid(STAGGERED.to_pandas(), "y", "id", "year", "start", **windows)
    with pytest.raises(fd.FdidError, match="holds no covariance"):
        from_model(model)

"""Intervals for a mean effect, and the pre-trend test, against closed forms."""

import json

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy import stats

import fdid_polars as fd
from tests.estimates import independent, smooth_study
from tests.panels import case_study, clean_panel, fit

Z = stats.norm.ppf(0.975)
STUDY = independent([-4, -3, -2, 0, 1], [1, 3, 1, 9, 11])


@pytest.mark.parametrize(
    ("band", "centre", "variance", "margins"),
    [
        (None, 0, 1 / 2, (0, 0)),
        (fd.fixed_band(-1, lambda time: 2 + abs(time)), 0, 1 / 2, (1, 2.5)),
        (fd.anticipation_band(-3, 0.5, 1), 2, 1 / 2 + 1 / 2, (0.5, 1)),
        (fd.trend_band(0.5, 1), -17 / 12, 1 / 2 + (1 / 9 + 1 / 4 + 1) / 4, (0.5, 1)),
    ],
)
def test_the_honest_average_by_hand(band, centre, variance, margins):
    average, error = STUDY.honest(band).average(0, 1), np.sqrt(variance)
    assert (average.estimate, average.std_error) == approx((10 - centre, error))
    assert average.lower == approx(10 - centre - margins[1] - Z * error)
    assert average.upper == approx(10 - centre + margins[0] + Z * error)
    assert average.p_value == approx(2 * stats.norm.sf((10 - centre - margins[1]) / error))


def test_under_a_combined_band_it_is_the_union_for_both_centres():
    average = STUDY.honest(fd.combined_band(-3, 0.5, 1)).average()
    # The trend's centre at 0.5 is (b4 + b3) / 2 + 3.5 (b3 - b4) = 9.
    assert average.lower == approx(10 - 9 - 1 - Z * np.sqrt(1 / 2 + 3**2 + 4**2))
    assert average.upper == approx(10 - 9 + 0.5 + Z * np.sqrt(1 / 2 + 3**2 + 4**2))
    precise = independent([-4, -3, -2, 0, 1], [1, 3, 1, 9, 11], 0.01)
    assert precise.honest(fd.combined_band(-3, 0.5, 1)).average().upper == approx(8.5 + Z * 0.01)


def test_it_uses_the_strict_verdicts_errors():
    rows = clean_panel(40, starts=(2004, *[0] * 7))
    honest, jackknife = (
        fit(rows).honest().average(1, 3),
        fit(rows, errors="jackknife").average(1, 3),
    )
    assert vars(honest) == approx(vars(jackknife))
    assert honest.upper > fit(rows).average(1, 3).upper


@pytest.mark.parametrize("ends", [(-2, 1), (0, 2), (1, 0), (0.2, 0.4), ("0", 1)])
def test_a_range_outside_the_post_period_is_refused(ends):
    with pytest.raises(fd.FdidError, match=r"Cannot average|needs two event times"):
        STUDY.honest().average(*ends)


def test_the_overall_effect_weights_cells_by_their_treated(panel):
    study = fit(panel.filter(pl.col("id") != 1), window="all", reference=-2)
    cells = study.by_cohort().filter(pl.col("event_time") >= 0)
    expected = np.average(cells["estimate"], weights=cells["treated"])
    assert study.overall_effect().estimate == approx(expected)
    with pytest.raises(fd.FdidError, match=r"imported.*average\(0, 1\)"):
        STUDY.overall_effect()


def test_the_pretrend_test_is_walds_or_hotellings():
    test = STUDY.pretrend_test()
    assert (test.statistic, test.df, test.p_value) == approx((11, 3, stats.chi2.sf(11, 3)))
    study = smooth_study(range(-5, 3), df=40)
    before, covariance = study.estimate[:4], study.covariance[:4, :4]
    wald = before @ np.linalg.solve(covariance, before)
    assert study.pretrend_test().p_value == approx(stats.f.sf(wald * 37 / (4 * 40), 4, 37))


def test_the_pretrend_test_with_a_singular_covariance():
    loadings = np.random.default_rng(0).normal(size=(7, 2)) * np.logspace(-6, 6, 7)[:, None]
    times = [*range(-7, -1), 0]
    study = fd.EventStudy.from_estimates(times, loadings @ [1, 2], loadings @ loadings.T)
    test = study.pretrend_test()
    assert (test.statistic, test.df, test.periods) == approx((5, 2, 6))
    assert [notice.code for notice in test.notices] == ["singular_covariance"]


def test_the_pretrend_test_of_the_96_period_study():
    assert case_study("work_from_home").pretrend_test().df == 6


def test_a_pretrend_test_needs_a_pre_period():
    with pytest.raises(fd.FdidError, match="no pre-trend to test"):
        independent([0, 1], [1, 1]).pretrend_test()


def test_numpy_arguments_give_plain_json():
    band = fd.combined_band(np.int64(-3), np.int64(1), np.float32(2), trend_upper=np.int8(1))
    found = json.loads(json.dumps(STUDY.honest(band, np.float64(0.05)).to_dict()))
    assert (found["band"]["last_unaffected"], found["band"]["trend_upper"]) == (-3, 1)


def test_other_estimators_have_a_balance_table_and_no_covariate_paths(panel):
    rows = panel.filter(pl.col("start") != 2006)
    study = fit(rows, covariates="age", estimator="ipw")
    with pytest.raises(fd.FdidError, match=r"estimator='ipw' has no covariate paths"):
        study.covariate_paths()
    treated, controls = (rows.filter(start=one, year=2001)["age"].to_numpy() for one in (2004, 0))
    gap = (treated.mean() - controls.mean()) / np.sqrt((treated.var() + controls.var()) / 2)
    assert study.balance_table()["difference_before"].to_list() == approx([gap, gap])
    with pytest.raises(fd.FdidError, match="covariates="):
        fit(rows).balance_table()

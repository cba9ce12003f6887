"""The drift band, and the notices of the bands with margins."""

import json
import pickle
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import fdid_polars as fd
from tests.estimates import UNEVEN, independent, smooth_study
from tests.panels import clean_panel, fit

Z = stats.norm.ppf(0.95)


def codes(result):
    return {notice.code for notice in result.notices}


def by_hand(study, around, covariance=None, quantile=Z):
    """The slope as weights, and U, from one step at a time."""
    times, covariance = study.event_time, study.covariance if covariance is None else covariance
    rows, count = np.eye(len(times)), int((times < study.reference).sum())
    steps = [(rows[j + 1] - rows[j]) / (times[j + 1] - times[j]) for j in range(count)]
    slope = np.mean(steps, axis=0) * (around == "trend")
    bounds = [
        abs(step @ study.estimate) + quantile * np.sqrt(step @ covariance @ step)
        for step in steps - slope
    ]
    return slope, max(bounds)


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from(["zero", "trend"]), st.floats(0, 3))
def test_edges_breakdown_and_average_by_hand(seed, around, times):
    study = smooth_study(UNEVEN, reference=-2, seed=seed)
    result = study.honest(fd.drift_band(times, around))
    slope, largest = by_hand(study, around)
    after = study.event_time > -2
    distance = study.event_time[after] + 2
    table = result.tidy().filter(range="testing")
    centre = slope @ study.estimate * distance
    assert table["reference_upper"].to_numpy() == approx(centre + times * largest * distance)
    assert table["reference_lower"].to_numpy() == approx(centre - times * largest * distance)

    contrasts = np.eye(len(after))[after] - np.outer(distance, slope)
    errors = np.sqrt(np.diag(contrasts @ study.covariance @ contrasts.T))
    cleared = abs(contrasts @ study.estimate) - result.strict.critical_value * errors
    breakdown = (cleared / largest / distance).max()
    assert result.strict.largest_margin == (approx(breakdown) if breakdown > 0 else None)
    assert result.strict.significant == (times < breakdown) == table["strict_significant"].any()
    assert result.strict.significant == (result.strict.relevance_p_value < 0.05)

    mean = contrasts.mean(axis=0)
    reach = stats.norm.ppf(0.975) * np.sqrt(mean @ study.covariance @ mean)
    reach += times * largest * distance.mean()
    assert result.average().lower == approx(mean @ study.estimate - reach)
    assert result.average().upper == approx(mean @ study.estimate + reach)


def test_sensitivity_runs_over_times():
    study = independent([-3, -2, 0, 1], [0.1, -0.2, 6, 7])
    result = study.honest(fd.drift_band())
    turn = result.strict.largest_margin
    table = result.sensitivity([0.5, 0.999 * turn, 1.001 * turn]).filter(verdict="strict")
    assert table["significant"].to_list() == [True, True, False]
    assert table["validated"].to_list() == [False, True, True]
    expected = study.honest(fd.drift_band(0.5)).strict.relevance_p_value
    assert table["relevance_p_value"][0] == approx(expected)
    assert result.sensitivity()["lower"].max() > turn
    assert json.loads(json.dumps(result.to_dict()))["band"]["options"]["around"] == "zero"
    assert pickle.loads(pickle.dumps(result)).strict == result.strict


def test_the_splines_overshoot_at_a_kink_is_no_effect():
    """Every step is 1, as the band allows; between 0 and 1 the spline runs above the edge."""
    study = independent([-2, 0, 1, 2], [-1, 1, 2, 1], error=0.001)
    result = study.honest(fd.drift_band())
    between = result.tidy([0.5]).row(0, named=True)
    assert between["strict_lower"] > between["reference_upper"]
    assert not (result.strict.significant or between["strict_significant"])


def test_few_clusters_widen_it_by_the_jackknife_and_their_df():
    rows = clean_panel(30, starts=(*[2005] * 5, *[0] * 25))
    study, jackknife = fit(rows), fit(rows, errors="jackknife")
    largest = by_hand(study, "zero", jackknife.covariance, stats.t.ppf(0.95, 4))[1]
    edge = study.honest(fd.drift_band()).tidy().filter(event_time=0)["reference_upper"].item()
    assert edge == approx(largest)


def test_one_treated_unit_bounds_no_drift(tmp_path):
    result = fit(clean_panel(20), treated_units=[1], start=2005).honest(fd.drift_band())
    assert result.strict.relevance_p_value is None and result.strict.validated is None
    assert result.tidy()["reference_upper"].is_null().all() and "one_cluster" in codes(result)
    assert "No claim" in str(result) and "none" in result.save_table(tmp_path / "t.md").read_text()
    with pytest.raises(fd.FdidError, match="drift cannot be bounded"):
        result.average()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: fd.drift_band(-1), "0 or more"),
        (lambda: fd.drift_band(float("nan")), "finite"),
        (lambda: fd.drift_band(around="mean"), "'zero', 'trend'"),
        (lambda: fd.trend_band(1, 1, slope="ols"), "'mean', 'least_squares'"),
        (lambda: independent([0], [1]).honest(fd.drift_band()), "has none"),
        (lambda: independent([-2, 0], [0, 1]).honest(fd.drift_band(1, "trend")), "needs two"),
        (lambda: independent([-2, 0], [0, 1], error=0).honest(fd.drift_band()), "no width"),
        (lambda: fd.drift_band().trained_on(independent([-2, 0], [0, 1])), "study that it tests"),
    ],
)
def test_what_gives_no_band_is_refused(attempt, message):
    with pytest.raises(fd.FdidError, match=message):
        attempt()


def test_the_least_squares_slope_is_numpys():
    study = smooth_study(UNEVEN, reference=-2, seed=3)
    before = study.event_time < -2
    (expected,) = np.linalg.lstsq(study.event_time[before, None] + 2, study.estimate[before])[0]
    assert study.honest(fd.trend_band(0, 0, slope="least_squares")).slope == approx(expected)


TIMES = np.array([*range(-6, -1), *range(6)])
LINE = independent(TIMES, TIMES + 1.0, error=0.5)
DIP = independent(TIMES, np.where(TIMES == -2, 4.0, TIMES + 1.0), error=0.1)


@pytest.mark.parametrize(
    ("study", "band", "warned"),
    [
        (LINE, fd.anticipation_band(-2, 4, 4), True),
        (LINE, fd.fixed_band(-7, 1), True),
        (LINE, fd.fixed_band(-7, 7), False),
        (LINE, fd.trend_band(0, 0), False),
        (LINE, fd.combined_band(-2, 0, 0), False),
        (LINE, fd.drift_band(0.1), False),
        (DIP, fd.trend_band(1, 1), True),
        (DIP, fd.trend_band(1, 1, slope="least_squares"), False),
        (independent(TIMES, TIMES + 1.0, error=9), fd.fixed_band(-1, 1), False),
    ],
)
def test_a_significant_drift_that_would_leave_the_band_is_named(study, band, warned):
    result = study.honest(band)
    assert ("drift_leaves_band" in codes(result)) == warned
    assert ("would by itself leave" in result.caption()) == warned


def test_a_fixed_band_that_excludes_zero_is_named():
    study = independent([-2, 0, 1], [0, 3000, 800], error=100)
    with pytest.warns(fd.FdidWarning, match=r"excludes zero.*lower=-3500.0, upper=3500.0"):
        assert "excludes zero" in study.honest(fd.fixed_band(3500, 3500)).caption()
    assert "band_excludes_zero" in codes(study.honest(fd.fixed_band(-9, lambda time: -time)))
    assert not codes(study.honest(fd.fixed_band(0, 3500)))


def test_few_clusters_test_the_event_times_alone_whatever_the_estimates():
    study = fit(clean_panel(30, starts=(*[2004] * 3, *[0] * 27)))
    on_knots = study.honest(interpolation="none").strict.critical_value
    moved = fd.EventStudy(replace(study._record, estimate=study.estimate * 50))
    for result in (study.honest(), moved.honest()):
        assert result.strict.critical_value == approx(on_knots)
        assert "event_times_only" in codes(result) and "only the observed" in result.details()
        assert result.published.critical_value == study.sup_band().critical_value
    between = study.honest().tidy([0.5]).select(pl.col("strict_lower", "published_lower").is_null())
    assert between.row(0) == (True, False)
    assert "event_times_only" not in codes(fit(clean_panel(60)).honest())

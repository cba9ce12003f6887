"""Rambachan and Roth's intervals, against HonestDiD, closed forms and a general optimiser."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, stats

import fdid_polars as fd
from tests.estimates import UNEVEN, independent, smooth_study
from tests.panels import case_study, outside_data

KINDS = ["relative_magnitudes", "smoothness"]
# From the README of the R package HonestDiD.
HONEST_DID = {
    "relative_magnitudes": [
        (0.5, 0.0241, 0.0673),
        (1, 0.0171, 0.0720),
        (1.5, 0.0086, 0.0796),
        (2, -0.0011, 0.0883),
    ],
    "smoothness": [
        (0, 0.0259, 0.0607),
        (0.01, 0.0132, 0.0787),
        (0.02, 0.0029, 0.0907),
        (0.03, -0.0071, 0.101),
    ],
}


def ends(study, kind, bound, **options):
    interval = study.robust_interval(**{kind: bound}, **options)
    return interval.lower, interval.upper


@pytest.mark.parametrize("kind", KINDS)
def test_the_medicaid_example_of_honestdid(kind):
    rows = pd.read_stata(outside_data("ehec_data.dta")).astype({"year": int, "stfips": str})
    rows = rows[(rows.year < 2016) & (rows.yexp2 != 2015)].assign(d=lambda one: one.yexp2 == 2014)
    own = fd.event_study(rows, outcome="dins", unit="stfips", time="year", group="d", start=2014)
    study = fd.EventStudy.from_estimates(own.event_time, own.estimate, 1.0674 * own.covariance)
    table = study.robust_intervals(kind, [row[0] for row in HONEST_DID[kind]], over=0)
    np.testing.assert_allclose(table.to_numpy(), HONEST_DID[kind], rtol=0, atol=0.0005)


def test_without_noise_the_intervals_are_the_identified_sets():
    study = independent([-5, -3, 0, 2], [1.0, 0.2, 5, 6], error=1e-7)
    # Steps before: -0.4 and -0.1 a period. The target lies 1 and 3 periods from the reference.
    assert ends(study, "relative_magnitudes", 2) == approx((5.5 - 1.6, 5.5 + 1.6), abs=1e-5)
    # The last slope, -0.1, may turn by 1.5 M at the reference and again at 0.
    assert ends(study, "smoothness", 0.2, over=2) == approx((6.3 - 1.5, 6.3 + 1.5), abs=1e-5)


@pytest.mark.parametrize("bound", [0, 0.003, 0.03, 0.3])
def test_smoothness_is_the_shortest_interval_that_an_optimiser_finds(bound):
    study = smooth_study(range(-5, 3), seed=3)
    study = fd.EventStudy.from_estimates(
        study.event_time, study.estimate, study.covariance + 0.01 * np.diag(study.std_error > 0)
    )
    distance = study.event_time + 1

    def half_length(free):
        weights = np.array([*free, 0, 0, 1 / 3, 1 / 3, 1 / 3])
        weights[3] = weights @ distance
        weights[4] = -weights.sum()
        bias = bound * np.abs(weights.cumsum().cumsum()).sum()
        error = np.sqrt(weights @ study.covariance @ weights)
        tails = lambda u: stats.norm.sf(u) + stats.norm.sf(u + 2 * bias / error) - 0.05  # noqa: E731
        return bias + error * optimize.brentq(tails, 1, 3)

    best = optimize.minimize(half_length, np.zeros(3), method="Nelder-Mead").fun
    lower, upper = ends(study, "smoothness", bound)
    assert 0.995 * best < (upper - lower) / 2 < best + 1e-7


@settings(max_examples=12)
@given(st.sampled_from(KINDS), st.integers(0, 1000), st.sampled_from([1e-8, -1, 1e8]))
def test_intervals_follow_the_outcomes_scale_and_widen_with_the_bound(kind, seed, scale):
    study, scaled = (smooth_study(UNEVEN, -2, seed, scale=one) for one in (1, scale))
    bound = 0.1 * (abs(scale) if kind == "smoothness" else 1)
    expected = ends(study, kind, 0.1)
    assert sorted(np.divide(ends(scaled, kind, bound), scale)) == approx(expected, abs=1e-4)
    assert np.ptp(ends(study, kind, 0.3)) > np.ptp(expected)


@pytest.mark.parametrize("kind", KINDS)
def test_the_breakdown_is_where_the_interval_reaches_zero(kind):
    study = smooth_study(range(-6, 5))
    breakdown = study.breakdown(kind, over=(0, 2))
    assert ends(study, kind, breakdown, over=(0, 2))[0] == approx(0, abs=1e-4)
    table = study.robust_intervals(kind, over=(0, 2))
    assert ((table["lower"] > 0) == (table["bound"] < breakdown)).all() and table["lower"][-1] < 0
    assert independent([-2, 0], [0, 0.1]).breakdown(kind) == 0


@pytest.mark.parametrize("kind", KINDS)
def test_coverage_with_a_bias_on_the_bound(kind):
    """A quick form of benchmarks/robust.py. At a true 5%, 16 of 150 has a chance of 0.4%."""
    times, generator = np.array([-3, -2, 0, 1]), np.random.default_rng(0)
    bias, bound = (
        ([-1.2, -1, 1, 2], 1) if kind == "relative_magnitudes" else ((times + 1.0) ** 2, 2)
    )
    misses = 0
    for _ in range(150):
        study = independent(times, bias + 0.1 * generator.normal(size=4), 0.1)
        lower, upper = ends(study, kind, bound)
        misses += not lower <= 0 <= upper
    assert 0 < misses < 16


@pytest.mark.parametrize("kind", KINDS)
def test_the_singular_96_period_study(kind):
    study = case_study("work_from_home")
    lower, upper = ends(study, kind, 0.5, over=(0, 11))
    plain = study.average(0, 11)
    assert lower < plain.lower < plain.upper < upper < 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give one bound"),
        ({"smoothness": 1, "relative_magnitudes": 1}, "Give one bound"),
        ({"smoothness": -1}, "not a bound"),
        ({"relative_magnitudes": np.nan}, "not a bound"),
        ({"smoothness": 1, "over": (-2, 1)}, "after treatment run from 0 to 2"),
        ({"smoothness": 1, "over": (0, 1, 2)}, "the first and the last"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(fd.FdidError, match=message):
        smooth_study(range(-3, 3)).robust_interval(**options)


@pytest.mark.parametrize("kind", KINDS)
def test_too_few_pre_periods(kind):
    with pytest.raises(fd.FdidError, match="at least one estimate before the reference"):
        independent([0, 1], [1, 1]).breakdown(kind)

"""Curves and confidence bands against closed forms and direct computation."""

import itertools

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, optimize, stats
from scipy.interpolate import CubicSpline

import fdid_polars as fd
from tests.estimates import UNEVEN, independent, smooth_study
from tests.panels import assert_same, changed, clean_panel, fit, shuffled


def natural_basis(knots):
    return CubicSpline(knots, np.eye(len(knots)), bc_type="natural")


def test_each_side_is_its_own_natural_spline():
    study = smooth_study(UNEVEN, reference=-2)
    before, after = np.linspace(-9, -2, 9), np.linspace(0, 7.5, 9)
    basis = np.zeros((18, len(UNEVEN)))
    basis[:9, :4], basis[9:, 4:] = (
        natural_basis(UNEVEN[:4])(before),
        natural_basis(UNEVEN[4:])(after),
    )
    surface = basis @ study.covariance @ basis.T
    curve = study.curve([*before, *after])
    np.testing.assert_allclose(curve["estimate"], basis @ study.estimate, atol=1e-12)
    np.testing.assert_allclose(curve["std_error"] ** 2, np.diag(surface), atol=1e-12)
    np.testing.assert_allclose(study.covariance_surface(before, after), surface[:9, 9:], atol=1e-12)


@pytest.mark.parametrize("point", [-0.5, -7, 3.01, np.nan])
def test_nothing_is_defined_in_the_gap_or_outside(study, point):
    with pytest.raises(fd.FdidError, match="not defined"):
        study.curve([point])


def test_two_knots_give_a_line_and_one_a_point():
    line = independent([-2, 0, 1], [0, 1, 3])
    assert line.curve([0.25]).row(0) == approx((0.25, 1.5, np.hypot(0.75, 0.25)))
    # From one independent estimate to the other, the path on the sphere is a quarter circle.
    exact = optimize.brentq(lambda u: stats.norm.sf(u) + np.exp(-u * u / 2) / 4 - 0.025, 1, 4)
    assert line.sup_band().critical_value == approx(exact, abs=1e-4)
    assert line.sup_band(method="parametric").critical_value == approx(exact, abs=0.04)
    point = independent([-2, 0], [0, 5])
    assert point.sup_band().critical_value == approx(stats.norm.ppf(0.975))
    assert point.inf_band().critical_value == approx(stats.norm.ppf(0.95), abs=0.03)
    assert point.honest().published.spans == (fd.Span(0, 0, 1),)


@pytest.mark.parametrize("df", [None, 8])
def test_pointwise_and_bonferroni_quantiles(df):
    study = smooth_study(range(-4, 6), df=df)
    law = stats.norm() if df is None else stats.t(df)
    assert study.pointwise_band(0.1).critical_value == approx(law.ppf(0.95))
    assert study.bonferroni_band().critical_value == approx(law.ppf(1 - 0.025 / 6))
    band = study.bonferroni_band(points=101)
    assert band.critical_value == approx(law.ppf(1 - 0.025 / 101))
    upper = study.estimate + band.critical_value * study.std_error
    np.testing.assert_allclose(band.tidy()["upper"], upper)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from([None, 5, 200]), st.sampled_from([0.01, 0.05, 0.3]))
def test_kac_rice_solves_its_equation(seed, df, alpha):
    study = smooth_study(UNEVEN, reference=-2, seed=seed, df=df)
    basis, covariance = natural_basis(UNEVEN[4:]), study.covariance[4:, 4:]

    def tau(time):
        a, b = basis(time), basis(time, 1)
        v00, v01, v11 = a @ covariance @ a, a @ covariance @ b, b @ covariance @ b
        return np.sqrt(v11 / v00 - (v01 / v00) ** 2)

    length = integrate.quad(tau, 0, 7.5, points=UNEVEN[5:-1])[0]
    u = study.sup_band(alpha).critical_value
    if df is None:
        chance = stats.norm.sf(u) + length / (2 * np.pi) * np.exp(-u * u / 2)
    else:
        chance = stats.t.sf(u, df) + length / (2 * np.pi) * (1 + u * u / df) ** (-df / 2)
    assert chance == approx(alpha / 2, rel=1e-3)


def test_bootstraps_on_independent_knots():
    study, knots = independent([-3, -2, 0, 1, 2, 3, 4], np.zeros(7)), {"interpolation": "none"}
    sup = study.sup_band(method="parametric", **knots).critical_value
    assert sup == approx(stats.norm.ppf(0.975 ** (1 / 5)), abs=0.03)
    assert (
        sup - 0.03 < study.sup_band(**knots).critical_value <= stats.norm.ppf(1 - 0.025 / 5) + 1e-9
    )
    assert study.inf_band(**knots).critical_value == approx(stats.norm.isf(0.05**0.5), abs=0.03)
    first = study.inf_band(last_unaffected=-3, **knots)
    assert (first.critical_value, first.level) == approx((stats.norm.isf(0.05), 0.9), abs=0.03)
    with pytest.raises(fd.FdidError, match="not an event time"):
        study.sup_band(**knots).tidy([0.5])


@pytest.mark.parametrize("method", ["kac-rice", "parametric"])
def test_rank_one_gives_the_pointwise_value_and_never_less(method):
    times = np.array([-3, -2, 0, 1, 2, 3])
    study = fd.EventStudy.from_estimates(times, times, np.outer(times + 5, times + 5), df=6)
    assert study.sup_band(method=method).critical_value == approx(stats.t.ppf(0.975, 6), abs=1e-6)


def test_five_hundred_periods():
    study = smooth_study(range(-250, 250))
    bootstrap = study.sup_band(method="parametric").critical_value
    assert bootstrap - 0.05 < study.sup_band().critical_value < bootstrap + 0.4


@pytest.mark.parametrize("method", ["parametric", "multiplier"])
def test_the_same_call_gives_the_same_numbers(panel, method):
    first, second = fit(panel), fit(panel)
    for band in (fd.EventStudy.sup_band, fd.EventStudy.inf_band):
        value = band(first, method=method).critical_value
        assert band(second, method=method).critical_value == value
        assert band(second, method=method, seed=1).critical_value != value


DESIGNS = [
    {},
    {"cluster": "county", "covariates": "age", "weights": "w"},
    {"controls": "not_yet", "window": "all", "cohort_covariance": "independent"},
]


@pytest.mark.parametrize("options", DESIGNS)
def test_a_multiplier_band_ignores_row_order_batches_and_engine(panel, options):
    def value(data, **more):
        return fit(data, **options, **more).sup_band(method="multiplier").critical_value

    study = fit(panel, **options)
    post = study.event_time >= 0
    grid = np.linspace(0, study.event_time[-1], 16 * (post.sum() - 1) + 1)
    basis = CubicSpline(study.event_time[post], np.eye(post.sum()), bc_type="natural")(grid)
    errors = np.sqrt(np.diag(basis @ study.covariance[np.ix_(post, post)] @ basis.T))
    suprema = (basis @ study._resampler(2000, 0)[post] / errors[:, None]).max(axis=0)
    expected = approx(np.sort(suprema)[-50], rel=1e-9)
    assert value(panel) == expected
    assert value(shuffled(panel)) == expected
    assert value(panel.reverse(), block_rows=30) == expected
    assert value(panel.cast({"id": pl.String, "county": pl.Float32}), memory_limit=3000) == expected
    assert value(panel, engine="lazy") == expected


@pytest.mark.parametrize("options", DESIGNS)
def test_multiplier_draws_have_the_estimated_covariance(options):
    rows = clean_panel(900).filter((pl.col("id") + pl.col("year")) % 17 > 0)
    shock = np.random.default_rng(0).normal(size=(150, 8))
    county = rows["id"].to_numpy() // 3 % 50 * 3 + rows["id"].to_numpy() % 3
    rows = rows.with_columns(county=county, y=rows["y"] + 2 * shock[county, rows["year"] - 2001])
    whole = fit(rows, **options)
    for study in (whole, whole.cohort(2006)):
        draws = study._resampler(20_000, 0)
        assert np.abs(np.cov(draws) - study.covariance).max() < 0.04 * study.covariance.max()
        drawn = study.sup_band(method="multiplier", draws=20_000).critical_value
        assert drawn == approx(study.sup_band(method="parametric").critical_value, abs=0.1)


def test_a_multiplier_draw_gives_each_unit_one_of_mammens_two_values():
    rows = clean_panel(6, starts=(0, 2004))
    y = rows["y"].to_numpy().reshape(6, 8)
    z = y - y[:, 2:3]
    scores = np.concatenate([z[::2] - z[::2].mean(axis=0), z[1::2].mean(axis=0) - z[1::2]]) / 3
    values = (1 - 5**0.5) / 2, (1 + 5**0.5) / 2
    possible = np.array(list(itertools.product(values, repeat=6))) @ scores
    draws = fit(rows)._resampler(1000, 0).T
    assert np.abs(draws[:, None] - possible).max(axis=2).min(axis=1).max() < 1e-12
    assert len(np.unique(draws[:, 0].round(9))) > 30


def test_the_multiplier_bootstrap_needs_the_panel_as_it_was(panel, study, tmp_path):
    loaded = fd.EventStudy.load(study.save(tmp_path / "study.json"))
    with pytest.raises(fd.FdidError, match=r"needs the panel.*'parametric'"):
        loaded.sup_band(method="multiplier")
    panel.write_ndjson(tmp_path / "panel.ndjson")
    fitted = fit(tmp_path / "panel.ndjson")
    changed(panel, "y", pl.int_range(pl.len()) == 4, 9.5).write_ndjson(tmp_path / "panel.ndjson")
    with pytest.raises(fd.FdidError, match="has changed"):
        fitted.sup_band(method="multiplier")
    assert_same(fitted, study)


@pytest.mark.parametrize("alpha", [0, 0.5, 0.95, -0.1, np.nan, "0.05"])
@pytest.mark.parametrize("method", ["honest", "sup_band", "inf_band", "pointwise_band", "tidy"])
def test_alpha_must_lie_between_zero_and_a_half(study, method, alpha):
    with pytest.raises(fd.FdidError, match=r"between 0 and 0\.5"):
        getattr(study, method)(alpha=alpha)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "wild"}, "'kac-rice', 'parametric', 'multiplier'"),
        ({"method": "parametric", "draws": 500}, "needs 10,000"),
        ({"method": "multiplier", "draws": 500}, "needs 1,000"),
        ({"interpolation": "linear"}, "'spline', 'none'"),
        ({"seed": -1}, "whole number"),
    ],
)
def test_bad_options_list_the_good_ones(study, options, message):
    with pytest.raises(fd.FdidError, match=message):
        study.sup_band(**options)

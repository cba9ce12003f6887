"""The strict verdict with few clusters: its level, its formula, and what it declines to claim."""

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy import optimize, stats

import fdid_polars as fd
from benchmarks import few_clusters, placebos
from tests.estimates import smooth_study
from tests.panels import clean_panel, fit

BANDS = [
    fd.fixed_band(-9, 9),
    fd.anticipation_band(-2, 9, 9),
    fd.trend_band(9, 9),
    fd.combined_band(-2, 9, 9),
]


def treated(count, effect=100):
    """Among 40 units, from 2004."""
    rows = clean_panel(40, starts=(0,)).with_columns(start=(pl.col("id") <= count) * 2004)
    is_treated = (pl.col("start") > 0) & (pl.col("year") >= 2004)
    return rows.with_columns(y=pl.col("y") + effect * is_treated)


def codes(one):
    return {notice.code for notice in one.notices}


def test_the_level_holds_where_the_published_one_fails():
    """A quick form of benchmarks/few_clusters.py. At a true 5%, 12 of 120 has a chance of 2%."""
    cases = [(placebos.noisy, 5), (placebos.all_at_once, 10), (placebos.castle, 3)]
    found = [few_clusters.trial(*case, seed)[:3] for case in cases for seed in range(40)]
    relevance, equivalence, published = np.sum(found, axis=0)
    assert relevance < 12 and equivalence < 12 and published > 24


def test_the_band_with_ten_clusters_is_near_the_ideal():
    reaches = [few_clusters.trial(placebos.equal, 10, seed)[4] for seed in range(30)]
    assert 1 < np.median(reaches) / few_clusters.ideal_reach(10) < 1.25


def test_the_critical_value_by_hand():
    """Between two event times the path is one arc, as long as the arccosine of the correlation."""
    rows = treated(6, effect=0)
    study = fit(rows).between(-1, 1)
    y = rows["y"].to_numpy().reshape(40, 8)
    z = y[:, 3:5] - y[:, 2:3]
    own, others = np.cov(z[:6].T) / 5, np.cov(z[6:].T) / 33
    part, covariance = np.mean(np.diag(own) / np.diag(own + others)), own + others
    length = np.arccos(covariance[0, 1] / np.sqrt(np.diag(covariance).prod()))
    df = min(1 / (share**2 / 5 + (1 - share) ** 2 / 33) for share in (part, 34 / 40))
    root = optimize.brentq(
        lambda u: (
            stats.t.sf(u, df) + length / 2 / np.pi * (1 + u * u / df) ** (0.5 - df / 2) - 0.025
        ),
        *(1, 50),
    )
    overstated = np.sqrt((1 / 5 + 1 / 33) / (1 / 6 + 1 / 34))
    assert study.honest().strict.critical_value == approx(root / overstated)


def test_the_published_verdict_keeps_the_sandwich_unless_asked():
    study, own = fit(treated(5)), fit(treated(5), errors="jackknife")
    bare = fd.EventStudy.from_estimates(study.event_time, study.estimate, study.covariance, df=39)
    assert study.honest().published == bare.honest().published
    assert own.honest().published == own.honest().strict == study.honest().strict
    assert own.sup_band().critical_value == own.honest().strict.critical_value


@pytest.mark.parametrize("band", BANDS)
def test_one_treated_cluster_gets_no_claim_until_errors_are_pooled(band):
    result = fit(treated(1)).honest(band)
    strict = result.strict
    assert result.published.significant and not strict.significant
    assert (strict.critical_value, strict.relevance_p_value, strict.validated) == (None,) * 3
    assert "errors='pooled'" in result.notices[-1].text and "one_cluster" in codes(result)
    assert result.tidy()["strict_upper"].is_null().all()
    pooled = fit(treated(1), errors="pooled").honest(band)
    assert pooled.strict.significant and pooled.strict.validated
    assert codes(pooled) == {"pooled_errors"}


def test_one_treated_cluster_gets_no_honest_interval():
    study = fit(treated(1))
    for interval in (
        study.honest().average,
        study.breakdown,
        lambda: study.breakdown("smoothness"),
    ):
        with pytest.raises(fd.FdidError, match=r"one treated cluster.*'pooled'"):
            interval()


def test_two_clusters_give_a_band_on_the_event_times_only():
    study = fit(treated(2, effect=1000))
    result = study.honest()
    assert result.strict.significant and "event_times_only" in codes(result)
    assert result.strict == study.honest(interpolation="none").strict
    too_sure = study.honest(alpha=0.001)
    assert too_sure.strict.critical_value is None and "no_finite_band" in codes(too_sure)


def test_a_thin_event_time_does_not_cost_the_others_their_test():
    rows = clean_panel(60, starts=(2003, *[2006] * 29, *[0] * 30))
    whole = fit(rows, window="all")
    result = whole.honest()
    assert "thin_event_times" in codes(result)
    assert result.strict.critical_value == approx(
        whole.between(-5, 2).honest().strict.critical_value
    )
    assert result.strict.spans[-1].end == 2


def test_a_thin_event_time_counts_by_its_weight_in_the_centre():
    whole = fit(clean_panel(60, starts=(2008, *[2006] * 14, *[0] * 15)), window="all")
    thin, thick = (one.honest(fd.trend_band(0, 0)).strict for one in (whole, whole.between(-5, 2)))
    assert thick.critical_value < thin.critical_value < 1.5 * thick.critical_value


@pytest.mark.parametrize("method", ["parametric", "multiplier"])
def test_a_bootstrap_allows_for_few_clusters_too(method):
    study = fit(treated(5))
    formula = study.honest().strict.critical_value
    assert 0.85 * formula < study.honest(sup_method=method).strict.critical_value < 1.02 * formula


@pytest.mark.parametrize("size", [1e-9, 1e9])
@pytest.mark.parametrize("errors", ["sandwich", "jackknife", "pooled"])
def test_one_periods_scale_changes_no_other_periods_figures(size, errors):
    def figures(size):
        rows = treated(8, 3).with_columns(pl.col("y") * (pl.col("year") != 2003))
        rows = rows.with_columns(pl.col("y") * pl.when(year=2008).then(size).otherwise(1.0))
        study = fit(rows, errors=errors)
        result = study.honest(fd.fixed_band(-0.1, 0.1), interpolation="none")
        return [
            *result.tidy().select("^(strict|published)_(lower|upper)$").head(7).to_numpy().ravel(),
            result.average(0, 2).lower,
            *(study.pretrend_test().p_value, study.average(0, 2).upper),
            study.robust_interval(smoothness=0.1, over=(0, 2)).lower,
        ]

    assert figures(size) == approx(figures(1.0), rel=1e-5)


def test_imported_estimates_say_so_where_their_df_is_small():
    assert codes(smooth_study(range(-3, 3), df=8).honest()) == {"few_clusters_uncorrected"}
    assert codes(smooth_study(range(-3, 3), df=49).honest()) == set()


@pytest.mark.parametrize("count", [6, 34])
def test_validation_takes_the_df_of_the_smaller_side(count):
    strict = fit(treated(count)).honest(fd.fixed_band(-9, 9)).strict
    assert strict.validation_critical_value == approx(stats.t.ppf(0.95, 5))


def test_the_pretrend_test_takes_the_df_of_a_much_noisier_side():
    rows = clean_panel(50, starts=(*[2006] * 20, *[0] * 30))
    noisy = rows.with_columns(y=pl.col("y") * pl.when(pl.col("start") > 0).then(1000).otherwise(1))
    test = fit(noisy, errors="jackknife").pretrend_test()
    assert test.denominator_df == approx(19 - test.df + 1, abs=0.01)  # Hotelling's for 20 units.


def test_smoothness_weights_do_not_fit_the_noise_of_a_long_study():
    """With 18 df for 34 weights, tuned weights would make the interval far too short."""
    generator, times = np.random.default_rng(0), np.arange(-36, 4)
    misses = []
    for _ in range(60):
        paths = generator.normal(size=(19, len(times)))
        paths -= paths[:, times == -1]
        mean, covariance = paths.mean(axis=0), np.cov(paths.T) / 19
        found = fd.EventStudy.from_estimates(times, mean, covariance, df=18)
        interval = found.robust_interval(smoothness=0)
        misses.append(not interval.lower <= 0 <= interval.upper)
    assert sum(misses) <= 7  # The 99th percentile at 5%.

"""Reference bands, both verdicts and sensitivity, against their definitions on a fine grid."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import fdid_polars as fd
from tests.estimates import UNEVEN, independent, smooth_study

BANDS = {
    "fixed": lambda lower, upper: fd.fixed_band(-lower, upper),
    "anticipation": lambda lower, upper: fd.anticipation_band(-3, lower, upper),
    "trend": fd.trend_band,
    "combined": lambda lower, upper: fd.combined_band(-3, lower, upper),
}
kinds, seeds, margins = st.sampled_from(list(BANDS)), st.integers(0, 1000), st.floats(0.05, 1.5)


def both(result):
    return {"published": result.published, "strict": result.strict}.items()


def edges(result, time):
    return result.tidy([time]).select("reference_lower", "reference_upper").row(0)


def test_centres_and_edges_by_hand():
    study = independent([-5, -4, -3, -2, 0, 1], [3, 1, 2, 1, 5, 6])
    anticipation = study.honest(fd.anticipation_band(-3, lower=0.5, upper=1))
    assert anticipation.centre == approx(2) and edges(anticipation, 1) == approx((1.5, 3))
    slope = (3 / -4 + 1 / -3 + 2 / -2 + 1 / -1) / 4
    trend = study.honest(fd.trend_band(lower=0.5, upper=1))
    assert trend.slope == approx(slope)
    assert edges(trend, 1) == approx((2 * slope - 0.5, 2 * slope + 1))
    combined = study.honest(fd.combined_band(-3, 0.5, 1, trend_upper=0.1))
    assert (combined.centre, combined.slope) == approx((2, (1 / -2 + -1 / -1) / 2))
    assert edges(combined, 1) == approx((1.5, 4.1)) and edges(combined, -5) == approx((1, 3))
    assert edges(study.honest(fd.fixed_band(-1, lambda time: time**2)), 0.5) == approx((-1, 0.25))


def test_a_trend_runs_through_a_reference_other_than_minus_one():
    study = smooth_study(UNEVEN, reference=-2)
    result = study.honest(fd.trend_band(0, 0))
    assert result.slope == approx(np.mean(study.estimate[:3] / (np.array(UNEVEN[:3]) + 2)))
    assert edges(result, -2) == approx((0, 0))


@settings(max_examples=40)
@given(kinds, seeds, margins, margins)
def test_the_published_verdict_is_the_picture(kind, seed, lower, upper):
    study = smooth_study(range(-7, 8), seed=seed)
    result = study.honest(BANDS[kind](lower, upper))
    after = np.linspace(0, 7, 1401)
    sup, band = study.sup_band().tidy(after), result.tidy(after)
    signs = np.zeros(len(after))
    for span in result.published.spans:
        signs[(after >= span.start) & (after <= span.end)] = span.sign
    above, below = sup["lower"] > band["reference_upper"], sup["upper"] < band["reference_lower"]
    np.testing.assert_array_equal(signs, above.to_numpy() * 1 - below.to_numpy())

    end = -3 if kind in ("anticipation", "combined") else -1
    before = np.linspace(-7, end, 1201)
    inf, band = study.inf_band(last_unaffected=end).tidy(before), result.tidy(before)
    inside = (inf["lower"] > band["reference_lower"]) & (inf["upper"] < band["reference_upper"])
    assert result.published.validated == inside.all()


@pytest.mark.parametrize("kind", ["fixed", "anticipation", "trend"])
@pytest.mark.parametrize("df", [None, 12])
def test_the_strict_verdict_tests_the_contrast(kind, df):
    study = smooth_study(range(-7, 8), df=df)
    times = study.event_time
    slope = np.where(times < -1, 1 / np.minimum(times + 1, -1) / 6, 0)
    centre = {
        "fixed": np.zeros((15, 15)),
        "anticipation": np.outer(np.ones(15), (times <= -3) / 5),
        "trend": np.outer(times + 1, slope),
    }[kind]
    contrast = np.eye(15) - centre
    values, covariance = contrast @ study.estimate, contrast @ study.covariance @ contrast.T
    post = fd.EventStudy.from_estimates(times[7:], values[7:], covariance[7:, 7:], df=df)
    strict = study.honest(BANDS[kind](0.4, 0.7)).strict
    expected = post.honest(fd.fixed_band(-0.4, 0.7)).published
    assert strict.critical_value == approx(expected.critical_value)
    assert [vars(span) for span in strict.spans] == [approx(vars(span)) for span in expected.spans]

    knots = times <= (-3 if kind == "anticipation" else -1)
    quantile = stats.norm.ppf(0.95) if df is None else stats.t.ppf(0.95, df)
    reach = quantile * np.sqrt(np.diag(covariance))
    on_knots = study.honest(BANDS[kind](0.4, 0.7), interpolation="none").strict
    assert on_knots.smallest_margins == approx(
        ((reach - values)[knots].max(), (reach + values)[knots].max())
    )


@settings(max_examples=10)
@given(kinds, seeds)
def test_margins_and_p_values_mark_where_verdicts_turn(kind, seed):
    study = smooth_study(range(-7, 8), seed=seed)
    for name, verdict in both(study.honest(BANDS[kind](0.5, 0.5))):

        def at(lower, upper, name=name):
            return getattr(study.honest(BANDS[kind](lower, upper)), name)

        lower, upper = verdict.smallest_margins
        assert at(lower + 1e-6, upper + 1e-6).validated
        assert lower == 0 or not at(0.999 * lower, upper + 1).validated
        assert upper == 0 or not at(lower + 1, 0.999 * upper).validated
        if largest := verdict.largest_margin:
            assert at(0.999 * largest, 0.999 * largest).significant
            assert not at(1.001 * largest, 1.001 * largest).significant
            assert at(largest, largest).relevance_p_value == approx(0.05, abs=1e-4)
        assert verdict.significant == (verdict.relevance_p_value < 0.05)
        assert verdict.validated == (verdict.equivalence_p_value <= 0.05)


def test_p_values_of_single_points():
    verdict = (
        independent([-2, 0], [0.5, 3]).honest(fd.fixed_band(-1, 2), interpolation="none").strict
    )
    assert verdict.relevance_p_value == approx(2 * stats.norm.sf(1))
    assert verdict.equivalence_p_value == approx(stats.norm.sf(1.5))


@pytest.mark.parametrize("kind", BANDS)
def test_the_sensitivity_table_equals_separate_calls(kind):
    study = smooth_study(range(-7, 8))
    table = study.honest(BANDS[kind](1, 1)).sensitivity([0.1, 1], [0.2, 0.9, 5])
    assert table.height == 12 and table["validated"].n_unique() == 2
    for row in table.iter_rows(named=True):
        verdict = getattr(study.honest(BANDS[kind](row["lower"], row["upper"])), row["verdict"])
        for name in ("validated", "significant", "relevance_p_value", "equivalence_p_value"):
            assert row[name] == approx(getattr(verdict, name))


@settings(max_examples=25)
@given(
    kinds, seeds, margins, st.sampled_from([1e-8, 1e8]), st.sampled_from(["kac-rice", "parametric"])
)
def test_rescaling_changes_no_verdict(kind, seed, margin, scale, method):
    def verdicts(scale):
        study = smooth_study(range(-7, 8), seed=seed, scale=scale)
        result = study.honest(BANDS[kind](scale * margin, scale * margin), sup_method=method)
        return [
            (
                verdict.validated,
                [round(end, 4) for span in verdict.spans for end in vars(span).values()],
            )
            for _, verdict in both(result)
        ]

    assert verdicts(scale) == verdicts(1)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("method", ["parametric", "multiplier"])
def test_rescaling_a_panel_changes_no_verdict(panel, engine, scale, method):
    def result(scale):
        rows = panel.with_columns(pl.col("y") * scale)
        study = fd.event_study(
            rows,
            outcome="y",
            unit="id",
            time="year",
            treated="post",
            covariates="age",
            engine=engine,
        )
        band = fd.anticipation_band(-2, 0.3 * scale, 0.3 * scale)
        return study.honest(band, sup_method=method, inf_method=method)

    for (_, scaled), (_, plain) in zip(both(result(scale)), both(result(1)), strict=True):
        assert (scaled.validated, scaled.significant) == (plain.validated, plain.significant)
        assert scaled.relevance_p_value == approx(plain.relevance_p_value, abs=1e-3)


def test_a_trained_band_takes_its_centre_and_its_noise_from_the_other_study():
    study, training = independent([-3, -2, 0], [0, 0, 9]), independent([-3, -2, 0], [1, 3, 0], 2)
    result = study.honest(fd.anticipation_band(-2, 0, 0).trained_on(training))
    u = stats.norm.ppf(0.975)
    assert result.centre == approx(2)
    assert result.published.largest_margin == approx(7 - u)
    assert result.strict.largest_margin == approx(7 - u * np.sqrt(1 + 2))
    band = fd.anticipation_band(-2, 0, 0)
    assert study.honest(band.trained_on(study)).strict == study.honest(band).strict


def test_the_summary_says_when_the_verdicts_differ():
    study = independent([-3, -2, 0], [0, 0, 2.2])
    differing = study.honest(fd.anticipation_band(-2, 0.1, 0.1))
    assert differing.published.significant and not differing.strict.significant
    assert differing.verdicts_differ and "The verdicts differ." in str(differing)
    assert "Fang-Liebl verdict" in str(differing) and "Strict verdict" in str(differing)
    assert "no proof of the opposite" in " ".join(differing.details().split())
    plain = study.honest()
    assert plain.published.validated is None and "The verdicts agree." in plain.details()
    assert "The verdicts differ." not in str(plain)


@pytest.mark.parametrize(
    ("band", "message"),
    [
        (lambda: fd.trend_band(-0.5, 0.5), "lower=-0.5 is not a margin"),
        (lambda: fd.anticipation_band(-2, 1, np.nan), "upper=nan is not a margin"),
        (lambda: fd.combined_band(-2, 1, 1, trend_lower=-1), "trend_lower=-1"),
        (lambda: fd.fixed_band(1, -1), "takes its edges"),
        (lambda: fd.fixed_band(lambda time: time, 1), "lower <= upper"),
        (lambda: fd.anticipation_band(0, 1, 1), "not an event time of the pre period"),
        (lambda: fd.anticipation_band(-2.5, 1, 1), "choose one from -3 to -1"),
        (lambda: fd.anticipation_band(-9, 1, 1), "choose one from -3 to -1"),
        (lambda: fd.combined_band(-3, 1, 1), "needs an estimate before"),
        (lambda: (-1, 1), "not a reference band"),
    ],
)
def test_bad_bands_are_refused(study, band, message):
    with pytest.raises(fd.FdidError, match=message):
        study.honest(band())


@pytest.mark.parametrize(
    "shock, found", [(-1.97, True), (-1.95, False), (1.95, False), (1.97, True)]
)
def test_the_combined_band_can_reach_its_level_so_no_smaller_value_would_do(shock, found):
    """The truth is on the level's edge at 0 and on the trend's at 1, and one normal shock moves
    both. It is rejected beyond 1.96 either way, which is 5% of the time."""
    covariance = 1e-12 * np.eye(5)
    covariance[3:, 3:] += 1
    estimate = [-20, -10, -5, -15 + shock, -15 + 4 * 10 + shock]
    study = fd.EventStudy.from_estimates([-4, -3, -2, 0, 1], estimate, covariance)
    result = study.honest(fd.combined_band(-3, 0, 0), interpolation="none")
    assert result.strict.significant == found

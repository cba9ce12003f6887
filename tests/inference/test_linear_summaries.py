"""average(against=), binned and rescaled keep the whole covariance."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import fdid_polars as fd
from tests.estimates import smooth_study
from tests.panels import assert_same, clean_panel, fit, outside_data

BINS = [(-3, -2), (0, 1), (2, 2)]


def test_proposition_99():
    panel = pl.read_parquet(outside_data("prop99.parquet"))
    names = dict(zip(("unit", "time", "outcome", "treated"), panel.columns, strict=False))
    assert fit(panel, **names).average(0, 11, against=(-19, -1)).estimate == approx(
        -27.349, abs=5e-4
    )


@pytest.mark.parametrize("errors", ["sandwich", "jackknife", "pooled"])
def test_a_mean_of_periods_is_the_study_of_those_means(errors):
    panel = clean_panel(starts=(0, 2005))

    def of_means(before, after):
        period = pl.when(pl.col("year").is_in(before)).then(2004).when(pl.col("year").is_in(after))
        means = panel.group_by("id", "start", year=period.then(2005)).agg(pl.col("y").mean())
        return fit(means.drop_nulls(), errors=errors).tidy().row(-1, named=True)

    study, names = fit(panel, errors=errors), ("estimate", "std_error", "lower", "p_value")
    average = study.average(0, 3, against=(-4, -1))
    expected = of_means(range(2001, 2005), range(2005, 2009))
    assert [getattr(average, name) for name in names] == approx([expected[name] for name in names])
    assert "less the mean from event time -4 to -1" in str(average)
    row = study.binned([(-4, -2), (1, 3)]).tidy().row(-1, named=True)
    expected = of_means([2004], range(2006, 2009))
    assert [row[name] for name in names] == approx([expected[name] for name in names])
    assert (row["event_time"], row["period"]) == (2, "2006\N{EN DASH}2008")


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.sets(st.integers(1, 7)), st.floats(-50, 50).filter(lambda one: abs(one) > 0.01))
def test_each_bin_is_the_average_of_its_range(cuts, factor):
    study, starts = smooth_study(range(-4, 8)), [0, *sorted(cuts), 8]
    bins = [(lo, past - 1) for lo, past in pairwise(starts)]
    rows = study.binned(bins).rescaled(factor).tidy().rows(named=True)[1:]
    for (lo, hi), row in zip(bins, rows, strict=True):
        average = study.average(lo, hi)
        assert row["event_time"] == (lo + hi) / 2
        assert row["estimate"] == approx(factor * average.estimate)
        assert row["std_error"] == approx(abs(factor) * average.std_error)


def test_bins_carry_cohorts_means_counts_and_draws(panel, tmp_path):
    study = fit(panel, window="all")
    binned = study.binned(BINS)
    assert_same(binned.cohort(2006), study.cohort(2006).binned(BINS))
    assert binned.n_observations == study.between(-3, 2).n_observations
    assert binned.means().select(
        pl.col("treated") - pl.col("counterfactual")
    ).to_series().to_numpy() == approx(binned.estimate)
    draws = study._resampler(1000, 0)
    assert binned._resampler(1000, 0)[2] == approx(draws[np.isin(study.event_time, (0, 1))].mean(0))
    loaded = fd.EventStudy.load(binned.save(tmp_path / "binned.json"))
    assert str(loaded.honest(fd.drift_band())) == str(binned.honest(fd.drift_band()))
    assert loaded.between(0, 1).n_observations == study.between(0, 1).n_observations
    late = study.binned([(3, np.inf)])
    assert late.cohorts == (2004,) and late.event_time.tolist() == [-1, 3.5]
    assert late.sup_band(method="multiplier").critical_value > 1.9
    with_gap = study.binned([(0, 0), (2, 2)])
    assert (with_gap.n_units, with_gap.n_observations) == (60, None)


@pytest.mark.parametrize("factor", [100, -0.5])
def test_rescaling_is_rescaling_the_outcome(panel, factor):
    options = {"covariates": "age", "weights": "w", "cluster": "county", "window": "all"}
    ours = fit(panel, **options).rescaled(factor, outcome="Points")
    theirs = fit(panel.with_columns(pl.col("y") * factor), **options)
    assert_same(ours, theirs)
    assert ours.outcome == ours.cohort(2004).outcome == "Points"
    assert vars(ours.overall_effect()) == approx(vars(theirs.overall_effect()))
    for table in ("means", "by_cohort", "covariate_paths"):
        one, other = (
            getattr(study, table)().select(pl.col(pl.Float64)) for study in (ours, theirs)
        )
        np.testing.assert_allclose(one.to_numpy(), other.to_numpy(), atol=1e-8)
    one, other = (
        study.honest(fd.drift_band(0), sup_method="multiplier") for study in (ours, theirs)
    )
    assert one.strict.relevance_p_value == approx(other.strict.relevance_p_value)
    assert one.published.critical_value == approx(other.published.critical_value)


@pytest.mark.parametrize(
    ("bins", "words"),
    [
        ([(-4, -2), (0, 1)], "holds the reference"),
        ([(-1, 1)], "crosses the start"),
        ([(0, 2), (2, 3)], "overlap"),
        ([(0, 9)], "lie within"),
        ([(-4, -3)], "No bin lies after"),
        ((0, 2), "pairs of event times"),
        ([(2, 1)], "pairs of event times"),
        ("01", "pairs of event times"),
    ],
)
def test_bad_bins_are_refused(bins, words):
    study = fd.EventStudy.from_estimates([-4, -3, -1, 0, 1, 2, 3], np.ones(7), np.eye(7), -2)
    with pytest.raises(fd.FdidError, match=words):
        study.binned(bins)


def test_other_refusals(panel):
    study = fit(panel)
    for against in [(-2, 0), (-9, -1), (-1, -2), -1, ("a", "b")]:
        with pytest.raises(fd.FdidError, match="against="):
            study.average(0, 2, against=against)
    for factor in (0, np.nan, np.inf, "2", True):
        with pytest.raises(fd.FdidError, match="Cannot rescale"):
            study.rescaled(factor)
    with pytest.raises(fd.FdidError, match="binned already"):
        study.binned(BINS).binned([(0, 1)])
    with pytest.raises(fd.FdidError, match="binned study"):
        study.binned(BINS).overall_effect()

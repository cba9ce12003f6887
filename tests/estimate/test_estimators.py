"""The four estimators, references, baselines and cross-sections, against outside values."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fdid_polars as fd
from tests import brute_force, by_weights, cell_effects
from tests.panels import (
    FIXTURES,
    assert_same,
    changed,
    clean_panel,
    codes,
    fit,
    outside_data,
    shuffled,
)

ESTIMATORS = ["fwl", "regression", "ipw", "doubly_robust"]
PEER = json.loads((FIXTURES / "peer_adjusted.json").read_text())["cases"]
ID, YEAR, START = pl.col("id"), pl.col("year"), pl.col("start")


@pytest.mark.parametrize("case", PEER, ids=lambda case: str([*case["options"].values()]))
def test_matches_diff_diff(case, engine):
    columns = {"outcome": "lemp", "unit": "countyreal", "first_treated": "first_treat"}
    study = fit(outside_data(case["data"]), **columns | case["options"], engine=engine)
    table = study.tidy().filter(pl.col("event_time").is_in(case["event_time"]))
    # diff-diff does not scale the controls' weights to sum to 1.
    tolerance = 1e-5 if case["options"].get("estimator") == "doubly_robust" else 1e-9
    for name in ("estimate", "std_error"):
        np.testing.assert_allclose(table[name], case[name], rtol=0, atol=tolerance)


@st.composite
def designs(draw):
    generator = np.random.default_rng(draw(st.integers(0, 2**32)))
    periods, reference = draw(st.integers(4, 5)), draw(st.sampled_from([-1, -1, -2]))
    starts = sorted(draw(st.sets(st.integers(-reference, periods - 1), min_size=1, max_size=3)))
    far_apart = starts[-1] + reference >= starts[0]
    controls = draw(st.sampled_from(["never", "not_yet", "last"][: 2 + far_apart]))
    cohort = generator.permutation(np.repeat([*starts, np.inf], 22)).astype(float)
    units = len(cohort)
    x = generator.normal(size=(units, draw(st.integers(0, 2)))) + 0.3 * (cohort < np.inf)[:, None]
    y = generator.normal(size=(units, periods)) + (x**2).sum(axis=1)[:, None] * np.arange(periods)
    y += (np.arange(periods) >= cohort[:, None]) * np.minimum(cohort, periods)[:, None]
    y[generator.random(y.shape) < draw(st.sampled_from([0, 0.08]))] = np.nan
    wide = brute_force.Wide(y, cohort, x)
    if draw(st.booleans()):
        wide.w = generator.uniform(0.2, 3, units)
    if draw(st.booleans()):
        wide.cluster = generator.integers(15, size=units)
    estimator = draw(st.sampled_from(ESTIMATORS))
    return wide, {"estimator": estimator, "controls": controls, "reference": reference}


RUNS = st.sampled_from([{}, {"engine": "lazy"}, {"block_rows": 90, "memory_limit": 9000}])


@settings(max_examples=70)
@given(designs(), RUNS)
def test_panels_equal_the_derivative_in_the_weights(design, run):
    wide, options = design
    rows, columns = wide.long()
    study = fit(rows, **columns, **options, window="all", **run)
    assert_same(study, by_weights.estimate(wide, **options), 1e-9)


@settings(max_examples=50)
@given(designs(), RUNS)
def test_cross_sections_equal_the_derivative_in_the_weights(design, run):
    wide, options = design
    rows, columns = wide.long()
    study = fit(shuffled(rows.drop("id")), unit=None, **columns, **options, window="all", **run)
    assert_same(study, by_weights.estimate(wide, **options, cross_sections=True), 1e-9)


@settings(max_examples=40)
@given(designs(), RUNS, st.sampled_from(["first", "reference", 2002]), st.booleans())
def test_covariates_and_weights_are_read_at_the_baseline(design, run, baseline, shuffle):
    wide, options = design
    generator = np.random.default_rng(0)
    x, w = generator.normal(size=wide.y.shape), generator.uniform(0.5, 2, wide.y.shape)
    y = wide.y.copy()
    y[:, :2] = np.nan_to_num(y[:, :2])
    wide = replace(wide, y=y, x=x[:, :1], w=w[:, 0])
    rows, columns = wide.long()
    at = rows["id"].to_numpy(), rows["year"].to_numpy() - 2001
    rows = rows.with_columns(x0=x[at], w=w[at])
    rows = shuffled(rows) if shuffle else rows

    def as_of(reference):
        period = {"first": 0, "reference": reference, 2002: 1}[baseline]
        return w[:, period], x[:, period]

    study = fit(rows, **columns, **options, window="all", baseline=baseline, **run)
    assert_same(study, by_weights.estimate(wide, **options, as_of=as_of), 1e-9)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_windows_select_from_the_same_cells(panel, estimator):
    options = {"covariates": "age", "weights": "w", "estimator": estimator}
    everything = fit(panel, **options, window="all")
    for window, times in (("common", range(-3, 3)), ((-2, 1), range(-2, 2))):
        study, kept = fit(panel, **options, window=window), np.isin(everything.event_time, times)
        np.testing.assert_allclose(study.estimate, everything.estimate[kept], atol=1e-12)
        np.testing.assert_allclose(study.std_error, everything.std_error[kept], atol=1e-12)


@pytest.mark.parametrize("estimator", ESTIMATORS[1:])
def test_the_scale_and_origin_of_a_covariate_change_nothing(panel, estimator):
    options = {"covariates": ["age", "region"], "estimator": estimator}
    moved = panel.with_columns(age=pl.col("age") * 1e7 + 1e11, twice=2 * pl.col("age"))
    study = fit(moved, **options | {"covariates": ["age", "twice", "region"]})
    assert_same(study, fit(panel, **options), 1e-8)
    assert "covariate_dropped" in codes(study)


def test_poor_overlap_is_counted_and_nothing_is_trimmed():
    generator = np.random.default_rng(3)
    x = generator.normal(size=(500, 1))
    treated = generator.random(500) < 1 / (1 + np.exp(-4 * x[:, 0]))
    wide = brute_force.Wide(generator.normal(size=(500, 2)), np.where(treated, 1, np.inf), x)
    rows, columns = wide.long()
    study = fit(rows, **columns, estimator="ipw")
    assert_same(study, by_weights.estimate(wide, "ipw"), 1e-9)
    odds = cell_effects.logit_odds(np.ones((1, 500)), np.column_stack([np.ones(500), x]), treated)[
        0
    ]
    effective = odds[~treated].sum() ** 2 / (odds[~treated] ** 2).sum()
    text = codes(study)["overlap"]
    assert f"{(odds > 199).sum()} units" in text and f"effective {effective:.1f}" in text


@pytest.mark.parametrize("estimator", ESTIMATORS[1:])
@pytest.mark.parametrize(
    "separating",
    [(START == 2006) + pl.col("w") / 10, (START == 2006) & (ID < 30)],
    ids=["wholly", "in part"],
)
def test_separation_names_cohort_and_covariate(panel, estimator, separating):
    rows = panel.with_columns(rich=separating)
    with pytest.raises(fd.FdidError, match=r"'rich'.* separates .* cohort 2006"):
        fit(rows, covariates=["age", "rich"], estimator=estimator)


def test_separation_by_a_sum_of_covariates(panel):
    rows = panel.with_columns(rich=(START == 2004) * 3 + pl.col("w") - pl.col("age"))
    with pytest.raises(fd.FdidError, match=r"'(rich|age)'.* separates .* cohort 2004"):
        fit(rows, covariates=["age", "rich"], estimator="doubly_robust")


def test_controls_like_no_treated_unit_get_no_weight():
    rows = clean_panel(240).with_columns(far=(START == 0) & (ID < 60))
    study = fit(rows, covariates=["age", "far"], estimator="ipw")
    expected = fit(rows.filter(~pl.col("far")), covariates="age", estimator="ipw")
    np.testing.assert_allclose(study.estimate, expected.estimate, atol=1e-8)
    np.testing.assert_allclose(study.std_error, expected.std_error, atol=1e-8)
    assert "'far'" in codes(study)["controls_unmatched"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "w", "start": 2004, "estimator": "ipw"}, "'w' is a dose"),
        ({"estimator": "dr"}, "doubly_robust"),
        ({"reference": 0}, "before treatment"),
        ({"reference": -7}, "No cohort has the period"),
        ({"reference": -3, "window": (-2, 2)}, "does not hold"),
        ({"baseline": 1999, "weights": "w"}, "not a period of the data"),
        ({"unit": None, "treated": "post"}, "which group"),
        ({"unit": None, "balance": "drop"}, "follows units"),
        ({"unit": None, "baseline": "reference"}, "follows units"),
        ({"errors": "pooled", "cohort_covariance": "independent"}, "leave one of the two out"),
        ({"by": "year"}, "splits the panel"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(panel, options, message):
    with pytest.raises(fd.FdidError, match=message):
        fit(panel, **options)


def test_leaving_out_the_unit_is_an_error(panel):
    with pytest.raises(TypeError, match="unit"):
        fd.event_study(panel, outcome="y", time="year", first_treated="start")


def test_a_cohort_without_the_earlier_reference_is_named():
    rows = clean_panel(starts=(0, 2002, 2005))
    study = fit(rows, reference=-2)
    assert_same(study, fit(rows.filter(START != 2002), reference=-2))
    assert "2002" in codes(study)["cohorts_left_out"]


def test_a_unit_without_its_baseline_value_is_counted(panel):
    rows = changed(panel, "w", (ID == 7) & (YEAR == 2002), None)
    study = fit(rows, weights="w", baseline=2002)
    assert_same(study, fit(panel.filter(ID != 7), weights="w"))
    assert "1 unit" in codes(study)["units_left_out"]

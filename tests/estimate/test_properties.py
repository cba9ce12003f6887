"""Drawn designs against dense least squares, and changes that must change nothing."""

from dataclasses import replace

import numpy as np
import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from fdid_polars import lazy
from tests import brute_force
from tests.panels import assert_same, fit, shuffled


@st.composite
def designs(draw, most_cohorts=3):
    generator = np.random.default_rng(draw(st.integers(0, 2**32)))
    periods = draw(st.integers(4, 7))
    starts = sorted(draw(st.sets(st.integers(1, periods - 1), min_size=1, max_size=most_cohorts)))
    controls = draw(st.sampled_from(["never", "not_yet", "last"][: 3 if len(starts) > 1 else 2]))
    has_never = controls == "never" or len(starts) == 1 or draw(st.booleans())
    cohort = np.repeat([*starts, *[np.inf] * has_never], 24).astype(float)
    cohort = generator.permutation(cohort)
    units = len(cohort)
    x = generator.normal(size=(units, draw(st.integers(0, 2))))
    y = generator.normal(size=(units, periods)) + x.sum(axis=1)[:, None] * np.arange(periods)
    y += (np.arange(periods) >= cohort[:, None]) * np.minimum(cohort, periods)[:, None]
    y[generator.random(y.shape) < draw(st.sampled_from([0, 0.03, 0.12]))] = np.nan
    wide = brute_force.Wide(y, cohort, x)
    if draw(st.booleans()):
        wide.w = generator.uniform(0.2, 3, units)
    if draw(st.booleans()):
        wide.cluster = generator.integers(draw(st.sampled_from([7, 40])), size=units)
    if len(starts) == 1 and draw(st.booleans()):
        wide.dose = np.where(cohort < np.inf, generator.choice([0.5, 1, 2.5], units), 0)
    end = starts[-1] if controls == "last" or not has_never else periods
    reach = (-draw(st.integers(1, starts[0])), draw(st.integers(0, end - starts[0] - 1)))
    return wide, {
        "controls": controls,
        "window": draw(st.sampled_from(["common", "all", reach])),
        "cohort_covariance": draw(st.sampled_from(["shared", "shared", "independent"])),
        "balance": draw(st.sampled_from(["pairwise", "pairwise", "drop"])),
    }


def fitted(wide, options, **more):
    rows, columns = wide.long()
    return fit(rows, **columns, **options, **more)


def assert_equals_brute_force(wide, options, **more):
    study, expected = fitted(wide, options, **more), brute_force.estimate(wide, **options)
    assert_same(study, expected)
    assert study.n_units == expected.n_units
    assert study.cohorts == tuple(2001 + g for g in expected.cohorts)
    for g, own in expected.cohorts.items():
        assert_same(study.cohort(2001 + g), own)
    if wide.x.size:
        paths = study.covariate_paths()
        np.testing.assert_allclose(paths["estimate"], expected.paths.ravel(), atol=1e-9)
        if options["cohort_covariance"] == "shared":
            np.testing.assert_allclose(paths["std_error"], expected.path_errors.ravel(), atol=1e-9)
    seen = (~np.isnan(wide.y)).any(axis=1).sum()
    assert study.sample.filter(pl.col("status").is_in(["used", "left out"]))["units"].sum() == seen


@settings(max_examples=200)
@given(designs())
def test_streaming_engine_equals_brute_force(design):
    assert_equals_brute_force(*design, engine="streaming")


@settings(max_examples=60)
@given(designs())
def test_lazy_engine_equals_brute_force(design):
    assert_equals_brute_force(*design, engine="lazy")


@settings(max_examples=40)
@given(designs())
def test_public_expressions_equal_brute_force(design):
    wide, options = design
    options = {name: options[name] for name in ("controls", "window")}
    rows, columns = wide.long()
    covariates, weights, cluster = map(columns.get, ("covariates", "weights", "cluster"))
    differences = lazy.long_differences(
        rows.lazy(),
        outcome="y",
        unit="id",
        time="year",
        first_treated=columns.get("first_treated") or pl.lit(columns["start"]),
        dose=columns.get("group"),
        keep=[name for name in (*covariates, weights, cluster) if name],
        **options,
    )
    model = {"covariates": covariates, "weights": weights}
    effects = lazy.event_effects(lazy.cohort_effects(differences, **model)).collect()
    surface = lazy.covariance_surface(lazy.scores(differences, **model), cluster=cluster).collect()
    expected = brute_force.estimate(wide, **options)
    cells = expected.event_time != -1
    np.testing.assert_allclose(effects["estimate"], expected.estimate[cells], atol=1e-10)
    covariance = expected.covariance[cells][:, cells].ravel()
    np.testing.assert_allclose(surface["covariance"], covariance, atol=1e-10)
    assert (surface["df"] == expected.df).all()


ORDERS = {
    "by unit": lambda rows: rows,
    "by period": lambda rows: rows.sort("year", "id"),
    "backwards": lambda rows: rows.reverse(),
    "shuffled": shuffled,
    "one row astray": lambda rows: pl.concat([rows.slice(1), rows.head(1)]),
    "two sorted halves": lambda rows: rows.sort(pl.col("year") > 2002, "id", "year"),
}
LABELS = {
    "as they are": pl.col("id"),
    "sparse": pl.col("id").hash(),
    "negative": -1000 * pl.col("id"),
    "text": "u" + pl.col("id").cast(pl.String),
    "float": pl.col("id") / 8,
}


@settings(max_examples=120)
@given(
    designs(),
    st.sampled_from(list(ORDERS)),
    st.sampled_from(list(LABELS)),
    st.sampled_from([None, 5, 13, 64]),
    st.sampled_from(["1GB", 4000]),
)
def test_order_ids_blocks_and_memory_change_nothing(design, order, label, block_rows, memory):
    wide, options = design
    rows, columns = wide.long()
    rows = ORDERS[order](rows).with_columns(LABELS[label])
    study = fit(rows, **columns, **options, block_rows=block_rows, memory_limit=memory)
    plain = fitted(wide, options)
    assert_same(study, plain)
    assert study.sample.equals(plain.sample) and study.warnings == plain.warnings


@settings(max_examples=30)
@given(designs(), st.sampled_from(["streaming", "lazy"]))
def test_unit_and_period_effects_change_nothing(design, engine):
    wide, options = design
    units, periods = wide.y.shape
    effects = 100 * np.add.outer(np.sin(np.arange(units)), np.cos(np.arange(periods)))
    moved = fitted(replace(wide, y=wide.y + effects), options, engine=engine)
    assert_same(moved, fitted(wide, options), 1e-9)


@settings(max_examples=40)
@given(designs(), st.sampled_from(["streaming", "lazy"]), st.sampled_from(["y", "x"]))
def test_adding_a_billion_leaves_six_digits(design, engine, name):
    wide, options = design
    # On a grid that 1e9 still resolves, so that the sum itself loses nothing.
    wide = replace(wide, **{name: np.round(getattr(wide, name) * 2**20) / 2**20})
    moved = fitted(replace(wide, **{name: getattr(wide, name) + 1e9}), options, engine=engine)
    assert_same(moved, fitted(wide, options), 1e-6)

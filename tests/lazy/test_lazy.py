"""The public expressions. test_properties.py holds the whole chain to dense least squares."""

import numpy as np
import polars as pl
import pytest
from polars.io.plugins import register_io_source

import fdid_polars as fd
from fdid_polars import lazy
from tests import brute_force
from tests.panels import changed, fit, shuffled

COLUMNS = {"outcome": "y", "unit": "id", "time": "year", "first_treated": "start"}
ONE_ROW = (pl.col("id") == 7) & (pl.col("year") == 2005)


def residuals(values, terms, weights):
    root = np.sqrt(weights)
    return values - terms @ np.linalg.lstsq(terms * root[:, None], values * root)[0]


def dummies(column):
    return column.to_dummies().to_numpy()


def calls_python(plan):
    """Polars names a Python function in one of these ways, by how it was added."""
    text = plan.explain(optimized=False).lower()
    return any(word in text for word in ("python", "map_list", "opaque"))


def test_python_in_a_plan_is_seen(panel):
    rows, y = panel.lazy(), pl.col("y")
    assert calls_python(rows.select(y.map_batches(abs, pl.Float64)))
    assert calls_python(rows.group_by("id").agg(y.map_elements(abs, pl.Float64)))
    assert calls_python(rows.map_batches(lambda frame: frame))
    assert calls_python(pl.defer(lambda: panel, schema=panel.schema))


def test_the_steps_are_plain_polars(panel):
    rows, model = panel.lazy(), {"covariates": "age", "weights": "w"}
    differences = lazy.long_differences(rows, **COLUMNS, keep=["age", "w"], strata="region")
    plans = [
        lazy.cell_moments(lazy.unit_paths(rows, **COLUMNS, keep=["age", "w"]), **model),
        rows.select(lazy.demean_two_way("y", unit="id", time="year")),
        lazy.fwl_residuals(rows, "y", covariates="age", by="year"),
        lazy.event_effects(lazy.cohort_effects(differences, **model)),
        lazy.covariance_surface(lazy.scores(differences, **model), cluster="region"),
        lazy.covariance_surface(lazy.scores(differences, strata="region")),
    ]
    assert [calls_python(plan) for plan in plans] == [False] * len(plans)


def test_building_a_plan_reads_no_data(panel):
    reads = []

    def source(columns, predicate, limit, _):
        reads.append(columns)
        yield panel.filter(True if predicate is None else predicate).select(columns or pl.all())

    rows = register_io_source(source, schema=panel.schema)
    differences = lazy.long_differences(rows, **COLUMNS, keep=["age", "w", "county"])
    effects = lazy.cohort_effects(differences, covariates="age", weights="w")
    scores = lazy.scores(differences, covariates="age", weights="w")
    paths = lazy.unit_paths(rows, **COLUMNS, keep=["age", "w"])
    plans = {
        "event_study": lazy.event_study(rows, **COLUMNS, covariates="age", weights="w"),
        "unit_paths": paths,
        "cell_moments": lazy.cell_moments(paths, covariates="age", weights="w"),
        "demean_two_way": rows.select(lazy.demean_two_way("y", unit="id", time="year")),
        "fwl_residuals": lazy.fwl_residuals(rows, "y", covariates="age", by="year"),
        "long_differences": differences,
        "cohort_effects": effects,
        "event_effects": lazy.event_effects(effects),
        "scores": scores,
        "covariance_surface": lazy.covariance_surface(scores, cluster="county"),
    }
    assert sorted(plans) == sorted(lazy.__all__)
    assert all(plan.collect_schema() for plan in plans.values())
    assert not reads
    found = {name: plan.collect() for name, plan in plans.items()}
    assert reads and all(found[name].schema == plans[name].collect_schema() for name in plans)

    wide = brute_force.Wide.of(panel, ["age"], "w", "county")
    expected = brute_force.estimate(wide)
    cells = expected.event_time != -1
    np.testing.assert_allclose(found["event_study"]["estimate"], expected.estimate, atol=1e-10)
    np.testing.assert_allclose(found["event_effects"]["estimate"], expected.estimate[cells])
    np.testing.assert_allclose(
        found["covariance_surface"]["covariance"], expected.covariance[cells][:, cells].ravel()
    )


@pytest.mark.parametrize("weights", [None, "w"])
def test_two_way_demeaning_is_least_squares(panel, weights):
    rows = shuffled(panel)
    found = rows.select(
        lazy.demean_two_way(pl.col("y") + 1e6, unit="id", time="year", weights=weights)
    )
    terms = np.hstack([dummies(rows["id"]), dummies(rows["year"])])
    weight = rows["w"].to_numpy() if weights else np.ones(rows.height)
    np.testing.assert_allclose(
        found["y"], residuals(rows["y"].to_numpy(), terms, weight), atol=1e-8
    )


def test_two_way_demeaning_refuses_an_input_that_depends_on_other_rows(panel):
    demeaned = lazy.demean_two_way(pl.col("y") / pl.col("y").std(), unit="id", time="year")
    with pytest.raises(pl.exceptions.InvalidOperationError, match="with_columns"):
        panel.select(demeaned)


@pytest.mark.parametrize(
    "damage",
    [
        lambda panel: panel.filter(~ONE_ROW),
        lambda panel: changed(panel, "y", ONE_ROW, np.nan),
        lambda panel: changed(panel, "year", ONE_ROW, 2004),
        lambda panel: changed(panel, "w", ONE_ROW, 9.0),
    ],
)
def test_two_way_demeaning_refuses_where_it_is_not_exact(panel, damage):
    plan = (
        damage(panel).lazy().select(lazy.demean_two_way("y", unit="id", time="year", weights="w"))
    )
    with pytest.raises(pl.exceptions.InvalidOperationError, match="needs a balanced panel"):
        plan.collect()


def test_fwl_residuals_are_least_squares_within_groups(panel):
    rows = changed(panel, "age", ONE_ROW, None)
    covariates = ["age", pl.col("age") * 2, pl.col("county") + 1e9]
    found = lazy.fwl_residuals(rows, ["y", "post"], covariates=covariates, by="year", weights="w")
    assert found.filter(ONE_ROW).collect()["y_residual"].item() is None
    for _, year in found.collect().drop_nulls("age").group_by("year"):
        terms = year.select(pl.lit(1), "age", "county").to_numpy()
        for name in ("y", "post"):
            expected = residuals(year[name].to_numpy(), terms, year["w"].to_numpy())
            np.testing.assert_allclose(year[f"{name}_residual"], expected, atol=1e-9)


def test_long_differences_by_hand():
    rows = pl.LazyFrame(
        {
            "id": ["a"] * 3 + ["b"] * 3,
            "year": [1, 2, 5] * 2,
            "y": [1, 4, 9, 0, 1, 3],
            "start": [3] * 3 + [None] * 3,
        }
    )
    found = lazy.long_differences(rows, **COLUMNS).sort("event_time", "unit").collect()
    assert found.columns == ["cohort", "event_time", "unit", "treatment", "difference"]
    assert found.rows() == [
        (5, -2, "a", 1, -3),
        (5, -2, "b", 0, -1),
        (5, 0, "a", 1, 5),
        (5, 0, "b", 0, 2),
    ]


def test_dates_and_cohort_surfaces(panel, study):
    dated = panel.with_columns(
        year=pl.date("year", 1, 1), start=pl.when(pl.col("start") > 0).then(pl.date("start", 1, 1))
    )
    surfaces = lazy.covariance_surface(
        lazy.scores(lazy.long_differences(dated, **COLUMNS)), by_cohort=True
    )
    variances = surfaces.filter(pl.col("event_time") == pl.col("other_event_time")).collect()
    expected = study.by_cohort().drop_nulls("share")["std_error"] ** 2
    np.testing.assert_allclose(variances["covariance"], expected)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("year", 2004, "Duplicate rows"),
        ("id", None, "must not be null"),
        ("start", 2002, "must not change"),
        ("y", np.inf, "must not be infinite"),
    ],
)
def test_a_faulty_panel_fails_the_plan(panel, column, value, message):
    differences = lazy.long_differences(changed(panel, column, ONE_ROW, value), **COLUMNS)
    with pytest.raises(pl.exceptions.InvalidOperationError, match=message):
        lazy.cohort_effects(differences).select("estimate").collect()


def test_a_separating_covariate_fails_the_plan(panel):
    split = panel.with_columns(split=pl.col("start") == 2006)
    differences = lazy.long_differences(split, **COLUMNS, keep="split")
    with pytest.raises(pl.exceptions.InvalidOperationError, match=r"cohort 2006.*separate"):
        lazy.cohort_effects(differences, covariates="split").collect()
    with pytest.raises(fd.FdidError, match="separates"):
        fit(split, covariates="split")

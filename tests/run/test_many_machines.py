"""Dask with two worker processes and local Spark, both on loopback, against one machine."""

import os
import shutil
from contextlib import contextmanager
from functools import partial

import polars as pl
import pytest

import fdid_polars as fd
from tests.panels import assert_same, changed, clean_panel, fit, shuffled

# Shuffled over three files, so that no file holds whole units or whole clusters.
ROWS = shuffled(clean_panel(600, starts=(0, 2003, 2004, 2006))).head(4400)
ROWS = ROWS.with_columns(
    county=pl.col("id") % 149,
    name="u" + pl.col("id").cast(pl.String),
    quarter=pl.format("Q1{}", "year"),
    z=pl.col("y") ** 2,
    family=pl.col("id") // 12,
    tenured=(pl.col("id") + pl.col("year")) % 7 > 0,
    sector=pl.col("id") // 4 % 2,
    member=(pl.col("post") + pl.col("id") // 8) % 2,
)
FULL = {"covariates": ["age", "region"], "cluster": "county", "weights": "w"}
DESIGNS = {
    "doubly robust": {**FULL, "estimator": "doubly_robust", "baseline": "reference"},
    "ipw": {"covariates": "age", "estimator": "ipw", "reference": -2, "errors": "jackknife"},
    "regression": {"covariates": "age", "estimator": "regression", "errors": "pooled"},
    "cross-sections": {**FULL, "unit": None, "estimator": "doubly_robust"},
    "merged rows": {"unit": None, "cluster": "county", "weights": "w"},
    "plain": {},
    "full": {**FULL, "controls": "not_yet", "window": "all"},
    "more clusters than fit": {**FULL, "memory_limit": "100kB"},
    "text": {"unit": "name", "time": "quarter", "treated": "post", "controls": "last"},
    "dose": {"group": "w", "start": 2005, "balance": "drop"},
    "listed": {"treated_units": range(1, 40), "start": 2005, "spacing": "calendar"},
    "thin strata in percent": {
        "strata": ["family", "sector"],
        "at_risk": "tenured",
        "controls": "later",
        "control_gap": (2, 3),
        "scale": "percent",
        "trends": "multiplicative",
    },
    "matched triple": {
        **FULL,
        "eligible": "sector",
        "strata": "tenured",
        "estimator": "regression",
    },
    "switching": {"switching": "member", "strata": "region", "controls": "not_yet"},
}


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed", reason="the extra 'dask' is absent")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with distributed.Client(**options, dashboard_address=None) as client:
        yield client


@pytest.fixture(scope="module")
def spark():
    sql = pytest.importorskip("pyspark.sql", reason="the extra 'spark' is absent")
    if not (shutil.which("java") or os.environ.get("JAVA_HOME")):
        pytest.skip("Spark needs Java, which is absent")
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    builder = sql.SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false")
    with builder.config("spark.driver.host", "127.0.0.1").getOrCreate() as session:
        yield session


def written(rows, folder):
    for place, part in enumerate(rows.iter_slices(1600)):
        part.write_parquet(folder / f"{place}.parquet")
    return f"{folder}/*.parquet"


@pytest.fixture(params=["dask", "spark"])
def fit_remotely(request, tmp_path):
    def on_dask(client, rows, **options):
        return fit(written(rows, tmp_path), client=client, block_rows=1000, **options)

    def on_spark(spark, rows, **options):
        written(rows, tmp_path)
        return fit(spark.read.parquet(str(tmp_path)), **options)

    if request.param == "dask":
        return partial(on_dask, request.getfixturevalue("client"))
    return partial(on_spark, request.getfixturevalue("spark"))


@pytest.mark.parametrize("design", DESIGNS)
def test_equals_one_machine(fit_remotely, design):
    found, expected = fit_remotely(ROWS, **DESIGNS[design]), fit(ROWS, **DESIGNS[design])
    assert_same(found, expected, 1e-9)
    assert found.sample.equals(expected.sample) and found.warnings == expected.warnings
    for cohort in expected.cohorts:
        assert_same(found.cohort(cohort), expected.cohort(cohort), 1e-9)


def test_levels(fit_remotely):
    for level, study in fit_remotely(ROWS, by="region", cluster="county").items():
        assert_same(study, fit(ROWS.filter(region=level), cluster="county"))


def test_a_difference_between_outcomes(fit_remotely):
    found, expected = (
        fitter(ROWS, outcome=["y", "z"], joint=True) for fitter in (fit_remotely, fit)
    )
    assert_same(fd.difference(*found.values()), fd.difference(*expected.values()), 1e-9)


def test_numbers_held_as_text(fit_remotely):
    """As text, the ids run from "1" to "99"."""
    assert_same(fit_remotely(ROWS.cast(pl.String)), fit(ROWS), 1e-9)


def test_several_outcomes_and_the_multiplier_bootstrap(fit_remotely):
    found = fit_remotely(ROWS, outcome=["y", "z"], cluster="county")["z"]
    expected = fit(ROWS, outcome="z", cluster="county")
    assert_same(found, expected, 1e-9)
    bands = [study.sup_band(method="multiplier").critical_value for study in (found, expected)]
    assert bands[0] == pytest.approx(bands[1], rel=1e-9)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (pl.concat([ROWS, ROWS.head(1)]), "Duplicate rows"),
        (changed(ROWS, "id", pl.int_range(pl.len()) % 1000 == 0, None), "'id' is null in 5 rows"),
    ],
)
def test_faults_on_workers_come_back_as_clear_errors(fit_remotely, rows, message):
    with pytest.raises(fd.FdidError, match=message):
        fit_remotely(rows)


def test_dask_shuffles_in_stages_and_reads_text(client, tmp_path):
    for place, part in enumerate(ROWS.iter_slices(1600)):
        part.write_csv(tmp_path / f"{place}.csv")
    found = fit(tmp_path, client=client, block_rows=200, **FULL)
    assert_same(found, fit(ROWS, **FULL), 1e-9)
    with pytest.raises(fd.FdidError, match="pass a path or glob"):
        fit(ROWS, client=client)


@contextmanager
def worker_dying_after(client, tasks, mark):
    from distributed import WorkerPlugin

    class Dying(WorkerPlugin):
        name, done = "dying", 0

        def transition(self, key, start, finish, **_):
            self.done += start == "executing" and finish == "memory"
            if self.done == tasks:
                try:
                    mark.touch(exist_ok=False)
                except FileExistsError:
                    return
                os._exit(1)

    client.register_plugin(Dying())
    yield
    client.unregister_worker_plugin("dying")


@pytest.mark.parametrize("tasks", [25, 55])
def test_a_killed_dask_worker_changes_nothing(client, tmp_path, tasks):
    client.wait_for_workers(2)
    with worker_dying_after(client, tasks, tmp_path / "killed"):
        found = fit(written(ROWS, tmp_path), client=client, block_rows=800, **FULL)
    assert (tmp_path / "killed").exists()
    assert_same(found, fit(ROWS, **FULL), 1e-9)

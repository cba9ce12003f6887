"""Other libraries' tables, and plans that are closed before their end."""

import threading

import duckdb
import pandas as pd
import polars as pl
import pyarrow.dataset
import pyarrow.parquet
import pytest
from polars.io.plugins import register_io_source

from fdid_polars.io import reading
from tests.io.checks import refusal
from tests.panels import assert_same, fit, shuffled

ORDERS = {"unit": "id, year", "period": "year, id", "none": "hash(y)"}
SCHEMA = pl.Schema({"a": pl.Int64})


@pytest.fixture
def database(panel):
    with duckdb.connect() as connection:
        connection.from_arrow(panel.to_arrow()).create("panel")
        yield connection


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("lazily", [False, True])
def test_duckdb_in_any_order(database, study, engine, order, lazily):
    relation = database.sql(f"from panel order by {ORDERS[order]}")
    data = relation.pl(50, lazy=True) if lazily else relation
    assert_same(fit(data, block_rows=50, engine=engine), study)
    assert database.sql("select count(*) from panel").fetchall() == [(480,)]


def test_duckdb_computes_only_the_columns_used(database, study):
    relation = database.sql(
        """select id::hugeint + 10000000000000000000000::hugeint as id, year as "Year", start,
        y as 'a "b".c', to_days(id::int) as span, error('read ' || id) as unused from panel"""
    )
    assert_same(fit(relation, outcome='a "b".c'), study)
    refusal(relation, "'span'", "interval", outcome="span")
    refusal(relation, "Cannot read", "read 1", outcome="unused")


def test_arrow_with_a_column_that_polars_lacks(database, study, tmp_path):
    table = database.sql("select *, to_days(id::int) as span from panel").to_arrow_table()
    batch = table.combine_chunks().to_batches()[0]
    for data in (table, batch, table.to_reader(7), pyarrow.dataset.dataset(table)):
        assert_same(fit(data), study)


def test_an_arrow_dataset_with_hive_keys(panel, study, tmp_path):
    pyarrow.parquet.write_to_dataset(shuffled(panel).to_arrow(), tmp_path, ["year"])
    assert_same(fit(pyarrow.dataset.dataset(tmp_path, partitioning="hive"), block_rows=50), study)


def test_pandas_categories_and_objects(panel, study):
    table = panel.to_pandas()
    table["start"] = table["start"].where(table["start"] > 0)
    for dtype in ("category", object):
        assert_same(fit(table.astype(dtype)), study)
    table["year"] = pd.to_datetime(table["year"].astype(str), format="%Y").dt.date
    table["start"] = [pd.Timestamp(year, 1, 1).date() if year else 0 for year in panel["start"]]
    assert_same(fit(table), study)


def test_a_pandas_category_of_numbers_is_no_quantity(panel):
    rows = panel.with_columns(code=pl.col("county") % 4 * 7)
    table = rows.to_pandas().astype({"code": "category"})
    assert_same(fit(table, covariates="code"), fit(rows, categorical="code"))


def counting(log):
    try:
        for number in range(300):
            log.append(number)
            yield pl.DataFrame({"a": [number] * 10})
    finally:
        log.append("closed")


def test_another_librarys_scan_is_run_to_its_end():
    log = []
    stream = reading.batches(register_io_source(lambda *_: counting(log), schema=SCHEMA), 10)
    assert next(stream)["a"].to_list() == [0] * 10
    stream.close()
    assert log[-2:] == [299, "closed"]


def test_our_own_scan_ends_early_and_can_run_again():
    log = []
    plan = reading.scan_chunks(lambda _: counting(log), SCHEMA)
    stream = reading.batches(plan, 10)
    next(stream)
    stream.close()
    assert log[-1] == "closed" and len(log) < 300
    assert reading.collect(plan).height == 3000


def test_closing_one_plan_never_shortens_another():
    plan, heights = reading.scan_chunks(lambda _: counting([]), SCHEMA), []

    def whole():
        heights.extend(sum(map(len, reading.batches(plan, 10))) for _ in range(3))

    thread = threading.Thread(target=whole)
    thread.start()
    while thread.is_alive():
        stream = reading.batches(plan, 10)
        next(stream)
        stream.close()
    assert heights == [3000] * 3


def test_a_native_scan_is_not_run_to_its_end(panel, tmp_path, monkeypatch):
    finished = []
    monkeypatch.setattr(reading._RUNNING, "finish", finished.append)
    panel.write_parquet(tmp_path / "panel.parquet")
    stream = reading.batches(pl.scan_parquet(tmp_path / "panel.parquet"), 10)
    assert next(stream).equals(panel.head(10))
    stream.close()
    assert not finished

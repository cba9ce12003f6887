"""Past the memory limit: the same answer, and nothing left behind."""

import errno
import io
import os
import sys
import tempfile
import weakref
from functools import partial

import numpy as np
import polars as pl
import pytest
from polars.io.plugins import register_io_source

import fdid_polars as fd
from fdid_polars.kernels import columns
from fdid_polars.kernels.units import Units
from fdid_polars.run import by_unit, progress
from fdid_polars.run.memory import Memory
from fdid_polars.run.spill import SpillFile
from fdid_polars.run.store import UnitStore
from tests import brute_force
from tests.panels import assert_same, clean_panel, codes, fit, shuffled

ROWS = clean_panel(900).filter((pl.col("id") + pl.col("year")) % 19 > 0)
ROWS = ROWS.with_columns(county=pl.col("id") % 400)
OPTIONS = {"covariates": "age", "weights": "w", "cluster": "county"}
ORDERS = {"unit": ROWS, "period": ROWS.sort("year"), "shuffled": shuffled(ROWS)}


@pytest.fixture
def spilled(monkeypatch, tmp_path):
    """For each write to disk, the names that the folder ``spill`` shows."""
    seen, write = [], SpillFile.write

    def watched(file, item):
        place = write(file, item)
        seen.append(list((tmp_path / "spill").iterdir()))
        return place

    monkeypatch.setattr(SpillFile, "write", watched)
    return seen


@pytest.mark.parametrize("order", ORDERS)
def test_spilling_gives_the_same_answer(tmp_path, spilled, order):
    source, folder = tmp_path / "panel.parquet", tmp_path / "spill"
    folder.mkdir()
    ORDERS[order].write_parquet(source)
    before = source.read_bytes()
    study = fit(source, **OPTIONS, memory_limit="20kB", spill_dir=folder, block_rows=500)
    assert_same(study, brute_force.estimate(brute_force.Wide.of(ROWS, ["age"], "w", "county")))
    assert len(spilled) > 5 and (os.name == "nt" or not any(spilled))
    assert not list(folder.iterdir()) and source.read_bytes() == before


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("ids", [pl.col("id"), pl.col("id").hash(), pl.format("p{}", "id")])
def test_rows_are_read_chunk_by_chunk(monkeypatch, order, ids):
    monkeypatch.setattr(columns, "_LONG_CHUNK", 1)
    monkeypatch.setattr(columns, "_SLICE_ROWS", 300)

    def in_chunks(rows):
        return pl.concat(rows.with_columns(id=ids).iter_slices(701), rechunk=False)

    expected = brute_force.estimate(brute_force.Wide.of(ROWS, ["age"], "w", "county"))
    assert_same(fit(in_chunks(ORDERS[order]), **OPTIONS), expected)
    spoilt = pl.when(pl.int_range(pl.len()).is_in([5, 800, 3000])).then(np.inf).otherwise("y")
    with pytest.raises(fd.FdidError, match=r"\b3 "):
        fit(in_chunks(ORDERS[order].with_columns(y=spoilt)), **OPTIONS)


@pytest.mark.parametrize("together", [[], [2004, 2005, 2006]])
def test_files_by_period_give_every_period(tmp_path, together):
    file = pl.when(pl.col("year").is_in(together)).then(2004).otherwise("year")
    for (name,), rows in ORDERS["period"].group_by(file.alias("file")):
        rows.write_parquet(tmp_path / f"{name}.parquet")
    study = fit(tmp_path, **OPTIONS, block_rows=500)
    assert_same(study, brute_force.estimate(brute_force.Wide.of(ROWS, ["age"], "w", "county")))


@pytest.mark.parametrize("order", ORDERS)
def test_a_full_folder(tmp_path, monkeypatch, order):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
    with pytest.raises(fd.FdidError, match=r"spill folder.*No space left.*spill_dir="):
        fit(ORDERS[order], **OPTIONS, memory_limit="20kB", spill_dir=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_written_fails_at_once(panel, tmp_path):
    (tmp_path / "file").touch()
    for folder in (tmp_path / "file", tmp_path / "absent"):
        with pytest.raises(fd.FdidError, match="Cannot write to the spill folder"):
            fit(panel, spill_dir=folder)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.parametrize("failure", [KeyboardInterrupt, MemoryError])
def test_an_interrupted_run_leaves_nothing(tmp_path, monkeypatch, failure):
    def interrupt(*_):
        raise failure

    monkeypatch.setattr(SpillFile, "read", interrupt)
    with pytest.raises(failure):
        fit(ORDERS["shuffled"], memory_limit="20kB", spill_dir=tmp_path)
    assert not list(tmp_path.iterdir())


def test_order_is_verified_after_early_ids_are_forgotten(monkeypatch):
    monkeypatch.setattr(by_unit, "_REMEMBERED_UNITS", 50)
    astray = pl.concat([ROWS.slice(3), ROWS.head(3)])
    assert_same(fit(astray, block_rows=200), fit(ROWS))


def test_several_outcomes_come_from_one_scan_of_the_columns_used():
    reads, rows = [], ROWS.with_columns(z=pl.col("y") ** 2)

    def source(columns, *_):
        reads.append(sorted(columns))
        yield rows.select(columns)

    studies = fit(
        register_io_source(source, schema=rows.schema), outcome=["y", "z"], covariates="age"
    )
    # The second is the count that shows that another library's stream did not end early.
    assert reads == [["age", "id", "start", "y", "year", "z"], ["id"]]
    assert_same(studies["z"], fit(rows, outcome="z", covariates="age"))


@pytest.mark.parametrize(
    ("terminal", "wanted", "shown"),
    [(True, True, True), (False, True, False), (True, False, False)],
)
def test_progress_shows_only_where_somebody_watches(capsys, monkeypatch, terminal, wanted, shown):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", partial(bool, terminal))
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    fit(ROWS, **OPTIONS, estimator="doubly_robust", progress=wanted)
    output = capsys.readouterr()
    for label in ("Reading", "Moments", "Propensity score, pass 2", "Weighting", "Errors"):
        assert (label in output.err) == shown
    assert not output.out


@pytest.mark.parametrize("order", ORDERS)
def test_files_are_read_a_window_at_a_time(tmp_path, monkeypatch, order):
    monkeypatch.setattr(Memory, "rows_ahead", 1000)
    for place, (start, rows) in enumerate([(0, 300), (300, 700), (1000, 0), (1000, None)]):
        ORDERS[order].slice(start, rows).write_parquet(tmp_path / f"{place}.parquet")
    assert_same(fit(tmp_path, **OPTIONS, block_rows=250), fit(ROWS, **OPTIONS))


def test_a_limit_that_cannot_be_met_is_said_to_be_so():
    rows = shuffled(clean_panel(8000))
    tight, easy = (fit(rows, memory_limit=limit) for limit in ("1MB", "200MB"))
    assert "1 MB cannot be met" in codes(tight)["memory_limit"] and not easy.notices
    assert_same(tight, easy)


def test_a_few_kept_units_do_not_keep_their_whole_table_alive():
    def additions():
        table = np.arange(3000.0).reshape(1000, 3)
        whole = weakref.ref(table.base)
        yield "y", Units(table[-2:], np.zeros(2, int), np.ones(2, bool))
        del table
        yield "z", Units(np.ones((1, 3)), np.zeros(1, int), np.ones(1, bool))
        assert whole() is None

    with SpillFile(None) as file:
        store = UnitStore(file, budget=10**6, piece_bytes=10**6)
        store.fill(additions())
        (kept,) = map(store.read, store.places("y"))
    assert kept.outcome.tolist() == [[2994, 2995, 2996], [2997, 2998, 2999]]

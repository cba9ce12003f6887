"""Past the memory limit: the same answer, a private folder, and nothing left behind."""

import errno
import io
import os
import stat
import sys
from functools import partial
from pathlib import Path

import polars as pl
import pytest
from polars.io.plugins import register_io_source
from tqdm import tqdm

import fdid_polars as fd
from fdid_polars.engines import by_unit, resources
from fdid_polars.engines.census import Censuses
from fdid_polars.engines.resources import SpillFolder
from tests import brute_force
from tests.panels import assert_same, clean_panel, fit, shuffled

ROWS = clean_panel(900).filter((pl.col("id") + pl.col("year")) % 19 > 0)
ROWS = ROWS.with_columns(county=pl.col("id") % 400)
OPTIONS = {"covariates": "age", "weights": "w", "cluster": "county"}
ORDERS = {"unit": ROWS, "period": ROWS.sort("year"), "shuffled": shuffled(ROWS)}


@pytest.fixture
def spilled(monkeypatch):
    """Each spill file's folder, and that folder's permissions."""
    seen, new_file = [], SpillFolder.new_file

    def watched(folder):
        path = new_file(folder)
        seen.append((path.parent, stat.S_IMODE(path.parent.stat().st_mode)))
        return path

    monkeypatch.setattr(SpillFolder, "new_file", watched)
    return seen


@pytest.mark.parametrize("order", ORDERS)
def test_spilling_gives_the_same_answer(tmp_path, spilled, order):
    source, folder = tmp_path / "panel.parquet", tmp_path / "spill"
    folder.mkdir()
    ORDERS[order].write_parquet(source)
    before = source.read_bytes()
    study = fit(source, **OPTIONS, memory_limit="20kB", spill_dir=folder, block_rows=500)
    assert_same(study, brute_force.estimate(brute_force.Wide.of(ROWS, ["age"], "w", "county")))
    assert len(spilled) > 5 and all(path.parent == folder for path, _ in spilled)
    assert os.name == "nt" or all(mode == 0o700 for _, mode in spilled)
    assert not list(folder.iterdir()) and source.read_bytes() == before


@pytest.mark.parametrize("order", ORDERS)
def test_a_full_folder(tmp_path, monkeypatch, order):
    class Full(io.FileIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "open", lambda path, mode: Full(path, mode))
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
    def interrupt(_):
        assert list(tmp_path.rglob("*.arrow"))
        raise failure

    monkeypatch.setattr(Censuses, "of", interrupt)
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
    assert reads == [["age", "id", "start", "y", "year", "z"]]
    assert_same(studies["z"], fit(rows, outcome="z", covariates="age"))


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(True, True, True), (False, True, False), (True, False, False)],
)
def test_progress_shows_only_where_somebody_watches(capsys, monkeypatch, terminal, progress, shown):
    monkeypatch.setattr(resources, "tqdm", lambda **options: tqdm(**options | {"delay": 0}))
    monkeypatch.setattr(sys.stderr, "isatty", partial(bool, terminal))
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    fit(ROWS, progress=progress)
    output = capsys.readouterr()
    assert ("Reading" in output.err) == shown and not output.out

"""Yearly files that are sorted by id are read in ranges of ids, with the same answer."""

import polars as pl
import pytest

import fdid_polars as fd
from fdid_polars.run import id_ranges
from fdid_polars.run.buckets import Splitter
from tests import brute_force
from tests.panels import assert_same, clean_panel, fit

ID, YEAR = pl.col("id"), pl.col("year")
# The first year lacks the lowest ids, and the largest file is not the first.
ROWS = clean_panel(600).filter((ID + YEAR) % 19 > 0, (ID > 150) | YEAR.gt(2001))
OPTIONS = {"covariates": "age", "weights": "w"}
TIGHT = {"memory_limit": "20kB", "block_rows": 500}
IDS = {
    "consecutive": ID - 200,
    "sparse": ID.cast(pl.UInt64) * pl.lit(2**54, pl.UInt64),
    "text": "P" + ID.cast(pl.String),
}


@pytest.fixture
def split(monkeypatch):
    """The sizes of the batches that were split on disk."""
    sizes, call = [], Splitter.__call__
    monkeypatch.setattr(Splitter, "__call__", lambda *a: sizes.append(len(a[1])) or call(*a))
    monkeypatch.setattr(id_ranges, "_BATCH_ROWS", 100)
    return sizes


def write_years(rows, folder):
    for (year,), part in rows.group_by("year", maintain_order=True):
        part.write_parquet(folder / f"{year}.parquet", row_group_size=70)
    return folder


def expected():
    return brute_force.estimate(brute_force.Wide.of(ROWS, ["age"], "w"))


@pytest.mark.parametrize("ids", IDS)
def test_sorted_files_are_not_split_on_disk(tmp_path, split, ids):
    rows = ROWS.with_columns(id=IDS[ids]).sort("id")
    assert_same(
        fit(write_years(rows, tmp_path), **OPTIONS, **TIGHT | {"memory_limit": "200kB"}), expected()
    )
    assert not split


@pytest.mark.parametrize("place", [100, 333])
def test_one_row_out_of_order_is_seen(tmp_path, split, place):
    write_years(ROWS.sort("id"), tmp_path)
    last = max(tmp_path.iterdir())
    rows = pl.read_parquet(last)
    pl.concat([rows[1 : place + 1], rows[:1], rows[place + 1 :]]).write_parquet(last)
    assert_same(fit(tmp_path, **OPTIONS, **TIGHT), expected())
    assert sum(split) >= ROWS.height


def test_ranges_of_the_smallest_size(tmp_path):
    assert_same(fit(write_years(ROWS.sort("id"), tmp_path), **OPTIONS, **TIGHT), expected())


@pytest.mark.parametrize(
    ("extra", "message"), [(ID, "id 600 has 2 rows"), (pl.lit(None, pl.Int64), "'id'.* 1 row")]
)
def test_bad_rows_are_still_refused(tmp_path, extra, message):
    rows = pl.concat([ROWS, ROWS[-1].with_columns(id=extra)]).sort("id")
    with pytest.raises(fd.FdidError, match=message):
        fit(write_years(rows, tmp_path), **OPTIONS, **TIGHT)

"""Files as people bring them."""

import bz2
import gzip
import lzma
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import fdid_polars as fd
from tests.panels import FIXTURES, assert_same, changed, clean_panel, fit

HOLES = (pl.col("id") + pl.col("year")) % 13 == 0
OPTIONS = {"covariates": ["age", "region"], "weights": "w"}


@pytest.fixture(scope="module")
def table(panel):
    return changed(changed(panel, "y", HOLES, None), "region", pl.col("region") == "east", "Zürich")


@pytest.fixture(scope="module")
def expected(table):
    return fit(table, **OPTIONS)


TEXTS = {
    "plain": lambda table: table.write_csv().encode(),
    "BOM": lambda table: table.write_csv().encode("utf-8-sig"),
    "UTF-16": lambda table: table.write_csv(separator="\t").encode("utf-16"),
    "Windows": lambda table: table.write_csv(line_terminator="\r\n").encode("cp1252"),
    "semicolons": lambda table: table.write_csv(separator=";").encode(),
    "decimal commas": lambda table: table.write_csv(separator=";", decimal_comma=True).encode(),
    "quoted commas": lambda table: table.write_csv(decimal_comma=True).encode(),
    "title": lambda table: ("Table 1, wages by year\n\n" + table.write_csv()).encode(),
    "blank rows": lambda table: table.write_csv().replace("\n7,", "\n\n,,,,,,,,\n7,").encode(),
    "NA": lambda table: table.write_csv(null_value="NA").encode(),
    "dot": lambda table: table.write_csv(null_value=".").encode(),
    "gz": lambda table: gzip.compress(table.write_csv().encode()),
    "bz2": lambda table: bz2.compress(table.write_csv().encode()),
    "xz": lambda table: lzma.compress(table.write_csv().encode()),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_delimited_text(table, expected, tmp_path, engine, kind):
    path = tmp_path / (f"panel.csv.{kind}" if "z" in kind else "panel.csv")
    path.write_bytes(TEXTS[kind](table))
    found = fit(path, **OPTIONS, engine=engine)
    assert_same(found, expected)
    assert found.sample.equals(expected.sample)


def test_a_float_first_seen_late(tmp_path):
    whole = clean_panel(16_000).with_columns(pl.col("y").round())
    late = changed(whole, "y", pl.int_range(pl.len()) == 100_003, 1234.5)
    path = tmp_path / "panel.csv"
    late.with_columns(pl.col("y").cast(pl.String).str.strip_suffix(".0")).write_csv(path)
    assert_same(fit(path), fit(late))


def test_leading_zeros_tell_units_apart_in_text(panel, study, tmp_path):
    ids = panel.cast({"id": pl.String})
    changed(ids, "id", pl.col("id") == "8", "007").write_csv(tmp_path / "panel.csv")
    assert_same(fit(tmp_path / "panel.csv"), study)


def test_a_word_among_numbers_is_named(panel, tmp_path):
    changed(panel.cast({"y": pl.String}), "y", HOLES, "<5").write_csv(tmp_path / "panel.csv")
    with pytest.raises(fd.FdidError, match="'y' holds '<5'"):
        fit(tmp_path / "panel.csv")


def test_a_covariate_of_numbers_and_words_needs_a_choice(panel, tmp_path):
    sizes = panel.with_columns(pl.col("region").replace({"east": "1", "north": "2", "west": "3+"}))
    sizes.write_csv(tmp_path / "panel.csv")
    with pytest.raises(fd.FdidError, match=r"'region' mixes .* '3\+'.*categorical="):
        fit(tmp_path / "panel.csv", covariates="region")
    assert_same(fit(tmp_path / "panel.csv", categorical="region"), fit(panel, covariates="region"))


@pytest.mark.parametrize("mark", [",", ".", "\u00a0"])
def test_years_with_a_thousands_separator(panel, study, tmp_path, mark):
    start = pl.col("start").cast(pl.String).str.replace("^2", f"2{mark}")
    panel.with_columns(start).write_csv(tmp_path / "panel.csv")
    assert_same(fit(tmp_path / "panel.csv"), study)


def test_an_ambiguous_comma_needs_the_decimal_option(panel, tmp_path):
    amounts = panel.with_columns(y=(pl.col("y") * 1000).round() + 50_000)
    texts = [f"{value:,.0f}" for value in amounts["y"]]
    amounts.with_columns(y=pl.Series(texts)).write_csv(tmp_path / "panel.csv")
    with pytest.raises(fd.FdidError, match=r"'y'.*decimal='\.'"):
        fit(tmp_path / "panel.csv")
    assert_same(fit(tmp_path / "panel.csv", decimal="."), fit(amounts))


WRITERS = {
    "parquet": pl.DataFrame.write_parquet,
    "arrow": pl.DataFrame.write_ipc,
    "arrows": pl.DataFrame.write_ipc_stream,
    "ndjson": pl.DataFrame.write_ndjson,
    "xlsx": pl.DataFrame.write_excel,
    "dta": lambda table, path: table.to_pandas().to_stata(path, write_index=False, version=118),
    "sav": lambda table, path: pyreadstat.write_sav(table.to_pandas(), path),
    "xpt": lambda table, path: pyreadstat.write_xport(table.to_pandas(), path),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_typed_formats(table, expected, tmp_path, engine, suffix):
    path = tmp_path / f"panel [1].{suffix}"
    WRITERS[suffix](table, path)
    before = path.read_bytes()
    assert_same(fit(path, **OPTIONS, engine=engine), expected)
    assert path.read_bytes() == before


def test_a_sas_data_set(study):
    assert_same(fit(FIXTURES / "panel.sas7bdat"), study)


def test_float32_outcomes_are_widened_before_any_sum(panel, engine):
    narrow = panel.with_columns((pl.col("y") + 1000).cast(pl.Float32))
    assert_same(fit(narrow, engine=engine), fit(narrow.cast({"y": pl.Float64})), 1e-12)


def test_globs_lists_and_hive_folders(table, expected, tmp_path, engine):
    for (year,), part in table.group_by("year"):
        (tmp_path / "hive" / f"year={year}").mkdir(parents=True)
        part.drop("year").write_parquet(tmp_path / "hive" / f"year={year}" / "0.parquet")
        drifted = part.cast({"id": pl.Int32}).drop("post") if year < 2004 else part
        drifted.write_parquet(tmp_path / f"{year}.parquet")
    (tmp_path / "hive" / "_SUCCESS").touch()
    for data in (tmp_path / "hive", f"{tmp_path}/*.parquet", list(tmp_path.glob("*.parquet"))):
        assert_same(fit(data, **OPTIONS, engine=engine), expected)


def test_a_workbook_with_several_sheets(panel, study, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx", engine="xlsxwriter") as book:
        panel.head(80).to_pandas().to_excel(book, sheet_name="pilot")
        panel.to_pandas().to_excel(book, sheet_name="main", startrow=2)
    with pytest.raises(fd.FdidError, match=r"'pilot', 'main'.*sheet="):
        fit(tmp_path / "book.xlsx")
    assert_same(fit(tmp_path / "book.xlsx", sheet="main"), study)


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [("dta", "polars_readstat", "readstat"), ("xlsx", "python_calamine", "excel")],
)
def test_a_missing_extra_names_its_install_command(
    panel, tmp_path, monkeypatch, suffix, module, extra
):
    WRITERS[suffix](panel, tmp_path / f"panel.{suffix}")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(fd.FdidError, match=rf'pip install ".\[{extra}\]"'):
        fit(tmp_path / f"panel.{suffix}")


@pytest.mark.parametrize(
    "suffix", ["parquet", "arrow", "ndjson", "xlsx", "dta", "sav", "csv", "csv.gz"]
)
def test_empty_truncated_and_missing_files(table, tmp_path, suffix):
    path = tmp_path / f"panel.{suffix}"
    with pytest.raises(fd.FdidError, match="There is no file"):
        fit(path)
    path.touch()
    with pytest.raises(fd.FdidError, match="is empty"):
        fit(path)
    if suffix in WRITERS:
        WRITERS[suffix](table, path)
    else:
        path.write_bytes(TEXTS["gz" if suffix.endswith("gz") else "plain"](table))
    whole = path.read_bytes()
    cut = (
        whole.index(b"\n", len(whole) // 2) + 9 if suffix in ("csv", "ndjson") else len(whole) // 2
    )
    path.write_bytes(whole[:cut])
    with pytest.raises(fd.FdidError, match="truncated") as caught:
        fit(path)
    assert "\n" not in str(caught.value)


def test_several_outcomes_equal_separate_fits(table, engine):
    both = table.with_columns(z=np.random.default_rng(2).normal(size=table.height))
    for options in ({}, {"balance": "drop"}, {"cluster": "county", **OPTIONS}):
        studies = fit(both, outcome=["y", "z"], **options, engine=engine)
        assert list(studies) == ["y", "z"]
        for name, found in studies.items():
            assert_same(found, fit(both, outcome=name, **options))

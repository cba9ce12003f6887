"""Which files make the panel, and how their columns and folder names are joined."""

import gzip
import sys
import zipfile
from datetime import date

import deltalake
import polars as pl
import pyarrow as pa
import pytest

import fdid_polars as fd
from fdid_polars.io.source import ReadOptions, open_source
from tests.io.checks import refusal, warned_live
from tests.io.folders import WRITERS, halves, hive, write
from tests.panels import assert_same, changed, codes, fit

ID, YEAR, START = pl.col("id"), pl.col("year"), pl.col("start")


def test_links_are_followed(panel, study, tmp_path):
    root = hive(panel, tmp_path / "panel")
    (root / "year=2007").rename(tmp_path / "folder")
    (root / "year=2007").symlink_to(tmp_path / "folder")
    (root / "year=2002/part-0.parquet").rename(tmp_path / "file")
    (root / "year=2002/part-0.parquet").symlink_to(tmp_path / "file")
    (tmp_path / "link").symlink_to(root)
    for data in (
        root,
        tmp_path / "link",
        f"{root}/*",
        f"{root}/**",
        f"{root}/../panel/*",
        f"{root}/**/*.parquet",
    ):
        assert_same(fit(data), study)


@pytest.mark.parametrize(
    ("target", "words"), [("gone", "broken link"), (".", "links back"), ("year=2008", "twice")]
)
def test_a_bad_link_is_named(panel, tmp_path, target, words):
    (hive(panel, tmp_path) / "latest").symlink_to(tmp_path / target)
    refusal(tmp_path, "latest", words)


def test_a_file_named_twice_is_refused(panel, tmp_path):
    path = write(panel, tmp_path / "a.parquet")
    refusal([path, f"{tmp_path}/*.parquet"], "a.parquet", "twice", unit=None)


def zipped(data):
    sink = pa.BufferOutputStream()
    with zipfile.ZipFile(pa.PythonFile(sink, "w"), "w") as archive:
        archive.writestr("late.csv", data)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize(
    ("name", "kind", "pack"),
    [
        *(("000000_0", kind, bytes) for kind in WRITERS),
        ("late.txt", "csv", bytes),
        ("late.xls", "csv", bytes),
        ("late.CSV.GZ", "csv", gzip.compress),
        ("late.csv.zst", "csv", lambda data: pa.compress(data, "zstd", asbytes=True)),
        ("late.csv.lz4", "csv", lambda data: pa.compress(data, "lz4", asbytes=True)),
        ("late.json.gz", "json", gzip.compress),
        ("late.parquet.gz", "parquet", gzip.compress),
        ("late.gzip", "parquet", bytes),
        ("late.zip", "csv", zipped),
    ],
)
def test_a_part_is_read_whatever_its_name(panel, study, tmp_path, name, kind, pack):
    early, late = halves(panel)
    write(early, tmp_path / "early.parquet")
    path = write(late, tmp_path / "plain", kind).rename(tmp_path / name)
    path.write_bytes(pack(path.read_bytes()))
    assert_same(fit(tmp_path), study)


@pytest.mark.parametrize("kind", WRITERS)
def test_hive_folders_beside_markers(panel, study, tmp_path, kind):
    root = hive(panel, tmp_path / "my out [1]", kind=kind)
    for name in ("_SUCCESS", "_committed_1", ".DS_Store", "year=2001/.part-0.crc", "README.md"):
        (root / name).write_text("x")
    write(panel, root / "_temporary/0/part-0.parquet")
    write(panel, root / ".ipynb_checkpoints/copy.csv")
    forms = (root.as_uri(), f"file:{root}/", f"{root}/*", f"{root.as_uri()}/*/*.{kind}")
    for data in (root, *forms, sorted(root.glob("year=*")), sorted(root.glob("year=*/part*"))):
        found = fit(data)
        assert_same(found, study)
        assert not found.notices


@pytest.mark.parametrize("name", ["_late.parquet", ".late.csv", "_old/late.parquet", "_late"])
def test_hidden_data_is_named(panel, study, tmp_path, name):
    early, late = halves(panel)
    write(early, tmp_path / "early.parquet")
    hidden = write(late, tmp_path / name, "csv" if "csv" in name else "parquet")
    refusal(tmp_path, name, "Rename it")
    hidden.rename(tmp_path / "late")
    assert_same(fit(tmp_path), study)


@pytest.mark.parametrize("content", [b"Wages, as of March\n", b"", b"\0\1\2\0\0", b"ORC\x11\0"])
def test_a_stray_file_is_named(panel, study, tmp_path, content):
    write(panel, tmp_path / "panel.parquet")
    (tmp_path / "stray").write_bytes(content)
    refusal(tmp_path, "stray", "by a glob")
    assert_same(fit(f"{tmp_path}/*.parquet"), study)


@pytest.mark.parametrize("name", ["panel.parquet", "panel.csv.bak"])
def test_a_likely_copy_is_named(panel, tmp_path, name):
    write(panel, tmp_path / "panel.csv")
    write(panel, tmp_path / name, "csv" if "csv" in name else None)
    assert warned_live(fit(tmp_path, unit=None), name, "If one is a copy")


def test_a_document_is_skipped_with_a_notice(panel, study, tmp_path):
    write(panel, tmp_path / "panel.parquet")
    (tmp_path / "codebook.pdf").write_bytes(b"%PDF")
    found = fit(tmp_path)
    assert_same(found, study)
    assert set(codes(found)) == {"files_skipped"} and warned_live(found, "1 file", "codebook.pdf")


@pytest.mark.parametrize("kind", ["parquet", "csv"])
@pytest.mark.parametrize(
    "pair", [("1.1", "1.10"), ("007", "7"), ("7", "x"), ("1e2", "100"), ("a%2Fb", "a%2Fc")]
)
def test_keys_that_look_alike_stay_apart(panel, tmp_path, pair, kind):
    three = panel.with_columns(k=pl.col("county") % 3)
    named = three.with_columns(pl.col("k").replace_strict([0, 1, 2], [*pair, "3"]))
    assert_same(fit(hive(named, tmp_path, "k", kind), cluster="k"), fit(three, cluster="k"))


def test_keys_have_types_and_nulls(panel, study, tmp_path):
    dated = panel.with_columns(
        pl.date(YEAR, 1, 1).alias("year"), start=pl.when(START > 0).then(pl.date(START, 1, 1))
    )
    root = hive(dated, tmp_path, "start")
    assert open_source(root, {"x": "start"}, ReadOptions()).frame.collect_schema()["x"] == pl.Date
    assert_same(fit(root), study)
    assert fit(root).cohorts == (date(2004, 1, 1), date(2006, 1, 1))


@pytest.mark.parametrize("kind", WRITERS)
def test_a_folder_name_never_replaces_a_column(panel, study, tmp_path, kind):
    path = write(panel, tmp_path / "y=2024" / f"panel.{kind}")
    for data in (path, path.parent, tmp_path, f"{tmp_path}/*/*"):
        assert_same(fit(data), study)


def test_only_folders_below_the_root_are_keys(panel, tmp_path):
    path = write(panel.drop("start"), tmp_path / "start=2004" / "panel.parquet")
    for data in (path, path.parent, f"{path.parent}/*"):
        refusal(data, "no column 'start'")


@pytest.mark.parametrize(
    ("column", "change"),
    [
        ("id", ID.cast(pl.String).str.zfill(5)),
        ("year", pl.date(YEAR, 1, 1)),
        ("start", START.cast(pl.String)),
    ],
)
def test_two_kinds_of_one_column_name_both_files(panel, tmp_path, column, change):
    early, late = halves(panel)
    write(early, tmp_path / "a.parquet")
    write(late.with_columns(change.alias(column)), tmp_path / "b.parquet")
    refusal(tmp_path, repr(column), "a.parquet", "b.parquet")


def test_widths_unify(panel, study, tmp_path):
    early, late = halves(panel.with_columns(pl.col("year", "start") / 10))
    narrow = {"id": pl.UInt8, "year": pl.Float32, "start": pl.Float32, "post": pl.Boolean}
    write(early.cast(narrow), tmp_path / "a.parquet")
    write(late.cast({"id": pl.Float64}), tmp_path / "b.parquet")
    assert_same(fit(tmp_path), study)
    assert_same(fit(tmp_path, treated="post"), study)


def test_floats_do_not_round_long_ids(panel, tmp_path):
    early, late = halves(panel.with_columns(ID + 2**60))
    write(early, tmp_path / "a.parquet")
    write(late.cast({"id": pl.Float64}), tmp_path / "b.parquet")
    refusal(tmp_path, "a.parquet", "b.parquet", "round")


@pytest.mark.parametrize(
    "empty",
    [pl.lit(None, dtype) for dtype in (pl.Float64, pl.Int32, pl.String, pl.Null, pl.Boolean)]
    + [pl.lit(float("nan")), pl.lit("")],
    ids=str,
)
def test_a_column_without_values_takes_the_type_of_the_others(panel, study, tmp_path, empty):
    dated = panel.with_columns(
        pl.date(YEAR, 1, 1).alias("year"), start=pl.when(START > 0).then(pl.date(START, 1, 1))
    )
    write(dated.filter(START.is_null()).with_columns(start=empty), tmp_path / "a.parquet")
    write(dated.drop_nulls().cast({"year": pl.Datetime("ns")}), tmp_path / "b.parquet")
    assert_same(fit(tmp_path), study)


def test_json_lines_may_leave_out_a_null(panel, study, tmp_path):
    write(panel.filter(START == 0).drop("start"), tmp_path / "a.json")
    write(panel.filter(START > 0), tmp_path / "b.json")
    assert_same(fit(tmp_path), study)
    refusal(tmp_path, "Did you mean 'year'", time="yaer")


@pytest.fixture
def delta(panel, tmp_path):
    """Holds the panel, after a new column, an update and a delete."""
    path = tmp_path / "my table"
    spaced = panel.with_columns(region=pl.format("{} / 50%", "region"))
    spaced.filter(ID <= 9).drop("w").write_delta(
        path, delta_write_options={"partition_by": ["start", "region"]}
    )
    extra = spaced.filter(ID <= 9).with_columns(ID + 100, pl.col("y") * 5)
    pl.concat([spaced.filter(ID > 9), extra]).write_delta(
        path, mode="append", delta_write_options={"schema_mode": "merge"}
    )
    deltalake.DeltaTable(path).delete("id > 100")
    return path


def test_a_delta_table_is_read_through_its_log(panel, study, delta):
    for data in (delta, delta.as_uri(), delta.parent, deltalake.DeltaTable(delta)):
        assert_same(fit(data), study)
    weighted = {"weights": "w", "covariates": "region"}
    assert_same(fit(delta, **weighted), fit(changed(panel, "w", ID <= 9, None), **weighted))
    assert fit(deltalake.DeltaTable(delta, version=1)).n_units == 69
    for data in (f"{delta}/**/*.parquet", delta / "start=2004", f"{delta}/*"):
        refusal(data, "Delta table", f"instead: {delta}")


def test_a_delta_table_that_allows_deletion_vectors(panel, study, tmp_path):
    settings = {"configuration": {"delta.enableDeletionVectors": "true"}}
    extra = panel.filter(ID <= 9).with_columns(ID + 100)
    pl.concat([panel, extra]).write_delta(tmp_path, delta_write_options=settings)
    deltalake.DeltaTable(tmp_path).delete("id > 100")
    assert_same(fit(tmp_path), study)


def test_delta_needs_its_extra(delta, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    refusal(delta, "Delta table", 'pip install ".[delta]"')


@pytest.mark.parametrize(
    ("sign", "kind"), [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/timeline", "Hudi")]
)
def test_other_table_formats_are_refused_by_name(panel, tmp_path, sign, kind):
    write(panel, tmp_path / "t/data/0.parquet")
    write(panel.head(1), tmp_path / "t" / sign, "json")
    for data in (tmp_path, tmp_path / "t", tmp_path / "t/data", f"{tmp_path}/t/**/*.parquet"):
        with pytest.raises(fd.FdidError, match=kind):
            fit(data)


def test_dask_reads_the_same_files(panel, study, tmp_path, delta):
    distributed = pytest.importorskip("distributed")
    root = hive(panel, tmp_path / "out")
    write(panel, root / "_temporary/0/part-0.parquet")
    texts = hive(panel.filter(YEAR < 2005), tmp_path / "mixed", kind="csv")
    hive(panel.filter(YEAR >= 2005), texts)
    cluster = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with distributed.Client(**cluster, host="127.0.0.1", protocol="tcp") as client:
        for data in (root.as_uri(), texts, delta):
            assert_same(fit(data, client=client, block_rows=400), study)
        texts = panel.cast({"start": pl.String})
        faulty = hive(changed(texts, "start", ID == 2, "#REF!"), tmp_path / "faulty", kind="csv")
        refusal(faulty, "'#REF!' (row 3 of", "year=2001", client=client)

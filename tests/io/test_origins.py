"""A source is what it was when it was listed: logs are obeyed, and a change is an error."""

import base64
import json
import logging
import os
import pickle
import string
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import FrozenInstanceError

import deltalake
import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet
import pytest
from polars.io.plugins import register_io_source

import fdid_polars as fd
from tests.io.checks import refusal
from tests.io.folders import halves, hive, write
from tests.panels import assert_same, codes, fit, shuffled

ID = pl.col("id")
COLUMNS = {"outcome": "y", "unit": "id", "time": "year", "first_treated": "start"}


@pytest.fixture
def stale(panel):
    """Rows that would change the result without being duplicates."""
    return panel.with_columns(ID + 100, pl.col("y") * 9)


def part(transaction, number=0):
    return f"part-0000{number}-tid-{transaction}-abc-1-c000.snappy.parquet"


def commit(folder, transaction, added, removed=()):
    (folder / f"_started_{transaction}").touch()
    log = {"added": list(added), "removed": list(removed)}
    (folder / f"_committed_{transaction}").write_text(json.dumps(log))


def retried_task(folder, panel, stale):
    write(panel, folder / part(1))
    write(stale, folder / part(1, 1))
    commit(folder, 1, [part(1)])


def overwritten(folder, panel, stale):
    write(stale, folder / part(1))
    write(panel, folder / part(2))
    commit(folder, 1, [part(1)])
    commit(folder, 2, [part(2)], [part(1)])


def unfinished(folder, panel, stale):
    write(panel, folder / part(1))
    write(stale, folder / part(2))
    commit(folder, 1, [part(1)])
    (folder / "_started_2").touch()


def streamed(folder, panel, stale):
    hive(panel, folder, "start")
    write(stale.filter(start=2004).drop("start"), folder / "start=2004/part-1.parquet")
    (folder / "_spark_metadata").mkdir()
    for name, starts in {"9.compact": (0, 2004), "10": (2006,)}.items():
        paths = (f"file:///moved/start={start}/part-0.parquet" for start in starts)
        lines = ["v1", *(json.dumps({"path": path, "action": "add"}) for path in paths)]
        (folder / "_spark_metadata" / name).write_text("\n".join(lines))


@pytest.mark.parametrize("written", [retried_task, overwritten, unfinished, streamed])
def test_a_log_is_obeyed_however_the_files_are_reached(written, panel, stale, study, tmp_path):
    written(folder := tmp_path / "lake/table", panel, stale)
    files = sorted(folder.rglob("*.parquet"))
    for link in (tmp_path / "links" / file.relative_to(folder) for file in files):
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(folder / link.relative_to(tmp_path / "links"))
    for data in (folder, folder.parent, f"{folder}/**/*.parquet", files, tmp_path / "links"):
        found = fit(data)
        assert_same(found, study)
        assert list(codes(found)) == ["files_not_committed"]


def test_a_log_is_obeyed_in_a_store(store, panel, stale, study, tmp_path):
    for written in (overwritten, streamed):
        written(folder := tmp_path / written.__name__, panel, stale)
        data = f"{store.upload(folder)}/**/*.parquet"
        assert_same(fit(data, storage_options=store.options), study)


def list_in_manifest(folder):
    (folder / "manifest").write_text(json.dumps({"entries": [{"url": "s3://lake/t/a.parquet"}]}))


def list_in_summary(folder):
    footer = pyarrow.parquet.read_metadata(folder / "a.parquet")
    footer.set_file_path("a.parquet")
    footer.write_metadata_file(folder / "_metadata")


@pytest.mark.parametrize(
    "log", [lambda folder: commit(folder, 1, ["a.parquet"]), list_in_manifest, list_in_summary]
)
def test_a_file_that_a_log_omits_or_misses_is_refused(log, panel, stale, study, tmp_path):
    write(panel, tmp_path / "a.parquet")
    log(tmp_path)
    assert_same(fit(tmp_path), study)
    write(stale, tmp_path / "b.parquet")
    for data in (tmp_path, f"{tmp_path}/*.parquet", tmp_path / "b.parquet"):
        refusal(data, "b.parquet is not in the log")
    (tmp_path / "a.parquet").unlink()
    refusal(tmp_path, "a.parquet is missing")


def test_a_write_that_has_not_ended_is_refused(panel, tmp_path):
    write(panel, tmp_path / part(1))
    (tmp_path / "_started_1").touch()
    refusal(tmp_path, "never committed")
    (tmp_path / "_committed_1").write_text('{"added": ["part')
    refusal(tmp_path, "_committed_1 cannot be read")


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("base_0000002/000000_0", "Hive"),
        ("delete_delta_0000003_0000003_0000/bucket_00000", "Hive"),
        ("ducklake-01234567-89ab-cdef-0123-456789abcdef.parquet", "DuckLake"),
    ],
)
def test_tables_with_a_log_elsewhere_are_refused(panel, tmp_path, name, kind):
    write(panel, tmp_path / name, "parquet")
    refusal(tmp_path, kind, "deleted rows")


def test_a_link_to_a_delta_tables_file_is_refused(panel, tmp_path):
    panel.write_delta(tmp_path / "table")
    (tmp_path / "link").symlink_to(next((tmp_path / "table").rglob("*.parquet")))
    refusal(tmp_path / "link", "Delta table")


@pytest.mark.parametrize("settings", [{}, {"delta.enableDeletionVectors": "true"}])
def test_a_delta_file_may_spell_a_column_its_own_way(panel, study, tmp_path, settings):
    options = {"partition_by": ["region"], "configuration": settings}
    panel.write_delta(tmp_path, delta_write_options=options)
    file = next(tmp_path.rglob("*.parquet"))
    pl.read_parquet(file.read_bytes()).rename({"start": "START", "y": "Y"}).write_parquet(file)
    assert_same(fit(tmp_path), study)


@pytest.mark.parametrize("mode", ["name", "id"])
def test_a_delta_table_with_column_mapping(panel, study, engine, tmp_path, mode):
    rows, settings = panel.rename({"y": "log y"}), {"delta.columnMapping.mode": mode}
    deltalake.write_deltalake(
        tmp_path, rows.to_arrow(), partition_by=["start"], configuration=settings
    )
    assert_same(fit(tmp_path, outcome="log y", engine=engine, block_rows=100), study)


def inline_deletion_vector(count):
    """The first rows of a file, as the Delta protocol spells them: a Roaring bitmap in Z85."""
    header = struct.pack("<IQIIIHHI", 1681511377, 1, 0, 12346, 1, 0, count - 1, 16)
    bitmap = header + struct.pack(f"<{count}H", *range(count))
    digits, lower, upper = string.digits, string.ascii_lowercase, string.ascii_uppercase
    to_z85 = str.maketrans(
        digits + upper + lower + "!#$%&()*+-;<=>?@^_`{|}~",
        digits + lower + upper + ".-:+=^!/*?&<>()[]{}@%$#",
    )
    text = base64.b85encode(bitmap, pad=True).decode().translate(to_z85)
    return {
        "storageType": "i",
        "pathOrInlineDv": text,
        "sizeInBytes": len(bitmap),
        "cardinality": count,
    }


def test_rows_in_a_deletion_vector_are_not_read(store, panel, stale, study, tmp_path):
    rows, settings = pl.concat([stale.head(16), panel]), {"delta.enableDeletionVectors": "true"}
    deltalake.write_deltalake(tmp_path, rows.rechunk().to_arrow(), configuration=settings)
    assert fit(tmp_path).n_units == 62
    log = tmp_path / "_delta_log" / f"{0:020}.json"
    actions = [json.loads(line) for line in log.read_text().splitlines()]
    (added,) = [action["add"] for action in actions if "add" in action]
    added["deletionVector"] = inline_deletion_vector(16)
    log.write_text("\n".join(map(json.dumps, actions)))
    assert_same(fit(tmp_path), study)
    assert_same(fit(store.upload(tmp_path), storage_options=store.options), study)


@contextmanager
def after_first_step(action):
    """Acts once, when the fit logs its first step after the listing."""
    logger, done = logging.getLogger("fdid_polars"), []

    def act(record):
        if record.step != "Listing" and not done:
            done.append(action())

    logger.addFilter(act)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeFilter(act)
        logger.setLevel(logging.NOTSET)
    assert done


def rename_over(path, new):
    new.replace(path)


def rewrite_with_the_old_time(path, new):
    before = path.stat()
    path.write_bytes(new.read_bytes())
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    "change", [rename_over, rewrite_with_the_old_time, lambda old, _: old.unlink()]
)
@pytest.mark.parametrize("as_dataset", [False, True])
def test_a_file_that_changes_during_the_fit(panel, engine, tmp_path, change, as_dataset):
    early, late = halves(shuffled(panel))
    write(early, tmp_path / "panel/a.parquet")
    path = write(late, tmp_path / "panel/b.parquet")
    new = write(late.with_columns(pl.col("y") * 2), tmp_path / "new.parquet")
    data = pyarrow.dataset.dataset(path.parent) if as_dataset else path.parent
    with after_first_step(lambda: change(path, new)):
        refusal(data, "b.parquet was changed or removed", engine=engine)


@pytest.mark.parametrize("order", [lambda rows: rows, shuffled])
def test_a_stream_that_ends_early(panel, engine, order):
    def source(columns, *_):
        is_cut = len(columns or ()) > 2
        yield order(panel).head(240 if is_cut else 480).select(columns or pl.all())

    data = register_io_source(source, schema=panel.schema)
    refusal(data, "ended early", "240 rows, against 480", engine=engine)


def test_fits_on_one_duckdb_connection_are_whole_or_fail(panel):
    copies = 600  # More rows than DuckDB hands over at once.
    rows = pl.concat(panel.select(ID + 100 * copy, "year", "y", "start") for copy in range(copies))
    with duckdb.connect() as connection:
        connection.from_arrow(pa.table(rows)).create("panel")
        relations = [connection.sql("from panel") for _ in range(2)]
        with ThreadPoolExecutor(2) as pool:
            assert [one.n_units for one in pool.map(fit, relations)] == [60 * copies] * 2
        plans = [fd.lazy.event_study(one.pl(10_000, lazy=True), **COLUMNS) for one in relations]
        try:
            tables = pl.collect_all(plans)
        except fd.FdidError as error:
            assert "connection" in str(error).lower()
        else:
            for table in tables:
                assert table["std_error"].to_list() == pytest.approx(fit(rows).std_error)


@pytest.mark.parametrize("first", [-(2**63), -(2**62) + 1, 2**63 - 60])
@pytest.mark.parametrize("options", [{}, {"engine": "lazy"}, {"memory_limit": "10kB"}])
def test_ids_at_the_ends_of_int64(panel, study, first, options):
    rows = panel.with_columns(ID - 1 + pl.lit(first, pl.Int64))
    for ordered in (rows, shuffled(rows), rows.sort("year", "id")):
        assert_same(fit(ordered, **options), study)


def test_saving_to_a_link_writes_its_target(study, tmp_path):
    (tmp_path / "runs").mkdir()
    (link := tmp_path / "latest.json").symlink_to("runs/1.json")
    for _ in ("the target is new", "the target is there"):
        assert study.save(link) == link and link.is_symlink()
        assert_same(fd.EventStudy.load(tmp_path / "runs/1.json"), study, 0)
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(fd.FdidError, match="pipe"):
        study.save(tmp_path / "pipe")


def test_provenance_says_what_was_fitted(panel, tmp_path):
    root = hive(panel, tmp_path / "panel", "region")
    study = fit(root, window=(-2, 1), never_treated=float("inf"))
    record = study.provenance
    (source,) = record.sources
    sizes = [file.stat().st_size for file in root.rglob("*.parquet")]
    assert (source.location, source.size, source.files) == (str(root), sum(sizes), 3)
    assert record.version == fd.__version__
    assert record.options.items() >= {"window": (-2, 1), "first_treated": "start"}.items()
    again = fit(root, window=(-2, 1), never_treated=float("inf"), engine="lazy", block_rows=99)
    loaded = fd.EventStudy.load(study.save(tmp_path / "study.json"))
    kept = (
        again,
        loaded,
        pickle.loads(pickle.dumps(study)),
        study.cohort(2004),
        study.between(-2, 0),
    )
    assert {one.provenance for one in kept} == {record}
    with pytest.raises(FrozenInstanceError):
        record.version = "0"
    with pytest.raises(TypeError):
        record.options["window"] = "all"
    os.utime(next(root.rglob("*.parquet")), (0, 0))
    assert fit(root).provenance.sources[0].version != source.version
    assert fit(panel).provenance.sources[0].location == "polars.DataFrame"


def test_provenance_holds_no_id(panel, tmp_path):
    rows = panel.filter(ID <= 6).with_columns(id=pl.format("SECRET{}", ID))
    root = hive(rows, tmp_path, "id")
    for data in (root, sorted(root.glob("*/*"))):
        study = fit(data, treated_units=["SECRET1", "SECRET2"], start=2004)
        assert study.n_units == 6 and "SECRET" not in repr(study.provenance)

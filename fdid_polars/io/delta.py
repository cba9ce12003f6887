"""Delta tables, in which a log, not the files that lie there, says what the table holds."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import polars as pl

from fdid_polars.base.errors import import_extra
from fdid_polars.base.files import is_url
from fdid_polars.base.storage_options import StorageOptions, is_known
from fdid_polars.io import faults, paths
from fdid_polars.io.hive import Key
from fdid_polars.io.reading import Chunks, reading, scan_chunks

_PLAIN_FEATURES = {"timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"}


@dataclass(frozen=True)
class DeltaLog:
    version: int
    schema: pl.Schema
    size: int
    file_count: int
    files: list[tuple[str, dict[str, Key]]] | None
    """None where only deltalake can read them, as when rows are deleted or columns renamed
    without the files being rewritten."""


def is_table(data: Any) -> bool:
    deltalake = sys.modules.get("deltalake")
    return deltalake is not None and isinstance(data, deltalake.DeltaTable)


def own_options(table: Any) -> StorageOptions:
    """deltalake has no public way to ask for them; polars reads the same attribute."""
    return StorageOptions(getattr(table, "_storage_options", None))


def read_log(table: Any, folder: str, storage: StorageOptions) -> DeltaLog:
    """Of an open table, or with None, of the latest version in the folder."""
    with _deltalake(folder, storage) as deltalake:
        if table is None:
            table = deltalake.DeltaTable(folder, storage_options=storage.as_text())
        if not table.file_uris():
            raise faults.no_rows()
        schema = pl.Schema(table.schema().to_arrow())
        actions = pl.DataFrame(table.get_add_actions(flatten=True)).sort("path")
        # An option that only deltalake knows may be the one that grants access.
        by_file = _is_plain(table) and all(map(is_known, storage))
        keys = table.metadata().partition_columns
    files = (
        (
            _file_path(folder, row["path"]),
            {name: Key(row[f"partition.{name}"], schema[name]) for name in keys},
        )
        for row in actions.iter_rows(named=True)
    )
    return DeltaLog(
        version=table.version(),
        schema=schema,
        size=int(actions["size_bytes"].sum()),
        file_count=actions.height,
        files=list(files) if by_file else None,
    )


def scan_whole(folder: str, version: int, storage: StorageOptions) -> pl.LazyFrame:
    with _deltalake(folder, storage) as deltalake:
        table = deltalake.DeltaTable(folder, version, storage_options=storage.as_text())
        if _maps_columns(table):
            return _scan_mapped(table, folder, storage)
        frame = pl.scan_delta(table, storage_options=storage.for_polars())
        frame.head(1).collect()  # A feature that cannot be read shows only when the scan starts.
    return frame


def _scan_mapped(table: Any, folder: str, storage: StorageOptions) -> pl.LazyFrame:
    """Polars refuses column mapping, so deltalake's own engine reads it."""
    import pyarrow as pa

    schema = pl.Schema(table.schema().to_arrow())

    def read(names: list[str]) -> Chunks:
        columns = ", ".join('"' + name.replace('"', '""') + '"' for name in names)
        with _deltalake(folder, storage) as deltalake:
            query = deltalake.QueryBuilder().register("panel", table)
            stream = query.execute(f"SELECT {columns} FROM panel")
            with pa.RecordBatchReader.from_stream(stream) as rows:
                for batch in rows:
                    yield pl.DataFrame(batch).cast({name: schema[name] for name in names})

    return scan_chunks(read, schema)


def _is_plain(table: Any) -> bool:
    features = set(table.protocol().reader_features or ()) - _PLAIN_FEATURES
    if _maps_columns(table) or features - {"deletionVectors"}:
        return False
    return not (features and any(batch.num_rows for batch in table.deletion_vectors()))


def _maps_columns(table: Any) -> bool:
    return bool(table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none")


def _file_path(folder: str, logged: str) -> str:
    """The log holds URLs, most of them relative."""
    path = unquote(logged)
    is_absolute = is_url(path) or path.startswith(("/", "file:"))
    return paths.absolute(path) if is_absolute else paths.join(folder, *path.split("/"))


@contextmanager
def _deltalake(folder: str, storage: StorageOptions) -> Iterator[Any]:
    from pyarrow import ArrowException

    deltalake = import_extra("deltalake", "delta", f"Reading the Delta table {folder}")
    with reading(folder, deltalake.exceptions.DeltaError, ArrowException, storage=storage):
        yield deltalake

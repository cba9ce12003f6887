"""Folders in which a log, not the files that lie there, says what the table holds."""

from __future__ import annotations

import glob
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from fdid_polars.base.errors import FileError, import_extra
from fdid_polars.base.phrases import either
from fdid_polars.io import faults
from fdid_polars.io.hive import Key
from fdid_polars.io.reading import reading

_UNREAD = {
    "metadata/*.metadata.json*": ("an Iceberg", "polars.scan_iceberg() of it"),
    ".hoodie": ("a Hudi", "it as a Spark or Arrow table"),
    "snapshot/snapshot-*": ("a Paimon", "it as a Spark or Arrow table"),
    "delete_delta_*": ("a transactional Hive", "it as a Spark or Arrow table"),
}
_PLAIN_FEATURES = {"timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"}


@dataclass(frozen=True)
class DeltaLog:
    version: int
    schema: pl.Schema
    files: list[tuple[str, dict[str, Key]]] | None
    """None where rows are deleted, or columns renamed, without the files being rewritten."""


def is_delta_table(folder: str) -> bool:
    return os.path.isdir(os.path.join(folder, "_delta_log"))


def is_delta_object(data: Any) -> bool:
    deltalake = sys.modules.get("deltalake")
    return deltalake is not None and isinstance(data, deltalake.DeltaTable)


def refuse_unread_table(folder: str) -> None:
    for sign, (kind, reader) in _UNREAD.items():
        if glob.glob(sign, root_dir=folder):
            fix = either(f"Pass {reader}, or export", "Export")
            raise FileError(
                f"{folder} is {kind} table, whose files also hold deleted rows. {fix} it to "
                "Parquet."
            )


def check_outside_tables(path: str, checked: set[str]) -> None:
    if os.path.splitext(path)[1].lower() not in (".parquet", ".orc", ".avro"):
        return
    for folder in map(str, Path(path).parents):
        if folder in checked:
            return
        checked.add(folder)
        refuse_unread_table(folder)
        if is_delta_table(folder):
            raise FileError(
                f"{path} is a file of a Delta table, and may hold deleted rows. Name the table's "
                f"folder instead: {folder}"
            )


def open_delta(folder: str) -> Any:
    deltalake = import_extra("deltalake", "delta", f"Reading the Delta table {folder}")
    with reading(folder, deltalake.exceptions.DeltaError):
        return deltalake.DeltaTable(folder)


def read_delta_log(table: Any) -> DeltaLog:
    with reading(table.table_uri, sys.modules["deltalake"].exceptions.DeltaError):
        schema, protocol = pl.Schema(table.schema().to_arrow()), table.protocol()
        mapping = table.metadata().configuration.get("delta.columnMapping.mode", "none")
        if mapping != "none" or not _PLAIN_FEATURES.issuperset(protocol.reader_features or ()):
            return DeltaLog(table.version(), schema, None)
        if not table.file_uris():
            raise faults.no_rows()
        actions = pl.DataFrame(table.get_add_actions(flatten=True)).sort("path")
    root, names = table.table_uri.rstrip("/"), table.metadata().partition_columns
    files = [
        (
            row["path"] if "://" in row["path"] else f"{unquote(root)}/{unquote(row['path'])}",
            {name: Key(row[f"partition.{name}"], schema[name]) for name in names},
        )
        for row in actions.iter_rows(named=True)
    ]
    return DeltaLog(table.version(), schema, files)


def scan_delta(folder: str, version: int) -> pl.LazyFrame:
    deltalake = import_extra("deltalake", "delta", f"Reading the Delta table {folder}")
    with reading(folder, deltalake.exceptions.DeltaError):
        frame = pl.scan_delta(folder, version=version)
        frame.head(1).collect()  # A feature that cannot be read shows only when the scan starts.
    return frame

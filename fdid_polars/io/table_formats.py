"""Tables whose files also hold deleted rows, and must never be read as a plain folder."""

from __future__ import annotations

import os
import re
from fnmatch import filter as matching

from fdid_polars.base.errors import FileError
from fdid_polars.base.phrases import either
from fdid_polars.io import paths
from fdid_polars.io.trees import Tree, if_allowed

_AS_TABLE = "it as a Spark or Arrow table"
_BY_SUBFOLDER = {
    ("metadata", "*.metadata.json*"): ("an Iceberg", "polars.scan_iceberg() of it"),
    (".hoodie", None): ("a Hudi", _AS_TABLE),
    ("snapshot", "snapshot-*"): ("a Paimon", _AS_TABLE),
}
"""A subfolder, and what it must hold."""
_BY_NAME = {
    re.compile(r"delete_delta_.*|(delta_\d{7,}|base)_\d{7,}.*"): (
        "a transactional Hive",
        _AS_TABLE,
    ),
    re.compile(r"ducklake-[0-9a-f-]{36}.*\.parquet"): ("a DuckLake", "a DuckDB query of it"),
}
_TABLE_SUFFIXES = (".parquet", ".pq", ".parq", ".orc", ".avro", "")


def is_delta_table(tree: Tree, folder: str) -> bool:
    return tree.is_folder(paths.join(folder, "_delta_log"))


def refuse_unread_table(tree: Tree, folder: str) -> None:
    for (name, content), (kind, reader) in _BY_SUBFOLDER.items():
        inner = paths.join(folder, name)
        if tree.is_folder(inner) and (content is None or matching(tree.names(inner), content)):
            raise _unread(folder, kind, reader)


def check_outside_tables(tree: Tree, path: str, checked: set[str]) -> None:
    """Refuse a file of such a table, also behind a link. ``checked`` gathers the folders seen."""
    for own in dict.fromkeys([path, tree.real(path)]):
        if os.path.splitext(own)[1].lower() in _TABLE_SUFFIXES:
            _check_folders_above(tree, own, checked)


def _check_folders_above(tree: Tree, path: str, checked: set[str]) -> None:
    for folder, name in zip(paths.parents(path), reversed(paths.parts(path)), strict=False):
        for sign, (kind, reader) in _BY_NAME.items():
            if sign.fullmatch(name):
                raise _unread(folder, kind, reader)
        if folder in checked:
            return
        checked.add(folder)
        with if_allowed():
            refuse_unread_table(tree, folder)
            if is_delta_table(tree, folder):
                raise FileError(
                    f"{path} is a file of a Delta table, and may hold deleted rows. Name the "
                    f"table's folder instead: {folder}"
                )


def _unread(folder: str, kind: str, reader: str) -> FileError:
    fix = either(f"Pass {reader}, or export", "Export")
    return FileError(
        f"{folder} is {kind} table, whose files also hold deleted rows. {fix} it to Parquet."
    )

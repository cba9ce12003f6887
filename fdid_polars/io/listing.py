"""Which files make a panel, and in which versions. The rules are the same on disk and in stores."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any
from urllib.parse import unquote

import polars as pl

from fdid_polars.base.errors import FileError
from fdid_polars.base.files import Location, is_url
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import counted, joined
from fdid_polars.base.provenance import SourceVersion
from fdid_polars.base.redaction import without_credentials
from fdid_polars.base.storage_options import StorageOptions
from fdid_polars.base.store_clients import in_store
from fdid_polars.io import delta, paths, table_formats
from fdid_polars.io.commit_logs import CommitLogs
from fdid_polars.io.finding import Finder
from fdid_polars.io.formats import without_suffixes
from fdid_polars.io.hive import Key, typed_keys
from fdid_polars.io.reading import reading
from fdid_polars.io.trees import Disk, Stamp, Store, Tree, stamps


@dataclass(frozen=True)
class DataFile:
    path: str
    keys: Mapping[str, Key] = field(default_factory=dict)
    named: bool = True
    """The user named it, and not just its folder."""
    table_schema: pl.Schema | None = None
    """For a part of a Delta table, whose older files may lack columns."""
    delta_version: int | None = None
    """For a Delta table that cannot be read file by file."""
    scanned_as: str | None = None
    """The format of an object that polars scans where it is, without a copy on disk."""


@dataclass(frozen=True)
class Listing:
    files: list[DataFile]
    notices: tuple[Notice, ...]
    sources: tuple[SourceVersion, ...]
    stamps: Mapping[str, Stamp]
    storage: StorageOptions
    """Those given, over those that a ``DeltaTable`` or a ``Location`` brought along."""


def is_path(data: Any) -> bool:
    parts = data if isinstance(data, list | tuple) and data else [data]
    return delta.is_table(data) or all(isinstance(part, str | os.PathLike) for part in parts)


def list_files(data: Any, storage: StorageOptions) -> Listing:
    if delta.is_table(data):
        lister = _Lister(delta.own_options(data).overridden_by(storage))
        folder = paths.absolute(unquote(data.table_uri))
        return lister.listing({folder: [DataFile(folder)]}, {folder: data})
    lister = _Lister(data.options if isinstance(data, Location) and not storage else storage)
    given = data if isinstance(data, list | tuple) else [data]
    patterns = [paths.absolute(part) for part in given]
    with reading(joined(patterns, 2)):
        return lister.listing(lister.find(patterns), {})


class _Lister:
    def __init__(self, storage: StorageOptions) -> None:
        self._storage = storage
        self._trees: dict[bool, Tree] = {False: Disk(), True: Store(storage)}
        self._documents: list[str] = []
        self._uncommitted = 0

    def find(self, patterns: list[str]) -> dict[str, list[DataFile]]:
        """Each pattern's files and Delta tables, with their keys."""
        logs = {remote: CommitLogs(tree) for remote, tree in self._trees.items()}
        checked: set[str] = set()
        found: list[tuple[str, str]] = []
        roots = []
        for pattern in patterns:
            if _is_left_to_polars(pattern):
                found.append((pattern, pattern))
                continue
            finder = Finder(self._tree(pattern), self._documents)
            for path in finder.expand(pattern):
                table_formats.check_outside_tables(finder.tree, path, checked)
                if logs[in_store(path)].counts(path):
                    found.append((pattern, path))
                else:
                    self._uncommitted += 1
            roots.append(paths.parts(finder.root(pattern)))
        if not found:
            raise FileError(
                f"No file of {joined(patterns, 2)} counts: the folder's log says that they were "
                "never committed, or were replaced. Wait for the write to end, or write it again."
            )
        depth = len(list(takewhile(lambda names: len(set(names)) == 1, zip(*roots, strict=False))))
        keys = typed_keys(
            [() if _is_left_to_polars(path) else paths.parts(path)[depth:-1] for _, path in found]
        )
        by_pattern: dict[str, list[DataFile]] = {}
        for (pattern, path), own in zip(found, keys, strict=True):
            by_pattern.setdefault(pattern, []).append(DataFile(path, own, named=path == pattern))
        self._check_distinct([file for files in by_pattern.values() for file in files])
        return by_pattern

    def listing(self, found: dict[str, list[DataFile]], tables: dict[str, Any]) -> Listing:
        """``tables`` are Delta tables that are open already, by folder."""
        entries = [file for files in found.values() for file in files]
        logs = {
            file.path: delta.read_log(tables.get(file.path), file.path, self._storage)
            for file in entries
            if file.path in tables or self._is_folder(file.path)
        }
        files = [part for file in entries for part in _parts(file, logs.get(file.path))]
        pinned = self._pinned(files)
        sources = tuple(_version(pattern, own, pinned, logs) for pattern, own in found.items())
        notices = (
            *_skipped(self._documents),
            *_not_committed(self._uncommitted),
            *_likely_copies(entries),
        )
        return Listing(files, notices, sources, pinned, self._storage)

    def _tree(self, path: str) -> Tree:
        return self._trees[in_store(path)]

    def _is_folder(self, path: str) -> bool:
        return not _is_left_to_polars(path) and self._tree(path).is_folder(path)

    def _pinned(self, files: list[DataFile]) -> dict[str, Stamp]:
        own = [
            file.path
            for file in files
            if file.delta_version is None and not _is_left_to_polars(file.path)
        ]
        pinned = {}
        for path, stamp in zip(own, stamps(own, self._storage), strict=True):
            if stamp is None:
                raise FileError(
                    f"{path} is listed, but is not there: it was just removed, or vacuumed from "
                    "this version of its table. Fit again, or take a later version."
                )
            pinned[path] = stamp
        return pinned

    def _check_distinct(self, files: list[DataFile]) -> None:
        """Stores that address files by content link equal partitions to one file: no fault."""
        seen: dict[str, DataFile] = {}
        for file in files:
            first = seen.setdefault(self._tree(file.path).real(file.path), file)
            if first is not file and not (first.keys and file.keys and first.keys != file.keys):
                raise FileError(
                    f"{first.path} and {file.path} are one file, whose rows would count twice; "
                    "name it once, or remove the link."
                )


def _is_left_to_polars(path: str) -> bool:
    """Such as https://, which has no folders to list."""
    return is_url(path) and not in_store(path)


def _parts(whole: DataFile, log: delta.DeltaLog | None) -> list[DataFile]:
    if log is None:
        return [whole]
    if log.files is None:
        return [replace(whole, delta_version=log.version)]
    return [
        DataFile(path, {**whole.keys, **keys}, table_schema=log.schema) for path, keys in log.files
    ]


def _version(
    pattern: str,
    found: list[DataFile],
    pinned: Mapping[str, Stamp],
    logs: Mapping[str, delta.DeltaLog],
) -> SourceVersion:
    location = without_credentials(pattern)
    if _is_left_to_polars(pattern):
        return SourceVersion(location)
    each = [
        SourceVersion(file.path, log.size, str(log.version), log.file_count)
        if (log := logs.get(file.path))
        else SourceVersion(file.path, pinned[file.path].size, pinned[file.path].version, 1)
        for file in found
    ]
    if each[0].location == pattern:
        return replace(each[0], location=location)
    facts = sorted((one.location, one.size, one.version) for one in each)
    return SourceVersion(
        location,
        size=sum(one.size or 0 for one in each),
        version=hashlib.sha256(ascii(facts).encode()).hexdigest()[:16],
        files=sum(one.files or 0 for one in each),
    )


def _skipped(documents: list[str]) -> list[Notice]:
    names = list(dict.fromkeys(documents))
    text = f"Not read, as being no table: {counted(len(names), 'file')}."
    detail = f"Skipped: {joined(names, 5)}."  # The name of a file may hold an id.
    return [Notice("files_skipped", text, _detail=detail)] if names else []


def _not_committed(count: int) -> list[Notice]:
    text = (
        f"Not read: {counted(count, 'file')} that the folder's log shows to be unfinished or "
        "replaced."
    )
    return [Notice("files_not_committed", text)] if count else []


def _likely_copies(files: list[DataFile]) -> list[Notice]:
    seen: dict[str, str] = {}
    for path in (file.path for file in files if not file.named):
        if (first := seen.setdefault(without_suffixes(path), path)) != path:
            text = (
                "Two files whose names differ only in their endings are both read. If one is a "
                "copy, move it out of the folder."
            )
            return [Notice("similar_files", text, _detail=f"They are {first} and {path}.")]
    return []

"""Which files make a panel. Each file met is read, a known marker, or named in a message."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import PurePath
from typing import Any
from urllib.parse import unquote

import polars as pl

from fdid_polars.base.errors import FileError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import counted, joined
from fdid_polars.io import table_formats
from fdid_polars.io.formats import has_data_suffix, is_url, without_suffixes
from fdid_polars.io.hive import Key, typed_keys
from fdid_polars.io.reading import reading

_MARKER = re.compile(
    r"_temporary|_tmp.*|_logs|_spark_metadata|\.(spark|hive)-staging.*|\._.*|~\$.*|.*_\$folder\$|.*\.crc"
    r"|\.(git|svn|hg|dvc|ipynb_checkpoints|trash.*)|__macosx|__pycache__|thumbs\.db|desktop\.ini"
    r"|(readme|licen[cs]e|changelog|manifest)(\.(md|txt|rst))?",
    re.IGNORECASE,
)
_DOCUMENT = re.compile(
    r".*\.(md|rst|pdf|docx?|pptx?|html?|tex|png|jpe?g|svg|py|r|rmd|do|sql|sh|ipynb|ya?ml|toml|log)",
    re.IGNORECASE,
)
_SIDECAR = re.compile(
    r"_(success|failed|started|committed|manifest|(common_)?metadata).*|_.*\.txt|\.(?!part|\d).*",
    re.IGNORECASE,
)
"""Such as _SUCCESS or .DS_Store, unless it has the extension of a table."""
_FILE_URL = re.compile(r"^file:(//(localhost)?)?(?=/)")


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


@dataclass(frozen=True)
class Listing:
    files: list[DataFile]
    notices: tuple[Notice, ...]


def is_path(data: Any) -> bool:
    parts = data if isinstance(data, list | tuple) and data else [data]
    return table_formats.is_delta_object(data) or all(
        isinstance(part, str | os.PathLike) for part in parts
    )


def list_files(data: Any) -> Listing:
    if table_formats.is_delta_object(data):
        return Listing(_delta_files(data, DataFile(_local(data.table_uri))), ())
    patterns = [_local(part) for part in (data if isinstance(data, list | tuple) else [data])]
    finder = _Finder()
    with reading(joined(patterns, 2)):
        found = [file for pattern in patterns for file in finder.expand(pattern)]
        roots = [PurePath(_root(pattern)).parts for pattern in patterns]
        depth = len(list(takewhile(lambda names: len(set(names)) == 1, zip(*roots, strict=False))))
        keys = typed_keys([PurePath(file.path).parts[depth:-1] for file in found])
        found = [replace(file, keys=own) for file, own in zip(found, keys, strict=True)]
        _check_distinct(found)
        files = [part for file in found for part in _parts(file)]
    return Listing(files, (*_skipped(finder.documents), *_likely_copies(found)))


def _skipped(documents: list[str]) -> list[Notice]:
    names = list(dict.fromkeys(documents))
    text = f"Not read, as being no table: {counted(len(names), 'file')} ({joined(names, 5)})."
    return [Notice("files_skipped", text)] if names else []


def _likely_copies(files: list[DataFile]) -> list[Notice]:
    seen: dict[str, str] = {}
    for path in (file.path for file in files if not file.named):
        if (first := seen.setdefault(without_suffixes(path), path)) != path:
            text = f"Both {first} and {path} are read. If one is a copy, move it out of the folder."
            return [Notice("similar_files", text)]
    return []


@dataclass
class _Finder:
    documents: list[str] = field(default_factory=list)
    checked_folders: set[str] = field(default_factory=set)

    def expand(self, pattern: str) -> list[DataFile]:
        if is_url(pattern):
            return [DataFile(pattern)]
        if os.path.isfile(pattern):
            files = [DataFile(pattern)]
        elif os.path.isdir(pattern):
            files = [DataFile(path, named=False) for path in self._walk(pattern, (), False)]
            if not files:
                raise FileError(f"The folder {pattern} holds no data file; check the path.")
        else:
            files = [DataFile(path, named=False) for path in dict.fromkeys(self._glob(pattern))]
            if not files:
                raise FileError(f"There is no file {pattern}; check the path.")
        for file in files:
            table_formats.check_outside_tables(file.path, self.checked_folders)
        return files

    def _glob(self, pattern: str) -> Iterator[str]:
        root = _root(pattern)
        below = str(PurePath(pattern).relative_to(root))
        for match in sorted(glob.glob(below, root_dir=root, recursive=True)):
            path = str(PurePath(root, match))
            if not any(map(_MARKER.fullmatch, PurePath(match).parts)):
                # A file that a pattern picks is wanted, though its name starts with "_".
                hidden = os.path.isdir(path) and _is_hidden(os.path.basename(path))
                yield from self._visit(path, (), hidden)

    def _walk(self, folder: str, above: tuple[str, ...], hidden: bool) -> Iterator[str]:
        if table_formats.is_delta_table(folder):
            yield folder
            return
        table_formats.refuse_unread_table(folder)
        if (real := os.path.realpath(folder)) in above:
            raise FileError(f"{folder} links back to {real}, which holds it; remove the link.")
        for name in sorted(os.listdir(folder)):
            if not _MARKER.fullmatch(name):
                path = os.path.join(folder, name)
                yield from self._visit(path, (*above, real), hidden or _is_hidden(name))

    def _visit(self, path: str, above: tuple[str, ...], hidden: bool) -> Iterator[str]:
        name = os.path.basename(path)
        if os.path.isdir(path):
            yield from self._walk(path, above, hidden)
        elif _SIDECAR.fullmatch(name) and not has_data_suffix(name):
            return
        elif _DOCUMENT.fullmatch(name):
            self.documents.append(path)
        elif not os.path.isfile(path):
            raise FileError(f"{path} is a broken link, or no ordinary file; repair or remove it.")
        elif not hidden:
            yield path
        elif os.path.getsize(path) and not name.endswith(".json"):  # Flags, logs and manifests.
            raise FileError(
                f"{path} may be data, but a name that starts with '_' or '.' hides it. Rename it "
                "if it is part of the panel, and move it out of the folder if not."
            )


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_")) and "=" not in name


def _local(path: Any) -> str:
    text = os.fsdecode(path)
    if _FILE_URL.match(text):
        text = _FILE_URL.sub("", text)
        text = text if os.path.exists(text) or glob.glob(text) else unquote(text)
    if is_url(text):
        return text
    # pathlib keeps "..", which must not be cancelled against a link before it.
    return str(PurePath(os.getcwd(), os.path.expanduser(text)))


def _root(pattern: str) -> str:
    """The folder that the user gave. Only names below it are keys."""
    if os.path.isdir(pattern):
        return pattern
    parts = PurePath(pattern).parts[:-1]
    folders = (PurePath(*parts[:count]) for count in range(1, len(parts) + 1))
    plain = takewhile(lambda one: not glob.has_magic(one.name) or os.path.isdir(one), folders)
    return str([PurePath(), *plain][-1])


def _check_distinct(files: list[DataFile]) -> None:
    """Stores that address files by content link equal partitions to one file, which is no fault."""
    seen: dict[str, DataFile] = {}
    for file in files:
        first = seen.setdefault(os.path.realpath(file.path), file)
        if first is not file and not (first.keys and file.keys and first.keys != file.keys):
            raise FileError(
                f"{first.path} and {file.path} are one file, whose rows would count twice; "
                "name it once, or remove the link."
            )


def _parts(file: DataFile) -> list[DataFile]:
    if not os.path.isdir(file.path):
        return [file]
    return _delta_files(table_formats.open_delta(file.path), file)


def _delta_files(table: Any, whole: DataFile) -> list[DataFile]:
    log = table_formats.read_delta_log(table)
    if log.files is None:
        return [replace(whole, delta_version=log.version)]
    return [
        DataFile(_local(path), {**whole.keys, **keys}, table_schema=log.schema)
        for path, keys in log.files
    ]

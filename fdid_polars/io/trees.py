"""The few questions that a listing asks, answered by a disk or by an object store."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Protocol, TypeVar

from fdid_polars.base.errors import AccessError
from fdid_polars.base.files import Location, read_bytes
from fdid_polars.base.storage_options import StorageOptions
from fdid_polars.base.store_clients import connect, in_store
from fdid_polars.base.store_failures import asking_store
from fdid_polars.io import paths

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")
_REQUESTS_AT_ONCE = 12
_VERSION_MARKS = ("VersionId", "generation", "ETag", "etag", "Last-Modified")
"""As pyarrow names them for the three stores, the most exact first."""


@dataclass(frozen=True)
class Stamp:
    """What tells one version of a file from another."""

    size: int
    version: str
    identity: tuple[Any, ...] = ()
    """Further signs of a change, which mean nothing on another machine or day."""


class Tree(Protocol):
    def is_file(self, path: str) -> bool: ...

    def is_folder(self, path: str) -> bool: ...

    def names(self, folder: str) -> list[str]:
        """What the folder holds, in order."""

    def list_all_below(self, folder: str) -> None:
        """A hint that all of this folder will be asked about."""

    def size(self, path: str) -> int: ...

    def real(self, path: str) -> str:
        """The path with its links followed."""

    def read(self, path: str) -> bytes: ...

    def stamp(self, path: str) -> Stamp | None:
        """The file as it is now; None if it is gone."""


def tree_for(path: str, options: StorageOptions) -> Tree:
    return Store(options) if in_store(path) else Disk()


def stamps(files: list[str], options: StorageOptions) -> list[Stamp | None]:
    def stamp(path: str) -> Stamp | None:
        return tree_for(path, options).stamp(path)

    return at_once(stamp, files) if any(map(in_store, files)) else list(map(stamp, files))


def at_once(request: Callable[[_Item], _Answer], items: Iterable[_Item]) -> list[_Answer]:
    """A store is slow to answer, but answers many requests together."""
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        return list(pool.map(request, items))


def if_allowed() -> suppress:
    """For a look around a file: one may have the right to read it, and not to list its folder."""
    return suppress(PermissionError, AccessError)


class Disk:
    def is_file(self, path: str) -> bool:
        return os.path.isfile(path)

    def is_folder(self, path: str) -> bool:
        return os.path.isdir(path)

    def names(self, folder: str) -> list[str]:
        return sorted(os.listdir(folder))

    def list_all_below(self, folder: str) -> None:
        """A disk answers each question quickly."""

    def size(self, path: str) -> int:
        return os.path.getsize(path)

    def real(self, path: str) -> str:
        return os.path.realpath(path)

    def read(self, path: str) -> bytes:
        return read_bytes(path)

    def stamp(self, path: str) -> Stamp | None:
        try:
            facts = os.stat(path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        seconds, nanoseconds = divmod(facts.st_mtime_ns, 10**9)
        modified = f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}.{nanoseconds:09}Z"
        # A copy may keep the size and the time of modification, but not these.
        return Stamp(facts.st_size, modified, (facts.st_ino, facts.st_ctime_ns))


@dataclass
class Store:
    """It remembers what it has listed, so that all answers come from one look at a folder."""

    options: StorageOptions
    _folders: dict[str, dict[str, int | None]] = field(default_factory=dict)
    """Each listed folder's names, with the size of a file, or None for a folder."""
    _listed_whole: set[str] = field(default_factory=set)

    def is_file(self, path: str) -> bool:
        return self._entry(path).get(paths.name_of(path)) is not None

    def is_folder(self, path: str) -> bool:
        return None in self._entry(path).values()

    def names(self, folder: str) -> list[str]:
        if folder not in self._folders:
            self._list(folder, recursive=False)
        return sorted(self._folders[folder])

    def list_all_below(self, folder: str) -> None:
        if self._listed_whole.isdisjoint([folder, *paths.parents(folder)]):
            self._list(folder, recursive=True)
            self._listed_whole.add(folder)

    def size(self, path: str) -> int:
        return self._entry(path)[paths.name_of(path)] or 0

    def real(self, path: str) -> str:
        return path

    def read(self, path: str) -> bytes:
        return read_bytes(Location(path, self.options))

    def stamp(self, path: str) -> Stamp | None:
        with self.asking(path) as (store, key):
            try:
                with store.open_input_file(key) as file:
                    size, facts = file.size(), file.metadata()
            except FileNotFoundError:
                return None
        marks = [facts.get(name, b"").decode().strip('"') for name in _VERSION_MARKS]
        return Stamp(
            size, next((mark for mark in marks if mark not in ("", "null")), ""), (*marks,)
        )

    @contextmanager
    def asking(self, url: str) -> Iterator[tuple[Any, str]]:
        """pyarrow's file system, and the URL's path in it."""
        with asking_store(f"read {url}", self.options):
            yield connect(url, self.options)

    def _entry(self, path: str) -> dict[str, int | None]:
        """The path's name with its size, as in a folder's listing; empty if there is none."""
        from pyarrow.fs import FileType

        folder, _, name = path.rpartition("/")
        if (listed := self._folders.get(folder)) is not None:
            return {name: listed[name]} if name in listed else {}
        with self.asking(path) as (store, key):
            found = store.get_file_info(key)
        if found.type == FileType.NotFound:
            return {}
        # Some writers mark a folder with an empty object of its name.
        is_folder = found.type == FileType.Directory or (not found.size and self.names(path))
        return {name: None if is_folder else found.size}

    def _list(self, folder: str, recursive: bool) -> None:
        from pyarrow.fs import FileSelector

        with self.asking(folder) as (store, key):
            found = store.get_file_info(FileSelector(key, True, recursive))
        listed: dict[str, dict[str, int | None]] = {folder: {}}
        for one in found:
            *between, name = one.path.removeprefix(key).strip("/").split("/")
            above = folder
            for step in between:
                listed.setdefault(above, {})[step] = None
                above = paths.join(above, step)
            if not one.is_file:
                listed.setdefault(above, {})[name] = None
            elif name:
                listed.setdefault(above, {}).setdefault(name, one.size)
        self._folders |= listed

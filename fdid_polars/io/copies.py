"""Objects of a store, fetched once to a private folder on disk for as long as a fit runs.

A fit may pass over its rows several times, and most formats can be read only from disk. Of a
Parquet file, only the columns used are fetched, into a file with holes where the others were.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from fdid_polars.base.errors import FileError, OutageError
from fdid_polars.base.log import logged
from fdid_polars.base.phrases import argument
from fdid_polars.base.storage_options import StorageOptions
from fdid_polars.io import paths
from fdid_polars.io.headers import folded
from fdid_polars.io.scratch import Scratch
from fdid_polars.io.trees import Store, at_once

_REQUEST_BYTES = 1 << 23
_SMALL_BYTES = 1 << 18
"""Fetching this much costs less than a further request."""
_PARQUET_MARK = b"PAR1"
_PARQUET_TAIL = 8
"""The length of the footer, and the mark."""


@dataclass(frozen=True)
class Copy:
    """Opens as the file on disk, and prints as the object's URL."""

    url: str
    file: str

    def __fspath__(self) -> str:
        return self.file

    def __str__(self) -> str:
        return self.url


class Copies:
    def __init__(
        self, urls: Sequence[str], columns: Collection[str], storage: StorageOptions, at: str | None
    ) -> None:
        self._store, self._columns = Store(storage), {folded(name) for name in columns}
        self._lock = threading.Lock()
        self._users, self._are_fetched = 0, False
        self._folder = Scratch(at)
        # Some readers go by the end of the name.
        self.by_url = {
            url: Copy(url, os.path.join(self._folder.path, f"{number}-{paths.name_of(url)[-50:]}"))
            for number, url in enumerate(urls)
        }

    @contextmanager
    def held(self, keep: bool = False) -> Iterator[None]:
        """The files exist within this block, and the last one to leave it removes them.

        With ``keep`` they stay for the next block, unless this one fails.
        """
        is_kept = False
        try:
            with self._lock:
                self._users += 1
                if not self._are_fetched:
                    self._fetch()
            yield
            is_kept = keep
        finally:
            with self._lock:
                self._users -= 1
                if not (self._users or is_kept):
                    self._discard()

    def _fetch(self) -> None:
        with logged("Fetching", "bytes") as step, self._writing():
            self._folder.make()
            planned = at_once(self._start, self.by_url.values())
            requests = [request for own in planned for request in own]
            step.count = sum(at_once(lambda one: len(self._carry_out(one)), requests))
        self._are_fetched = True

    def _discard(self) -> None:
        self._are_fetched = False
        self._folder.remove()

    def _start(self, copy: Copy) -> list[_Request]:
        """Make the file, and say which of its bytes are still to be fetched."""
        with self._store.asking(copy.url) as (store, key):
            remote = store.open_input_file(key)
        with open(copy, "wb") as file:
            file.truncate(size := remote.size())
        spans = None if size < _SMALL_BYTES else self._parquet_spans(copy, remote)
        return [
            _Request(copy, remote, span[start : start + _REQUEST_BYTES])
            for span in spans or [range(size)]
            for start in range(0, len(span), _REQUEST_BYTES)
        ]

    def _parquet_spans(self, copy: Copy, remote: Any) -> list[range] | None:
        """Fetch the footer, which says where the columns are. None for another format."""
        from pyarrow import ArrowException, parquet

        end = remote.size() - _PARQUET_TAIL
        tail = self._carry_out(_Request(copy, remote, range(end, remote.size())))
        footer = range(end - int.from_bytes(tail[:4], "little"), end)
        if not tail.endswith(_PARQUET_MARK) or footer.start < 0:
            return None
        self._carry_out(_Request(copy, remote, footer))
        try:
            layout = parquet.read_metadata(copy.file)
        except (ArrowException, OSError):
            return None  # The reader will say what is wrong.
        used, columns_end = [range(len(_PARQUET_MARK))], 0
        for group in map(layout.row_group, range(layout.num_row_groups)):
            for chunk in map(group.column, range(group.num_columns)):
                start = chunk.dictionary_page_offset or chunk.data_page_offset
                columns_end = max(columns_end, start + chunk.total_compressed_size)
                name = folded(chunk.path_in_schema)
                if not self._columns.isdisjoint([name, name.partition(".")[0]]):
                    used.append(range(start, start + chunk.total_compressed_size))
        indexes = range(columns_end, footer.start)
        return _merged([*used, indexes])

    def _carry_out(self, request: _Request) -> bytes:
        with self._store.asking(request.copy.url):
            content = bytes(request.remote.read_at(len(request.span), request.span.start))
        if len(content) != len(request.span):
            raise OutageError(f"The store sent only a part of {request.copy}. Try again.")
        with open(request.copy, "r+b") as file:
            file.seek(request.span.start)
            file.write(content)
        return content

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise FileError(
                f"Cannot fetch the files to {self._folder.parent}: "
                f"{error.strerror or error}. Name a folder with room in {argument('spill_dir')}."
            ) from error


@dataclass(frozen=True)
class _Request:
    copy: Copy
    remote: Any
    span: range


def _merged(spans: list[range]) -> list[range]:
    merged: list[range] = []
    for span in sorted(spans, key=lambda span: span.start):
        if merged and span.start - merged[-1].stop < _SMALL_BYTES:
            merged[-1] = range(merged[-1].start, max(span.stop, merged[-1].stop))
        else:
            merged.append(span)
    return merged

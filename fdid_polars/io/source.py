"""Any supported source as one LazyFrame that holds just the columns used, under private names."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from fdid_polars.base.log import logged
from fdid_polars.base.notices import Notice
from fdid_polars.base.provenance import SourceVersion
from fdid_polars.base.redaction import HIDDEN
from fdid_polars.base.store_clients import in_store
from fdid_polars.io.cells import Place
from fdid_polars.io.copies import Copies
from fdid_polars.io.extension_types import with_plain_types
from fdid_polars.io.files import OpenFile, ReadOptions, find_row, open_file
from fdid_polars.io.formats import COLUMNAR, columnar_format
from fdid_polars.io.in_memory import open_table
from fdid_polars.io.listing import DataFile, Listing, is_path, list_files
from fdid_polars.io.origin import Origin
from fdid_polars.io.reading import collect, reading
from fdid_polars.io.schemas import common_schema, conform
from fdid_polars.io.scratch import has_room
from fdid_polars.io.trees import Store, at_once

__all__ = ["Piece", "ReadOptions", "Source", "column_names", "is_path", "open_source"]


@dataclass(frozen=True)
class Piece:
    """A file, or a range of its rows, that any machine can scan."""

    file: DataFile
    roles: Mapping[str, str]
    options: ReadOptions
    schema: pl.Schema
    start: int = 0
    rows: int | None = None

    @contextmanager
    def scanned(self) -> Iterator[pl.LazyFrame]:
        copies = _copies([self.file], self.roles, self.options)
        with copies.held() if copies else nullcontext():
            (opened,) = _open_files([self.file], self.roles, self.options, copies)
            frame = conform(opened, self.schema)
            yield frame if self.rows is None else frame.slice(self.start, self.rows)


@dataclass(frozen=True)
class Source:
    frame: pl.LazyFrame
    origin: Origin
    untyped: bool = False
    """Columns are text because the format has no types."""
    semicolons: bool = False
    """Fields are separated by semicolons, which suggests decimal commas."""
    notices: tuple[Notice, ...] = ()
    files: tuple[tuple[Piece, OpenFile], ...] = ()

    def pieces(self, rows: int) -> list[Piece]:
        """The files, with Parquet and Arrow cut into ranges of this many rows."""
        pieces = []
        for piece, opened in self.files:
            if opened.format not in COLUMNAR:
                pieces.append(piece)
                continue
            count = collect(opened.frame.select(pl.len())).item()
            starts = range(0, max(count, 1), rows)
            pieces += [replace(piece, start=at, rows=min(rows, count - at)) for at in starts]
        return pieces

    def columnar_files(self) -> list[pl.LazyFrame]:
        """Each file's frame, if all can be read in part; else none."""
        if any(one.format not in COLUMNAR for _, one in self.files):
            return []
        return [conform(opened, piece.schema) for piece, opened in self.files]

    def windows(self, rows: int) -> Iterator[pl.LazyFrame]:
        """The frame in parts of this many rows, where a part can be read without the rest."""
        if not (frames := self.columnar_files()):
            yield self.frame
            return
        parts: list[pl.LazyFrame] = []
        room = rows
        for frame, (_, opened) in zip(frames, self.files, strict=True):
            at, count = 0, collect(opened.frame.select(pl.len())).item()
            while count - at > room:
                yield pl.concat([*parts, frame.slice(at, room)])
                parts, at, room = [], at + room, rows
            parts.append(frame.slice(at, count - at) if at else frame)
            room -= count - at
        yield pl.concat(parts)

    def locate(self, role: str, text: str) -> Place | None:
        """The file and row of the first cell with this text."""
        for _, opened in self.files:
            if (row := opened.find_row(role, text)) is not None:
                return Place(row, opened.path)
        row = None if self.files else find_row(self.frame, role, text)
        return None if row is None else Place(row)


def open_source(data: Any, roles: Mapping[str, str], options: ReadOptions) -> Source:
    """Read its frame within ``with source.origin.unchanged()``."""
    if not is_path(data):
        with reading():
            frame, origin = open_table(data, roles)
            return Source(with_plain_types(frame), origin)
    with logged("Listing", "files") as step:
        listing = list_files(data, options.storage)
        step.count = len(listing.files)
    options = replace(options, storage=listing.storage)
    files = _with_formats(listing, options)
    copies = _copies(files, roles, options)
    with copies.held(keep=True) if copies else nullcontext():
        opened = _open_files(files, roles, options, copies)
        schema = common_schema(opened, roles)
    frames = [conform(file, schema) for file in opened]
    pieces = [Piece(file, roles, options, schema) for file in files]
    first_of_kind = {one.code: one for file in reversed(opened) for one in file.notices}
    sources = tuple(_without_ids(source, roles) for source in listing.sources)
    return Source(
        frames[0] if len(frames) == 1 else pl.concat(frames),
        Origin(sources, listing.stamps, listing.storage, copies),
        untyped=any(file.untyped for file in opened),
        semicolons=any(file.semicolons for file in opened),
        notices=(*listing.notices, *first_of_kind.values()),
        files=tuple(zip(pieces, opened, strict=True)),
    )


def column_names(data: Any) -> list[str]:
    """The header of the first file that a path names."""
    listing = list_files(data, ReadOptions().storage)
    first, options = listing.files[:1], ReadOptions(storage=listing.storage)
    copies = _copies(first, {}, options)
    with copies.held() if copies else nullcontext():
        return _open_files(first, {}, options, copies)[0].header


def _with_formats(listing: Listing, options: ReadOptions) -> list[DataFile]:
    """Mark the objects to scan in place: all that allow it, on workers or for want of room."""
    size = sum(stamp.size for path, stamp in listing.stamps.items() if in_store(path))
    if not size or (not options.on_workers and has_room(size, options.spill_dir)):
        return listing.files

    def marked(file: DataFile) -> DataFile:
        if not _needs_copy(file):
            return file
        with Store(options.storage).asking(file.path) as (store, key):
            start = store.open_input_file(key).read(8)
        return replace(file, scanned_as=columnar_format(start))

    return at_once(marked, listing.files)


def _needs_copy(file: DataFile) -> bool:
    return in_store(file.path) and file.scanned_as is None and file.delta_version is None


def _copies(files: list[DataFile], roles: Mapping[str, str], options: ReadOptions) -> Copies | None:
    urls = [file.path for file in files if _needs_copy(file)]
    return Copies(urls, list(roles.values()), options.storage, options.spill_dir) if urls else None


def _open_files(
    files: list[DataFile], roles: Mapping[str, str], options: ReadOptions, copies: Copies | None
) -> list[OpenFile]:
    def opened(file: DataFile) -> OpenFile:
        return open_file(file, roles, options, copies.by_url.get(file.path) if copies else None)

    asks_store = len(files) > 1 and any(file.scanned_as for file in files)
    return at_once(opened, files) if asks_store else list(map(opened, files))


def _without_ids(source: SourceVersion, roles: Mapping[str, str]) -> SourceVersion:
    """A path such as ``person=17/part.csv`` would carry an id into the saved study."""
    location = source.location
    for name in (roles[role] for role in ("unit", "cluster") if role in roles):
        key = rf"(?i)(?<=[/\\])({re.escape(name)}=)[^/\\*]+"
        location = re.sub(key, rf"\1{HIDDEN}", location)
    return replace(source, location=location)

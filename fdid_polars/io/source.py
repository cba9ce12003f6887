"""Any supported source as one LazyFrame that holds just the columns used, under private names."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from fdid_polars.base.notices import Notice
from fdid_polars.io.cells import Place
from fdid_polars.io.extension_types import with_plain_types
from fdid_polars.io.files import OpenFile, ReadOptions, find_row, open_file
from fdid_polars.io.in_memory import scan_table
from fdid_polars.io.listing import DataFile, is_path, list_files
from fdid_polars.io.origin import Origin
from fdid_polars.io.reading import collect, reading
from fdid_polars.io.schemas import common_schema, conform

__all__ = ["Piece", "ReadOptions", "Source", "column_names", "is_path", "open_source"]

_SLICEABLE = ("parquet", "arrow")


@dataclass(frozen=True)
class Piece:
    """A file, or a range of its rows, that any machine can scan."""

    file: DataFile
    roles: Mapping[str, str]
    options: ReadOptions
    schema: pl.Schema
    start: int = 0
    rows: int | None = None

    def scan(self) -> pl.LazyFrame:
        frame = conform(open_file(self.file, self.roles, self.options), self.schema)
        return frame if self.rows is None else frame.slice(self.start, self.rows)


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
            if opened.format not in _SLICEABLE:
                pieces.append(piece)
                continue
            count = collect(opened.frame.select(pl.len())).item()
            starts = range(0, max(count, 1), rows)
            pieces += [replace(piece, start=at, rows=min(rows, count - at)) for at in starts]
        return pieces

    def columnar_files(self) -> list[pl.LazyFrame]:
        """Each file's frame, if all can be read in part; else none."""
        if any(one.format not in _SLICEABLE for _, one in self.files):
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
    if not is_path(data):
        with reading():
            return Source(with_plain_types(scan_table(data, roles)), Origin.of_table(data))
    listing = list_files(data)
    opened = [open_file(file, roles, options) for file in listing.files]
    schema = common_schema(opened, roles)
    frames = [conform(file, schema) for file in opened]
    pieces = [Piece(file, roles, options, schema) for file in listing.files]
    first_of_kind = {one.code: one for file in reversed(opened) for one in file.notices}
    return Source(
        frames[0] if len(frames) == 1 else pl.concat(frames),
        Origin(()),
        untyped=any(file.untyped for file in opened),
        semicolons=any(file.semicolons for file in opened),
        notices=(*listing.notices, *first_of_kind.values()),
        files=tuple(zip(pieces, opened, strict=True)),
    )


def column_names(data: Any) -> list[str]:
    """The header of the first file that a path names."""
    return open_file(list_files(data).files[0], {}, ReadOptions()).header

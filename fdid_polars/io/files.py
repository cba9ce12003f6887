"""One file of any format, as a plan that holds the columns used under their private names."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import polars as pl

from fdid_polars.base.errors import AccessError, FdidError, OutageError, spelled
from fdid_polars.base.files import PathLike, is_url
from fdid_polars.base.notices import Notice
from fdid_polars.base.storage_options import StorageOptions
from fdid_polars.io.copies import Copy
from fdid_polars.io.delimited import Delimited, open_delimited
from fdid_polars.io.delta import scan_whole
from fdid_polars.io.extension_types import with_plain_types
from fdid_polars.io.formats import file_format, scan_typed, scan_url, url_format
from fdid_polars.io.headers import by_position, column_positions
from fdid_polars.io.listing import DataFile
from fdid_polars.io.reading import collect, reading
from fdid_polars.io.spreadsheet import Sheet, read_sheet
from fdid_polars.io.stata import scan_statistical, zero_as_never


@dataclass(frozen=True)
class ReadOptions:
    """How to reach files, and to read those that do not say how they are written."""

    encoding: str | None = None
    sheet: str | None = None
    storage: StorageOptions = field(default_factory=StorageOptions)
    spill_dir: str | None = None
    on_workers: bool = False
    """Other machines read the rows, so this one should fetch as few as it can."""


@dataclass(frozen=True, eq=False)
class OpenFile:
    path: str
    format: str
    header: list[str]
    frame: pl.LazyFrame
    find_row: Callable[[str, str], int | None]
    """The first row in which a role's column holds a text."""
    semicolons: bool = False
    notices: tuple[Notice, ...] = ()

    @property
    def untyped(self) -> bool:
        return self.format in ("text", "sheet")

    @cached_property
    def schema(self) -> pl.Schema:
        return self.frame.collect_schema()


def open_file(
    file: DataFile, roles: Mapping[str, str], options: ReadOptions, copy: Copy | None = None
) -> OpenFile:
    """A role is absent only where the format leaves out a column that is null throughout."""
    names = list(file.keys)
    keyed = column_positions(names, roles, file.path, optional=roles)
    try:
        with reading(file.path, storage=options.storage):
            opened = _open(file, copy or file.path, roles, keyed, options)
            own = opened.schema
    except FdidError as error:
        if file.named or isinstance(error, OutageError | AccessError):
            raise
        hint = "If that file is no part of the panel, move it away, or name the others by a glob."
        raise type(error)(f"{spelled(error)} {hint}") from error
    keys = {role: file.keys[names[place]] for role, place in keyed.items() if role not in own}
    if not keys:
        return opened
    literals = {role: pl.lit(key.value, key.dtype) for role, key in keys.items()}
    frame = opened.frame.with_columns(**literals)
    frame = frame.select(role for role in roles if role in own or role in keys)
    return replace(opened, frame=frame.cast(pl.String) if opened.untyped else frame)


def find_row(frame: pl.LazyFrame, role: str, text: str) -> int | None:
    if role not in frame.collect_schema():
        return None
    found = (pl.col(role).cast(pl.String).fill_null("") == text).arg_true().min()
    row: int | None = collect(frame.select(found)).item()
    return None if row is None else row + 1


def _open(
    file: DataFile,
    content: PathLike,
    roles: Mapping[str, str],
    keyed: Collection[str],
    options: ReadOptions,
) -> OpenFile:
    """``content`` is the file's own path, or its copy on disk."""
    path, is_remote = file.path, is_url(os.fspath(content))
    wanted = [name for role, name in roles.items() if role not in keyed]
    if file.delta_version is not None:
        kind, frame = "delta", scan_whole(path, file.delta_version, options.storage)
    elif is_remote:
        kind = file.scanned_as or url_format(path)
        frame = scan_url(path, kind, options.storage)
    elif (kind := file_format(content)) == "text":
        text = open_delimited(content, wanted, options.encoding)
        return _open_cells(path, kind, text, roles, keyed)
    elif kind == "sheet":
        return _open_cells(path, kind, read_sheet(content, wanted, options.sheet), roles, keyed)
    else:
        frame = scan_statistical(content) if kind == "readstat" else scan_typed(content, kind)
    if file.table_schema is not None:
        frame = _as_declared(frame, file.table_schema, file.keys, path)
    header = frame.collect_schema().names()
    optional = roles if kind in ("ndjson", "json") and not is_remote else keyed
    positions = column_positions(header, roles, path, optional)
    if roles and not positions:
        column_positions(header, roles, path, keyed)
    frame, notices = with_plain_types(by_position(frame, positions)), tuple[Notice, ...]()
    if kind == "readstat":
        frame, notices = zero_as_never(frame, roles)
    return OpenFile(path, kind, header, frame, partial(find_row, frame), notices=notices)


def _open_cells(
    path: str, kind: str, cells: Delimited | Sheet, roles: Mapping[str, str], keyed: Collection[str]
) -> OpenFile:
    positions = column_positions(cells.header, roles, path, keyed)
    used = sorted(set(positions.values()))
    frame = cells.scan(used) if used else pl.LazyFrame()
    frame = frame.select(**{role: pl.col(str(place)) for role, place in positions.items()})

    def find(role: str, text: str) -> int | None:
        for number, row in cells.rows() if role in positions else ():
            if len(row) > used[-1] and row[positions[role]] == text and any(row[at] for at in used):
                return number
        return None

    semicolons = isinstance(cells, Delimited) and cells.separator == ";"
    return OpenFile(path, kind, cells.header, frame, find, semicolons, cells.notices)


def _as_declared(
    frame: pl.LazyFrame, declared: pl.Schema, keys: Collection[str], path: str
) -> pl.LazyFrame:
    """A table's file under the table's names and types. A column that it lacks is null."""
    names = {name: name for name in declared if name not in keys}
    places = column_positions(frame.collect_schema().names(), names, path, optional=names)
    columns = {name: pl.nth(places[name]) if name in places else pl.lit(None) for name in names}
    # with_columns first, so that the nulls have the length of the file.
    return frame.with_columns(
        (column if declared[name].is_nested() else column.cast(declared[name])).alias(name)
        for name, column in columns.items()
    ).select(pl.selectors.by_name(*names))

"""Any supported source as one LazyFrame that holds just the columns used, under private names."""

from __future__ import annotations

import glob
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from fdid_polars.base.errors import (
    ArgumentError,
    FileError,
    PanelError,
    import_extra,
    missing_column,
)
from fdid_polars.base.notices import Notice
from fdid_polars.io.delimited import open_delimited, without_blank_rows
from fdid_polars.io.reading import collect, reading
from fdid_polars.io.spreadsheet import read_sheet

_FORMATS = {
    **dict.fromkeys((".parquet", ".pq", ".parq"), "parquet"),
    **dict.fromkeys((".arrow", ".ipc", ".feather", ".arrows"), "arrow"),
    **dict.fromkeys((".ndjson", ".jsonl"), "ndjson"),
    **dict.fromkeys((".dta", ".sav", ".zsav", ".sas7bdat", ".xpt"), "readstat"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".xlsb", ".ods"), "sheet"),
    **dict.fromkeys((".csv", ".tsv"), "text"),
}
_COMPRESSED = (".gz", ".bz2", ".xz")


@dataclass(frozen=True)
class ReadOptions:
    """Settings for files that do not say how they are written."""

    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Piece:
    """A file, or a range of its rows, that any machine can scan."""

    path: str
    roles: Mapping[str, str]
    options: ReadOptions
    schema: pl.Schema
    start: int = 0
    rows: int | None = None

    def scan(self) -> pl.LazyFrame:
        frame = open_file(self.path, self.roles, self.options).frame
        frame = frame if self.rows is None else frame.slice(self.start, self.rows)
        return frame.cast(self.schema)


@dataclass(frozen=True)
class Source:
    frame: pl.LazyFrame
    untyped: bool = False
    """Every column is text because the format has no types."""
    semicolons: bool = False
    """Fields are separated by semicolons, which suggests decimal commas."""
    notices: tuple[Notice, ...] = ()
    files: tuple[Piece, ...] = ()

    def pieces(self, rows: int) -> list[Piece]:
        """The files, with Parquet and Arrow cut into ranges of this many rows."""
        pieces = []
        for file in self.files:
            if file_format(file.path) not in ("parquet", "arrow"):
                pieces.append(file)
                continue
            count = collect(file.scan().select(pl.len())).item()
            starts = range(0, max(count, 1), rows)
            pieces += [replace(file, start=at, rows=min(rows, count - at)) for at in starts]
        return pieces

    def locate(self, role: str, text: str) -> str | None:
        """The file and row of the first cell with this text, for files that people edit."""
        return None


def open_source(data: Any, roles: Mapping[str, str], options: ReadOptions) -> Source:
    if is_path(data):
        files = [file if "://" in file else os.path.abspath(file) for file in list_files(data)]
        source = open_files(files, roles, options)
        schema = source.frame.collect_schema()
        return replace(source, files=tuple(Piece(file, roles, options, schema) for file in files))
    with reading():
        return Source(_select(_in_memory(data, list(roles.values())), roles, "the data"))


def is_path(data: Any) -> bool:
    parts = data if isinstance(data, list | tuple) and data else [data]
    return all(isinstance(part, str | os.PathLike) for part in parts)


def list_files(data: Any) -> list[str]:
    parts = data if isinstance(data, list | tuple) else [data]
    return [file for part in parts for file in _expand(os.path.expanduser(os.fspath(part)))]


def open_files(files: Sequence[str], roles: Mapping[str, str], options: ReadOptions) -> Source:
    sources = [open_file(file, roles, options) for file in files]
    if len(sources) == 1:
        return sources[0]
    # Yearly files drift: columns come and go, and integers widen.
    with reading("these files as one table"):
        frame = pl.concat([source.frame for source in sources], how="vertical_relaxed")
        frame.collect_schema()
    return Source(
        frame,
        untyped=any(source.untyped for source in sources),
        semicolons=any(source.semicolons for source in sources),
    )


def open_file(file: str, roles: Mapping[str, str], options: ReadOptions) -> Source:
    wanted = list(roles.values())
    with reading(file):
        kind = file_format(file)
        if kind == "text":
            text = open_delimited(Path(file), wanted, options.encoding)
            positions = column_positions(text.header, roles, file)
            frame = text.scan(sorted(set(positions.values())))
            return Source(_by_position(frame, positions), True, text.separator == ";")
        if kind == "sheet":
            header, cells = read_sheet(Path(file), wanted, options.sheet)
            used = _by_position(cells.lazy(), column_positions(header, roles, file))
            return Source(without_blank_rows(used.collect()).lazy(), untyped=True)
        return Source(_select(_scan_typed(file, kind), roles, file))


def column_names(file: str, options: ReadOptions) -> list[str]:
    with reading(file):
        kind = file_format(file)
        if kind == "text":
            return open_delimited(Path(file), [], options.encoding).header
        if kind == "sheet":
            return read_sheet(Path(file), [], options.sheet)[0]
        return _scan_typed(file, kind).collect_schema().names()


def file_format(file: str) -> str:
    if "://" in file:
        return _FORMATS.get(_suffix(file), "parquet")
    with open(file, "rb") as handle:
        magic = handle.read(6)
    if not magic:
        raise FileError(f"{file} is empty; give a file with a header and rows.")
    if magic.startswith(b"PAR1"):
        return "parquet"
    return "arrow" if magic == b"ARROW1" else _FORMATS.get(_suffix(file), "text")


def _suffix(file: str) -> str:
    path = Path(file.lower())
    return path.with_suffix("").suffix if path.suffix in _COMPRESSED else path.suffix


def _expand(pattern: str) -> list[str]:
    if "://" in pattern or os.path.isfile(pattern):
        return [pattern]
    if os.path.isdir(pattern):
        files = [
            str(path)
            for path in sorted(Path(pattern).rglob("*"))
            if path.is_file()
            and _suffix(path.name) in _FORMATS
            and not any(part[0] in "._" for part in path.relative_to(pattern).parts)
        ]
        if not files:
            raise FileError(f"The folder {pattern} holds no data file; name the files by a glob.")
        return files
    files = sorted(filter(os.path.isfile, glob.glob(pattern, recursive=True)))
    if not files:
        raise FileError(f"There is no file {pattern}; check the path.")
    return files


def _scan_typed(file: str, kind: str) -> pl.LazyFrame:
    remote = "://" in file
    hive = any("=" in part for part in Path(file).parent.parts) or None
    if kind == "parquet":
        return pl.scan_parquet(file, glob=remote, hive_partitioning=hive)
    if kind == "ndjson":
        return pl.scan_ndjson(file if remote else glob.escape(file), infer_schema_length=None)
    if kind == "arrow":
        if not remote:
            with open(file, "rb") as handle:
                if handle.read(4) == b"\xff\xff\xff\xff":
                    return pl.read_ipc_stream(file).lazy()
        return pl.scan_ipc(file, glob=remote, hive_partitioning=hive)
    readstat = import_extra("polars_readstat", "readstat", "Reading Stata, SPSS or SAS files")
    with reading(file, ValueError):
        frame: pl.LazyFrame = readstat.scan_readstat(
            file, missing_string_as_null=True, preserve_order=True
        )
        frame.collect_schema()
    return frame


def _in_memory(data: Any, wanted: list[str]) -> pl.LazyFrame:
    if isinstance(data, pl.LazyFrame | pl.DataFrame):
        return data.lazy()
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(data, pandas.DataFrame):
        return _from_pandas(data, wanted).lazy()
    datasets = sys.modules.get("pyarrow.dataset")
    if datasets is not None and isinstance(data, datasets.Dataset):
        return pl.scan_pyarrow_dataset(data)
    if hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__"):
        # A stream can be read once, and some designs read twice.
        return pl.DataFrame(data).lazy()
    raise ArgumentError(
        f"Cannot read a panel from a {type(data).__name__}; pass a polars, pandas, Arrow or Spark "
        "table, a path or a glob."
    )


def _from_pandas(data: Any, wanted: list[str]) -> pl.DataFrame:
    levels = [name for name in data.index.names if name in wanted and name not in data.columns]
    table = data.reset_index(level=levels) if levels else data
    header = [str(name) for name in table.columns]
    columns = {}
    for name, position in column_positions(
        header, {name: name for name in wanted}, "the data"
    ).items():
        column = table.iloc[:, position]
        if str(column.dtype).startswith("period"):
            column = column.dt.to_timestamp()
        try:
            columns[name] = pl.from_pandas(column)
        except (TypeError, ValueError):  # Numbers mixed with words.
            columns[name] = pl.from_pandas(column.astype("string"))
    return pl.DataFrame(columns)


def column_positions(header: Sequence[str], roles: Mapping[str, str], where: str) -> dict[str, int]:
    for name in roles.values():
        if name not in header:
            raise missing_column(name, header, where)
        if header.count(name) > 1:
            raise PanelError(f"Two columns of {where} are named {name!r}; rename one.")
    return {role: header.index(name) for role, name in roles.items()}


def _by_position(frame: pl.LazyFrame, positions: Mapping[str, int]) -> pl.LazyFrame:
    return frame.select(**{role: pl.col(str(position)) for role, position in positions.items()})


def _select(frame: pl.LazyFrame, roles: Mapping[str, str], where: str) -> pl.LazyFrame:
    # By position, because pl.col reads "*" and "^...$" as patterns.
    positions = column_positions(frame.collect_schema().names(), roles, where)
    named = frame.select(**{role: pl.nth(position) for role, position in positions.items()})
    # The trip through a struct copies nothing, and clears a sorted flag, which may be false.
    return named.select(pl.struct(role).struct.field(role) for role in positions)

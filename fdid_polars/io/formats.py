"""The format of a file, from its first bytes or its name, and a scan of those that have types."""

from __future__ import annotations

import glob
import os
import re

import polars as pl

from fdid_polars.base.errors import FileError
from fdid_polars.base.files import PathLike
from fdid_polars.base.storage_options import StorageOptions
from fdid_polars.base.store_clients import in_store
from fdid_polars.io import compression

_BY_SUFFIX = {
    **dict.fromkeys((".parquet", ".pq", ".parq"), "parquet"),
    **dict.fromkeys((".arrow", ".ipc", ".feather", ".arrows"), "arrow"),
    **dict.fromkeys((".ndjson", ".jsonl"), "ndjson"),
    **dict.fromkeys((".dta", ".sav", ".zsav", ".sas7bdat", ".xpt"), "readstat"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".xlsb", ".ods"), "sheet"),
    **dict.fromkeys((".csv", ".tsv"), "text"),
}
_BY_START = {
    "parquet": rb"PAR1",
    "arrow": rb"ARROW1",
    "arrow stream": rb"\xff\xff\xff\xff",
    "ndjson": rb'\s*\{\s*"',
    "json": rb"\s*\[\s*\{",
    "ORC": rb"ORC[\x00-\x1f]",
    "Avro": rb"Obj\x01",
    "an R data file": rb"RD[AX][23]\n|X\n\x00\x00",
    "an SQLite database": rb"SQLite format 3",
    "a DuckDB database": rb"(?s).{8}DUCK[\x00-\x7f]\x00",
    "a web page or XML": rb"(?i)\s*<(!doctype|html|\?xml|table)",
}
COLUMNAR = ("parquet", "arrow")
_READ = ("parquet", "arrow", "arrow stream", "ndjson", "json")
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def has_data_suffix(name: str) -> bool:
    return _suffix(name) in _BY_SUFFIX


def without_suffixes(path: str) -> str:
    """What a file's name shares with its copies in other formats, and with its backups."""
    stem, suffix = os.path.splitext(path.rstrip("~"))
    known = (*_BY_SUFFIX, *compression.SUFFIXES, ".bak", ".tmp", ".old", ".txt", ".json")
    return without_suffixes(stem) if suffix.lower() in known else stem + suffix


def file_format(path: PathLike) -> str:
    named = _BY_SUFFIX.get(_suffix(str(path)))
    with open(path, "rb") as file:
        start = file.read(4)
    if not start:
        raise FileError(f"{path} is empty; give a file with a header and rows.")
    is_packed = str(path).lower().endswith(compression.SUFFIXES)
    if start in _WORKBOOK_STARTS and not is_packed:
        return "sheet"
    if named in ("sheet", "readstat") and is_packed:
        raise FileError(f"{path} is compressed; unpack it first.")
    with compression.open_bytes(path) as file:
        start = file.read(256)
    found = next((kind for kind, magic in _BY_START.items() if re.match(magic, start)), None)
    if named == "readstat" or (found is None and named in _READ):
        return str(named)
    if found is not None and found not in _READ:
        raise FileError(f"{path} is {found}, which is not read; save the table as Parquet or CSV.")
    return found or "text"  # Some programs export text under the name of a workbook.


def columnar_format(start: bytes) -> str | None:
    """Parquet or Arrow, of which a part can be read without the rest."""
    return next((kind for kind in COLUMNAR if re.match(_BY_START[kind], start)), None)


def url_format(url: str) -> str:
    """Of a URL outside the object stores, which is known only by its name."""
    named = _BY_SUFFIX.get(_suffix(url.partition("?")[0]), "parquet")
    if named not in (*COLUMNAR, "ndjson"):
        raise FileError(f"{url} is in a format that is read from disk or a store; download it.")
    return named


def scan_typed(path: PathLike, kind: str) -> pl.LazyFrame:
    codec = compression.compression_of(path)
    if kind == "ndjson" and codec in (None, "gzip", "zstd"):
        return pl.scan_ndjson(glob.escape(os.fspath(path)), infer_schema_length=None)
    source: str | bytes = os.fspath(path)
    if codec is not None or kind == "json":
        with compression.open_bytes(path) as file:
            source = file.read()
    if kind == "parquet":
        return pl.scan_parquet(source, glob=False, hive_partitioning=False)
    if kind == "arrow":
        return pl.scan_ipc(source, glob=False, hive_partitioning=False)
    if kind == "arrow stream":
        return pl.read_ipc_stream(source).lazy()
    read = pl.read_json if kind == "json" else pl.read_ndjson
    return read(source, infer_schema_length=None).lazy()


def scan_url(url: str, kind: str, storage: StorageOptions) -> pl.LazyFrame:
    options = storage.for_polars()
    if kind == "ndjson":
        return pl.scan_ndjson(url, infer_schema_length=None, storage_options=options)
    scan = pl.scan_parquet if kind == "parquet" else pl.scan_ipc
    if in_store(url):  # It is one object of a listing, whatever its name holds.
        return scan(url, glob=False, hive_partitioning=False, storage_options=options)
    return scan(url, hive_partitioning=True if "*" in url else None, storage_options=options)


def _suffix(path: str) -> str:
    stem, suffix = os.path.splitext(path.lower())
    return os.path.splitext(stem)[1] if suffix in compression.SUFFIXES else suffix

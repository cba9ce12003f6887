"""A file's bytes, unpacked according to how it starts."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from typing import IO, Any

from fdid_polars.base.errors import FileError
from fdid_polars.base.files import PathLike
from fdid_polars.base.phrases import listed

SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd", ".lz4", ".zip")
_STARTS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY|\x17rE)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "lz4": rb"\x04\x22\x4d\x18",
    "zip": rb"PK\x03\x04",
}


def compression_of(path: PathLike) -> str | None:
    with open(path, "rb") as file:
        start = file.read(8)
    return next((name for name, magic in _STARTS.items() if re.match(magic, start)), None)


def open_bytes(path: PathLike) -> IO[bytes]:
    codec = compression_of(path)
    if codec in ("zstd", "lz4"):
        import pyarrow as pa

        return io.BufferedReader(pa.input_stream(os.fspath(path), compression=codec))
    if codec == "zip":
        return _only_member(path)
    openers: dict[str | None, Any] = {"gzip": gzip.open, "bz2": bz2.open, "xz": lzma.open}
    stream: IO[bytes] = openers.get(codec, open)(path, "rb")
    return stream


def _only_member(path: PathLike) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not re.search("^__MACOSX/|/$", name)]
        if len(names) != 1:
            raise FileError(f"{path} holds several files ({listed(names, 4)}); unpack it first.")
        return archive.open(names[0])

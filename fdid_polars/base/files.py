"""Writing files, on disk or in an object store, so that a failure never leaves half of one."""

from __future__ import annotations

import glob
import mimetypes
import mmap
import os
import re
import secrets
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO
from urllib.parse import unquote

import polars as pl

from fdid_polars.base.errors import FileError
from fdid_polars.base.storage_options import StorageOptions, StorageOptionsLike
from fdid_polars.base.store_clients import connect, in_store
from fdid_polars.base.store_failures import asking_store

PathLike = str | os.PathLike[str]
Saved = Path | str
"""Where something was written: a Path on disk, or the URL in a store."""
NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"
_FILE_URL = re.compile(r"^file:(//(localhost)?)?(?=/)")


@dataclass(frozen=True)
class Location:
    """A path or URL that carries its storage options through code that just takes a path."""

    path: str
    options: StorageOptions = field(default_factory=StorageOptions)

    def __fspath__(self) -> str:
        return self.path

    def __str__(self) -> str:
        return self.path

    def __truediv__(self, name: str) -> Location:
        path = f"{self.path.rstrip('/')}/{name}" if is_url(self.path) else Path(self.path, name)
        return replace(self, path=str(path))


def located(path: PathLike, storage_options: StorageOptionsLike = None) -> Location:
    if isinstance(path, Location) and not storage_options:
        return path
    text = os.fsdecode(path)
    scheme, mark, rest = text.partition(":/")
    if mark and not rest.startswith("/") and in_store(url := f"{scheme}://{rest}"):
        text = url  # pathlib makes one slash of the two.
    return Location(text, StorageOptions.of(storage_options))


def is_url(path: str) -> bool:
    return "://" in path


def on_disk(path: str) -> str:
    """The path that a file: URL stands for. Any other is returned as it is."""
    if not _FILE_URL.match(path):
        return path
    path = _FILE_URL.sub("", path)
    return path if os.path.exists(path) or glob.glob(path) else unquote(path)


def read_bytes(path: PathLike) -> bytes:
    source = located(path)
    if in_store(source.path):
        with asking_store(f"read {source}", source.options):
            store, key = connect(source.path, source.options)
            with store.open_input_stream(key, compression=None) as file:
                return bytes(file.read())
    try:
        return _local(source, "read").read_bytes()
    except OSError as error:
        raise FileError(f"Cannot read {source}: {error.strerror}. Check the path.") from error


def write_atomically(path: PathLike, content: str | bytes) -> Saved:
    target, data = located(path), content.encode() if isinstance(content, str) else content
    if in_store(target.path):
        _upload(target, data)
        return target.path
    with replacing(target) as file:
        file.write(data)
    return _local(target, "write")


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A new file that takes the place of the path only once it is whole."""
    place = located(path)
    if in_store(place.path):
        with tempfile.TemporaryFile() as whole:
            yield whole
            whole.flush()
            _upload(place, mmap.mmap(whole.fileno(), 0, access=mmap.ACCESS_READ))
        return
    target = Path(os.path.realpath(_local(place, "write")))  # A link stays a link.
    draft = target.parent / f".fdid-{secrets.token_hex(6)}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            mode = target.stat().st_mode
            if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):
                raise OSError("it is a device or a pipe, which cannot be replaced")
            draft.chmod(mode)  # A file kept private stays private.
        draft.replace(target)
    except OSError as error:
        raise FileError(
            f"Cannot write {place}: {error.strerror or error}. Choose a writable place with room."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _upload(target: Location, content: bytes | mmap.mmap) -> None:
    """The object changes when the stream is closed, so all of it goes in one write."""
    kind, _ = mimetypes.guess_type(target.path)
    metadata = {"Content-Type": kind or "application/octet-stream"}
    with asking_store(f"write {target}", target.options):
        store, key = connect(target.path, target.options)
        with store.open_output_stream(key, compression=None, metadata=metadata) as file:
            file.write(content)


def _local(place: Location, verb: str) -> Path:
    if is_url(path := on_disk(place.path)):
        raise FileError(f"Cannot {verb} {place}: give a path, or an s3://, gs:// or az:// URL.")
    return Path(path).expanduser()


def write_csv(path: PathLike, table: pl.DataFrame) -> Saved:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    texts = pl.col(pl.String, pl.Categorical, pl.Enum).cast(pl.String)
    formula = texts.str.contains(r"^[=+\-@\t\r]") & ~texts.str.contains(f"^{NUMBER}$")
    safe = table.with_columns(pl.when(formula).then("'" + texts).otherwise(texts).name.keep())
    return write_atomically(path, safe.write_csv())

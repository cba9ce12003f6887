"""Writing files so that a failure never leaves half of one."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import polars as pl

from fdid_polars.base.errors import FileError

PathLike = str | os.PathLike[str]
NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"


def write_atomically(path: PathLike, content: str | bytes) -> Path:
    with replacing(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)
    return Path(path).expanduser()


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A new file that takes the place of the path only once it is whole."""
    target = Path(path).expanduser()
    draft = target.parent / f".fdid-{secrets.token_hex(6)}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            draft.chmod(target.stat().st_mode)  # A file kept private stays private.
        draft.replace(target)
    except OSError as error:
        raise FileError(
            f"Cannot write {target}: {error.strerror or error}. Choose a writable place with room."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_csv(path: PathLike, table: pl.DataFrame) -> Path:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    texts = pl.col(pl.String, pl.Categorical, pl.Enum).cast(pl.String)
    formula = texts.str.contains(r"^[=+\-@\t\r]") & ~texts.str.contains(f"^{NUMBER}$")
    safe = table.with_columns(pl.when(formula).then("'" + texts).otherwise(texts).name.keep())
    return write_atomically(path, safe.write_csv())

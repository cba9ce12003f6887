"""The one place where a lazy plan is run, and where a reader's failure becomes a clear error."""

from __future__ import annotations

import csv
import lzma
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager

import polars as pl

from fdid_polars.base.errors import FdidError, FileError

_READ_FAILURES = (
    pl.exceptions.PolarsError,
    pl.exceptions.PanicException,
    OSError,
    EOFError,
    RuntimeError,  # What polars-readstat raises on a short file.
    UnicodeError,
    csv.Error,
    lzma.LZMAError,
    zlib.error,
)


@contextmanager
def reading(what: str = "the data", *also: type[BaseException]) -> Iterator[None]:
    failures: tuple[type[BaseException], ...] = (*_READ_FAILURES, *also)
    try:
        yield
    except FdidError:
        raise
    except failures as error:
        cause = str(error).strip().splitlines() or [type(error).__name__]
        raise FileError(
            f"Cannot read {what}: {cause[0].rstrip('.')}. "
            "Check that it is whole, not truncated, and in the format that its name says."
        ) from error


def collect(frame: pl.LazyFrame) -> pl.DataFrame:
    with reading():
        return frame.collect()


def batches(
    frame: pl.LazyFrame, rows: int, ordered: bool = True
) -> Generator[pl.DataFrame, None, None]:
    """The frame in batches of a fixed size. In order, they make sums repeat to the last digit."""
    with reading():
        for batch in frame.collect_batches(chunk_size=rows, maintain_order=ordered):
            if batch.height:
                yield batch

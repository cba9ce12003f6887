"""The one place where a lazy plan is run, and where a reader's failure becomes a clear error."""

from __future__ import annotations

import csv
import lzma
import re
import threading
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress

import polars as pl
from polars.io.plugins import register_io_source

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
    zipfile.BadZipFile,
    zlib.error,
)
_CALLS_PYTHON = re.compile("PYTHON|python_udf")

Chunks = Generator[pl.DataFrame, None, None]


@contextmanager
def reading(what: str = "the data", *also: type[BaseException]) -> Iterator[None]:
    failures: tuple[type[BaseException], ...] = (*_READ_FAILURES, *also)
    try:
        yield
    except FdidError:
        raise
    except failures as error:
        cause = str(error).strip().splitlines() or [type(error).__name__]
        fix = (
            "Check its permissions."
            if isinstance(error, PermissionError)
            else "Check that it is whole, not truncated, and in the format that its name says."
        )
        raise FileError(f"Cannot read {what}: {cause[0].rstrip('.')}. {fix}") from error


class _RunningPlans:
    """Polars does not tell a source which plan it feeds, so only a lone plan is cut short."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._count = 0
        self.cut_short = False

    def __enter__(self) -> None:
        with self._lock:
            self._count += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._count -= 1

    def finish(self, unwanted: Iterator[pl.DataFrame]) -> None:
        with self._lock, suppress(Exception):  # A fault in rows that nobody wants.
            self.cut_short = self._count == 1
            try:
                deque(unwanted, maxlen=0)
            finally:
                self.cut_short = False


_RUNNING = _RunningPlans()


def collect(frame: pl.LazyFrame) -> pl.DataFrame:
    with reading(), _RUNNING:
        return frame.collect()


def batches(frame: pl.LazyFrame, rows: int, ordered: bool = True) -> Chunks:
    """The frame in batches of a fixed size. In order, they make sums repeat to the last digit.

    It may be closed early. Polars stops its own scans then, but would leave a source written in
    Python running on another thread, which can crash the process; such a plan is run to its end.
    """
    with reading(), _RUNNING:
        stream = frame.collect_batches(chunk_size=rows, maintain_order=ordered)
        try:
            for batch in stream:
                if batch.height:
                    yield batch
        except GeneratorExit:
            if _CALLS_PYTHON.search(frame.explain(optimized=False)):
                _RUNNING.finish(stream)
            raise


def scan_chunks(read: Callable[[list[str]], Chunks], schema: pl.Schema) -> pl.LazyFrame:
    """A plan, for ``collect`` and ``batches``, over chunks that hold the columns asked for."""

    def source(
        columns: list[str] | None, predicate: pl.Expr | None, limit: int | None, _: int | None
    ) -> Iterator[pl.DataFrame]:
        names = schema.names() if columns is None else columns or schema.names()[:1]
        if _RUNNING.cut_short:
            return
        with closing(read(names)) as chunks:
            for chunk in chunks:
                if limit is not None:
                    chunk = chunk.head(limit)
                    limit -= chunk.height
                yield (chunk if predicate is None else chunk.filter(predicate)).select(names)
                if limit == 0 or _RUNNING.cut_short:
                    return

    return register_io_source(source, schema=schema)

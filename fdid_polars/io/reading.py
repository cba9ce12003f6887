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

from fdid_polars.base.errors import FdidError, FileError, QueryError
from fdid_polars.base.files import is_url
from fdid_polars.base.storage_options import StorageOptions
from fdid_polars.base.store_failures import store_failure

DATA = "the data"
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
_NAMES_STORE = re.compile(r"object-store|AWS Error|\b(?!file)\w+://")
_NAMES_FORMAT = re.compile(
    r"(?i)parquet|\bipc\b|\bcsv\b|json|out.of.spec|thrift|decompress|corrupt|\bIO Error|frame desc"
)

Chunks = Generator[pl.DataFrame, None, None]


@contextmanager
def reading(
    what: object = DATA, *also: type[BaseException], storage: StorageOptions | None = None
) -> Iterator[None]:
    """``also`` are the errors of the library that reads; ``storage`` has secrets to hide."""
    failures: tuple[type[BaseException], ...] = (*_READ_FAILURES, *also)
    try:
        yield
    except FdidError:
        raise
    except failures as error:
        # A traceback would print the first error too, and a URL in it may be signed.
        is_remote = is_url(str(what)) or bool(_NAMES_STORE.search(str(error)))
        remote = store_failure(error, f"read {what}", storage) if is_remote else None
        failure = remote or _failure(error, str(what), storage or StorageOptions())
        raise failure from (None if is_remote else error)


def _failure(error: BaseException, what: str, storage: StorageOptions) -> FdidError:
    lines = storage.hide_in(str(error)).strip().splitlines() or [type(error).__name__]
    cause = lines[0].rstrip(".")
    if isinstance(error, PermissionError):
        fix = "Check its permissions."
    elif isinstance(error, FileNotFoundError):
        fix = "Check the path."
    elif what == DATA and not isinstance(error, OSError) and not _NAMES_FORMAT.search(cause):
        return QueryError(
            f"Cannot read {what}, because the query that makes them fails: {cause}. Run it on its "
            "own, and correct it."
        )
    else:
        fix = "Check that it is whole, not truncated, and in the format that its name says."
    return FileError(f"Cannot read {what}: {cause}. {fix}")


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
        with self._lock:
            self.cut_short = self._count == 1
            try:
                _exhaust(unwanted)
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
        yield from _batches(frame, rows, ordered, _RUNNING.finish)


def inner_batches(frame: pl.LazyFrame, rows: int) -> Chunks:
    """Like ``batches``, for a plan that feeds another through ``scan_chunks``."""
    with reading():
        yield from _batches(frame, rows, True, _exhaust)


def is_fed_by_python(frame: pl.LazyFrame) -> bool:
    return "PYTHON" in frame.explain(optimized=False)


def _batches(
    frame: pl.LazyFrame, rows: int, ordered: bool, finish: Callable[[Iterator[pl.DataFrame]], None]
) -> Chunks:
    stream = frame.collect_batches(chunk_size=rows, maintain_order=ordered)
    try:
        for batch in stream:
            if batch.height:
                yield batch
    except GeneratorExit:
        if _CALLS_PYTHON.search(frame.explain(optimized=False)):
            finish(stream)
        raise


def _exhaust(unwanted: Iterator[pl.DataFrame]) -> None:
    with suppress(Exception):  # A fault in rows that nobody wants.
        deque(unwanted, maxlen=0)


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

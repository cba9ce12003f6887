"""Rows that another library streams. A stream may stop early without a word, so they are counted.

DuckDB 1.5, for one, ends an open stream when its connection starts another query.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass, field

from fdid_polars.base.errors import FileError
from fdid_polars.io.reading import Chunks

_COUNTING = threading.Lock()
"""No pass starts during a count, or it could cut the count as short as it cut the rows."""
_PATIENCE_SECONDS = 2
"""The wait has an end, because the rows being counted may come from the fit that waits."""
_OPEN_PASSES: set[Chunks] = set()


@dataclass(frozen=True, eq=False)
class CountedStream:
    chunks: Callable[[list[str]], Chunks]
    """Reads these columns from the start."""
    count: Callable[[], int | None]
    """Asks for the number of rows anew; None if the source cannot say."""
    turn: AbstractContextManager[object] = field(default_factory=nullcontext)
    """A lock, for sources that are known to disturb one another."""
    _lengths: set[int] = field(default_factory=set)

    def read(self, names: list[str]) -> Chunks:
        rows, chunks = 0, self.chunks(names)
        with _no_count_running():
            _OPEN_PASSES.add(chunks)
        try:
            with closing(chunks):
                for chunk in chunks:
                    rows += chunk.height
                    yield chunk
        finally:
            _OPEN_PASSES.discard(chunks)
        self._lengths.add(rows)

    @contextmanager
    def whole(self) -> Iterator[None]:
        """Every pass that reaches its end within this block must have had all the rows."""
        with self.turn:
            self._lengths.clear()
            try:
                yield
            except FileError:
                raise
            except Exception:
                self._check()  # Too few rows may be why the fit failed.
                raise
            self._check()

    def _check(self) -> None:
        if not self._lengths:
            return
        with _no_count_running():
            # An open pass of another fit may be about to start its query, but only once.
            counts = [self.count() for _ in range(2 if _OPEN_PASSES else 1)]
        lengths = self._lengths.union(count for count in counts if count is not None)
        if len(lengths) > 1:
            raise FileError(
                "The data changed between two readings, or their stream ended early: "
                f"{min(lengths):,} rows, against {max(lengths):,}. Run nothing else on their "
                "connection during the fit (in DuckDB, give it its own cursor()), or collect or "
                "sink them first."
            )


@contextmanager
def _no_count_running() -> Iterator[None]:
    is_held = _COUNTING.acquire(timeout=_PATIENCE_SECONDS)
    try:
        yield
    finally:
        if is_held:
            _COUNTING.release()

"""How ``memory_limit`` is shared out. Every size that a run chooses comes from here."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument
from fdid_polars.run.threads import thread_count
from fdid_polars.spec.options import Options

LEAST = 150_000_000
"""What polars' own buffers and the smallest useful ones here take together."""
_RESERVED = 80_000_000
_SMALL_PANEL_BYTES = 1_000_000
_MOST_PIECE = 24_000_000  # With its last block, still a size that ``reuse_freed_memory`` covers.
_HEAP_BYTES = 1 << 28
_HEAP_BLOCK = 120_000  # Below the size that glibc maps on its own.


@dataclass(frozen=True)
class Memory:
    limit: int
    row_bytes: int
    block_rows: int | None

    @classmethod
    def of(cls, options: Options) -> Memory:
        return cls(options.memory_limit, 8 * len(options.roles), options.block_rows)

    @property
    def table(self) -> int:
        """For a table of units by periods."""
        return self._free // 2

    @property
    def bucket_table(self) -> int:
        """The same, once the rows are on disk."""
        return self._working // 2

    @property
    def kept(self) -> int:
        """For units kept between passes."""
        return self._free // 3

    @property
    def piece(self) -> int:
        """For the units that one thread works on."""
        return min(max(self.sums, 1), _MOST_PIECE)

    @property
    def sums(self) -> int:
        """For sums by cluster, of which each thread has several."""
        return self._working // 12 // thread_count()

    @property
    def rows_ahead(self) -> int:
        """For rows that are read and wait their turn."""
        return max(self._working // 3 // self.row_bytes, 1 << 18)

    def batch_rows(self, most: int) -> int:
        """Several batches are in flight for each thread, with their temporary arrays."""
        fitting = self._working // (8 * thread_count() * self.row_bytes)
        return self.block_rows or min(max(fitting, 1 << 15), most)

    @property
    def _free(self) -> int:
        return max(self.limit - _RESERVED, self.limit // 4)

    @property
    def _working(self) -> int:
        """Buffers below those of the least limit would save no memory, and cost much time."""
        return self._free if self.block_rows else max(self._free, LEAST - _RESERVED)

    def notices(self, rows: int) -> list[Notice]:
        if self.limit >= LEAST or rows * self.row_bytes <= max(self.limit, _SMALL_PANEL_BYTES):
            return []
        text = (
            f"{argument('memory_limit')} of {self.limit / 1e6:g} MB cannot be met: reading takes "
            f"up to about {LEAST / 1e6:g} MB beyond Python itself. The fit used as little as it "
            "could, and its numbers are not affected."
        )
        return [Notice("memory_limit", text)]


def reuse_freed_memory(limit: int) -> None:
    """glibc returns freed arrays to the system, and pays page faults for each new one, until it
    has seen a larger one freed (M_MMAP_THRESHOLD in mallopt(3)). This one is never touched."""
    np.empty(min(31_000_000, limit // 32), dtype=np.uint8)


@contextmanager
def heap_for_a_task() -> Iterator[None]:
    """Dask's workers tell glibc to return every freed array, and so spend half their time on page
    faults. Free space below a block that is still held is reused instead. No setting changes."""
    blocks = _HEAP_BYTES // _HEAP_BLOCK if "MALLOC_TRIM_THRESHOLD_" in os.environ else 0
    held = [np.empty(_HEAP_BLOCK, dtype=np.uint8) for _ in range(blocks)]
    del held[:-1]
    yield

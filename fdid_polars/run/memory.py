"""How ``memory_limit`` is shared out. Every size that a run chooses comes from here."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument
from fdid_polars.run.threads import thread_count
from fdid_polars.spec.options import Options

LEAST = 100_000_000
"""What polars' read-ahead and the smallest useful buffers take."""
_SMALL_PANEL_BYTES = 1_000_000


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
        return self.limit // 2

    @property
    def kept(self) -> int:
        """For units kept between passes."""
        return self.limit // 4

    @property
    def piece(self) -> int:
        """For the units that one thread works on."""
        return min(max(self.limit // 16 // thread_count(), 1), 1 << 25)

    @property
    def sums(self) -> int:
        """For sums by cluster, of which each thread has several."""
        return self.limit // 16 // thread_count()

    def batch_rows(self, most: int) -> int:
        """Several batches are in flight for each thread, with their temporary arrays."""
        fitting = self.limit // (6 * thread_count() * self.row_bytes)
        return self.block_rows or min(max(fitting, 1 << 15), most)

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

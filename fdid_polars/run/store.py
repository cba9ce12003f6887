"""Units kept between passes: in memory up to a budget, then on disk."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fdid_polars.base.arrays import Ints
from fdid_polars.base.keys import mix
from fdid_polars.kernels.units import Units, grouped
from fdid_polars.run.spill import Spilled, SpillFile
from fdid_polars.run.threads import in_parallel

MOST_BUCKETS = 2**15 - 1


class UnitStore:
    """Under each name, small additions are joined into pieces of about ``piece_bytes``.

    Passes over small pieces take twice as long. So the additions that wait for their piece have
    the first claim on the budget, and finished pieces get what those leave.
    """

    def __init__(self, file: SpillFile, budget: int, piece_bytes: int) -> None:
        self._file, self._budget, self._piece_bytes = file, budget + piece_bytes, piece_bytes
        self._pieces: dict[Hashable, list[Units | Spilled]] = defaultdict(list)

    def fill(self, additions: Iterable[tuple[Hashable, Units]]) -> None:
        """Another thread arranges and writes each piece, while the next additions are made."""
        for name, piece in in_parallel(self._finished, self._collected(additions), in_turn=True):
            self._pieces[name].append(piece)

    def places(self, name: Hashable) -> list[Units | Spilled]:
        return self._pieces.get(name, [])

    def in_memory(self, name: Hashable) -> list[Units] | None:
        """None if some pieces are on disk."""
        held = [place for place in self.places(name) if isinstance(place, Units)]
        return held if len(held) == len(self.places(name)) else None

    def read(self, place: Units | Spilled) -> Units:
        units: Units = self._file.read(place) if isinstance(place, Spilled) else place
        return units

    def _collected(self, additions: Iterable[tuple[Hashable, Units]]) -> Iterator[_Collected]:
        waiting: dict[Hashable, list[Units]] = defaultdict(list)
        sizes: Counter[Hashable] = Counter()
        held_bytes, peak_waiting_bytes = 0, self._piece_bytes

        def closed(name: Hashable) -> _Collected:
            nonlocal held_bytes
            size = sizes.pop(name)
            is_held = held_bytes + size + peak_waiting_bytes <= self._budget
            if is_held:
                held_bytes += size
            return _Collected(name, waiting.pop(name), is_held)

        for name, units in additions:
            if len(units):
                waiting[name].append(units.detached())
                sizes[name] += units.nbytes
                waiting_bytes = sizes.total()
                peak_waiting_bytes = max(peak_waiting_bytes, waiting_bytes)
                if sizes[name] >= self._piece_bytes or held_bytes + waiting_bytes > self._budget:
                    yield closed(sizes.most_common(1)[0][0])
        yield from map(closed, list(waiting))

    def _finished(self, collected: _Collected) -> tuple[Hashable, Units | Spilled]:
        joined = Units.concat(collected.additions)
        collected.additions.clear()  # Frees them before the next copy is made.
        piece = joined.arranged()
        return collected.name, piece if collected.is_held else self._file.write(piece)


class _Collected(NamedTuple):
    name: Hashable
    additions: list[Units]
    is_held: bool
    """In memory, and not on disk."""


def bucket_of(units: Units, buckets: int) -> Ints:
    """Units of one cluster share a bucket."""
    assert units.cluster is not None
    return (mix(units.cluster) % np.uint64(buckets)).view(np.int64)


def split_by_key(units: Units, buckets: int) -> Iterator[tuple[int, Units]]:
    for label, rows in grouped(bucket_of(units, buckets)):
        yield label, units.take(rows)

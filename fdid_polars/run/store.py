"""Units kept between passes: in memory up to a budget, then on disk."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator

import numpy as np

from fdid_polars.base.arrays import Ints
from fdid_polars.base.keys import mix
from fdid_polars.kernels.units import Units, grouped
from fdid_polars.run.spill import Spilled, SpillFile

MOST_BUCKETS = 2**15 - 1


class UnitStore:
    """Under each name, small additions are joined into pieces of about ``piece_bytes``."""

    def __init__(self, file: SpillFile, budget: int, piece_bytes: int) -> None:
        self._file, self._room, self._piece_bytes = file, budget, piece_bytes
        self._pieces: dict[Hashable, list[Units | Spilled]] = defaultdict(list)
        self._waiting: dict[Hashable, list[Units]] = defaultdict(list)
        self._waiting_bytes: Counter[Hashable] = Counter()

    def add(self, name: Hashable, units: Units) -> None:
        if not len(units):
            return
        self._waiting[name].append(units.detached())
        self._waiting_bytes[name] += units.nbytes
        if self._waiting_bytes[name] >= self._piece_bytes:
            self._close_piece(name)
        elif self._waiting_bytes.total() >= 4 * self._piece_bytes:
            self._close_piece(self._waiting_bytes.most_common(1)[0][0])

    def places(self, name: Hashable) -> list[Units | Spilled]:
        if name in self._waiting:
            self._close_piece(name)
        return self._pieces[name]

    def in_memory(self, name: Hashable) -> list[Units] | None:
        """None if some pieces are on disk."""
        held = [place for place in self.places(name) if isinstance(place, Units)]
        return held if len(held) == len(self.places(name)) else None

    def read(self, place: Units | Spilled) -> Units:
        units: Units = self._file.read(place) if isinstance(place, Spilled) else place
        return units

    def _close_piece(self, name: Hashable) -> None:
        piece = Units.concat(self._waiting.pop(name))
        del self._waiting_bytes[name]
        if piece.nbytes <= self._room:
            self._room -= piece.nbytes
            self._pieces[name].append(piece.owned())
        else:
            self._pieces[name].append(self._file.write(piece))


def bucket_of(units: Units, buckets: int) -> Ints:
    """Units of one cluster share a bucket."""
    assert units.cluster is not None
    return (mix(units.cluster) % np.uint64(buckets)).view(np.int64)


def split_by_key(units: Units, buckets: int) -> Iterator[tuple[int, Units]]:
    for label, rows in grouped(bucket_of(units, buckets)):
        yield label, units.take(rows)

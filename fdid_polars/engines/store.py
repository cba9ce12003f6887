"""Wide units kept between passes: in memory up to a budget, then on disk."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from fdid_polars.engines.resources import SpillFolder
from fdid_polars.engines.units import Units

_PIECE_BYTES = 1 << 24


class UnitStore:
    def __init__(self, folder: SpillFolder, budget: int, piece_bytes: int = _PIECE_BYTES) -> None:
        self._folder, self._room = folder, budget
        self._piece_bytes = min(piece_bytes, budget) if budget else piece_bytes
        self._pieces: list[Units | Path] = []
        self._waiting: list[Units] = []
        self._waiting_bytes = 0

    def add(self, units: Units) -> None:
        if not len(units):
            return
        self._waiting.append(units)
        self._waiting_bytes += units.nbytes
        if self._waiting_bytes >= self._piece_bytes:
            self._close_piece()

    def __iter__(self) -> Iterator[Units]:
        self._close_piece()
        for piece in self._pieces:
            yield Units.read(piece) if isinstance(piece, Path) else piece

    def clear(self) -> None:
        for piece in self._pieces:
            if isinstance(piece, Path):
                piece.unlink()
        self._pieces, self._waiting, self._waiting_bytes = [], [], 0

    def _close_piece(self) -> None:
        if not self._waiting:
            return
        piece = Units.concat(self._waiting)
        self._waiting, self._waiting_bytes = [], 0
        if piece.nbytes <= self._room:
            self._room -= piece.nbytes
            self._pieces.append(piece)
            return
        path = self._folder.new_file()
        with self._folder.writing():
            piece.write(path)
        self._pieces.append(path)

"""Data on disk in a file without a name, which the system frees however the process ends."""

from __future__ import annotations

import mmap
import pickle
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any, Self

from fdid_polars.base.errors import FileError
from fdid_polars.base.phrases import argument

_ALIGNMENT = 64
_MAPPED_BYTES = 1 << 20


@dataclass(frozen=True)
class Spilled:
    """Where an object's arrays lie in the file."""

    skeleton: bytes
    start: int
    sizes: tuple[int, ...]


class SpillFile:
    def __init__(self, folder: str | None) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._file: IO[bytes] | None = None
        self._end = 0

    def __enter__(self) -> Self:
        if self._folder is not None:
            self._opened()  # Fail now, not an hour into the run.
        return self

    def __exit__(self, *_: object) -> None:
        if self._file is not None:
            with suppress(OSError):  # What could not be flushed is no longer needed.
                self._file.close()

    def write(self, item: Any) -> Spilled:
        """Its numpy arrays go to disk, and the rest stays in memory."""
        buffers: list[pickle.PickleBuffer] = []
        skeleton = pickle.dumps(item, 5, buffer_callback=buffers.append)
        raws = [buffer.raw() for buffer in buffers]
        with self._lock, self._writing():
            file, start = self._opened(), self._end
            file.seek(start)
            for raw in raws:
                self._end += file.write(raw) + file.write(bytes(-len(raw) % _ALIGNMENT))
            file.flush()
        return Spilled(skeleton, start, tuple(map(len, raws)))

    def read(self, spilled: Spilled) -> Any:
        """Large arrays are mapped, so a pass pays only for those that it touches."""
        size = sum(size + -size % _ALIGNMENT for size in spilled.sizes)
        file, at, buffers = self._opened(), 0, []
        if size >= _MAPPED_BYTES:
            at = spilled.start % mmap.ALLOCATIONGRANULARITY
            offset, access = spilled.start - at, mmap.ACCESS_READ
            data = memoryview(mmap.mmap(file.fileno(), at + size, access=access, offset=offset))
        else:
            with self._lock:
                file.seek(spilled.start)
                data = memoryview(file.read(size))
        for size in spilled.sizes:
            buffers.append(data[at : at + size])
            at += size + -size % _ALIGNMENT
        return pickle.loads(spilled.skeleton, buffers=buffers)

    def _opened(self) -> IO[bytes]:
        if self._file is None:
            with self._writing():
                self._file = tempfile.TemporaryFile(prefix="fdid-", dir=self._folder)  # noqa: SIM115
        return self._file

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise FileError(
                f"Cannot write to the spill folder {self._folder or tempfile.gettempdir()}: "
                f"{error.strerror or error}. Set {argument('spill_dir')} to a writable folder with "
                f"room for the columns used, or raise {argument('memory_limit')}."
            ) from error

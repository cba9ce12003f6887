"""A private folder on disk that outlives neither its user nor the process."""

from __future__ import annotations

import os
import secrets
import shutil
import subprocess
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress

_ON_END_OF_INPUT = 'read line; rm -rf -- "$0"'


class Scratch:
    """Its path stays the same, however often it is made and removed."""

    def __init__(self, parent: str | None) -> None:
        self.parent = os.path.abspath(parent or tempfile.gettempdir())
        self.path = os.path.join(self.parent, f"fdid-{secrets.token_hex(12)}")
        self.remove: Callable[[], object] = lambda: None

    def make(self) -> None:
        os.mkdir(self.path, mode=0o700)
        self.remove = weakref.finalize(self, _remove, self.path, _janitor(self.path), os.getpid())


def has_room(size: int, parent: str | None) -> bool:
    """Half of the free space stays for rows that spill, and for other programs."""
    try:
        return 2 * size <= shutil.disk_usage(parent or tempfile.gettempdir()).free
    except OSError:
        return False


def _janitor(folder: str) -> subprocess.Popen[bytes] | None:
    """A shell that removes the folder when its input closes, as it does if we are killed.

    Readers open these files by name, so they cannot be unlinked at once like a spill file.
    """
    with suppress(OSError):  # There may be no such shell.
        return subprocess.Popen(
            ["/bin/sh", "-c", _ON_END_OF_INPUT, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    return None


def _remove(folder: str, janitor: subprocess.Popen[bytes] | None, owner: int) -> None:
    if os.getpid() != owner:  # A forked child leaves its parent's files alone.
        return
    shutil.rmtree(folder, ignore_errors=True)
    if janitor is not None:
        with janitor:
            janitor.kill()

"""The ``fdid`` command: results on standard output, all else on standard error."""

from __future__ import annotations

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from fdid_polars.base.errors import FdidError, FdidWarning, OutageError
from fdid_polars.cli import arguments
from fdid_polars.cli.output import tell

_TRY_AGAIN = 75
"""EX_TEMPFAIL of sysexits.h, which schedulers know."""


def main(argv: Sequence[str] | None = None) -> int:
    try:
        with warnings.catch_warnings(), _clean_termination():
            warnings.simplefilter("ignore", FdidWarning)  # Printed from the result instead.
            flags = arguments.parse(argv)
            arguments.COMMANDS[flags.command].run(flags)
            sys.stdout.flush()
    except FdidError as error:
        tell("error", error._command_text)
        return _TRY_AGAIN if isinstance(error, OutageError) else 2
    except KeyboardInterrupt:
        print("fdid: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return 0


@contextmanager
def _clean_termination() -> Iterator[None]:
    """A scheduler's SIGTERM unwinds like Ctrl-C, so that no half-written file stays."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)

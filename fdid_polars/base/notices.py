"""Doubts about a result: each has a code for programs and a text for people."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field

from fdid_polars.base.errors import FdidWarning
from fdid_polars.base.phrases import either, spellings


@dataclass(frozen=True)
class Notice:
    """A doubt about a result. ``code`` is stable; ``text`` may be reworded in any release."""

    code: str
    text: str
    _command_text: str = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        python, command = spellings(self.text)
        object.__setattr__(self, "text", python)
        object.__setattr__(self, "_command_text", command)

    def _about(self, subject: str) -> Notice:
        return Notice(self.code, f"{subject}: {either(self.text, self._command_text)}")


def emit(notices: Iterable[Notice]) -> None:
    """Warn, pointing at the first caller outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("fdid_polars."):
        level, frame = level + 1, frame.f_back
    for notice in notices:
        warnings.warn(notice.text, FdidWarning, stacklevel=level)

"""Doubts about a result: each has a code for programs and a text for people."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field

from fdid_polars.base.errors import FdidWarning
from fdid_polars.base.phrases import either, spellings
from fdid_polars.base.redaction import without_credentials


@dataclass(frozen=True)
class Notice:
    """A doubt about a result, kept with it and also given as an ``FdidWarning``.

    Attributes
    ----------
    code : str
        For programs, such as 'few_clusters'. It stays the same in later releases.
    text : str
        For people. It may be reworded in any release.
    """

    code: str
    text: str
    _command_text: str = field(init=False, repr=False, compare=False)
    _detail: str = field(default="", repr=False, compare=False, kw_only=True)
    """Follows the text in a live warning and is never stored, so it may name a unit or a value."""

    def __post_init__(self) -> None:
        python, command = map(without_credentials, spellings(self.text))
        object.__setattr__(self, "text", python)
        object.__setattr__(self, "_command_text", command)

    def _about(self, subject: str) -> Notice:
        text = f"{subject}: {either(self.text, self._command_text)}"
        return Notice(self.code, text, _detail=self._detail)

    def _live(self) -> Notice:
        """With its detail in the text."""
        return Notice(self.code, f"{either(self.text, self._command_text)} {self._detail}".strip())

    def __reduce__(self) -> tuple[type[Notice], tuple[str, str]]:
        return Notice, (self.code, either(self.text, self._command_text))


def emit(notices: Iterable[Notice]) -> None:
    """Warn, pointing at the first caller outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("fdid_polars."):
        level, frame = level + 1, frame.f_back
    for notice in notices:
        warnings.warn(FdidWarning(notice._live().text, code=notice.code), stacklevel=level)

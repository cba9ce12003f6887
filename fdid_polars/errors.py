"""The errors and the warning that the library raises."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from importlib import import_module
from typing import Any


class FdidError(ValueError):
    """Bad input. The message names the cause and the fix."""


class ArgumentError(FdidError):
    """An argument has a value that makes no sense."""


class FileError(FdidError):
    """A file cannot be read or written."""


class PanelError(FdidError):
    """The data are not a panel as the arguments describe it."""


class DesignError(FdidError):
    """The panel is sound, but does not identify what was asked for."""


class FdidWarning(UserWarning):
    """A doubt about a result. Its text also stays on the result, in ``warnings``."""


def emit(doubts: Iterable[str]) -> None:
    """Warn, pointing at the first caller outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("fdid_polars."):
        level, frame = level + 1, frame.f_back
    for doubt in doubts:
        warnings.warn(doubt, FdidWarning, stacklevel=level)


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise ArgumentError(f"{name}={value!r} is not known; choose from {listed(choices)}.")


def listed(values: Iterable[object], most: int = 12) -> str:
    return joined([repr(value) for value in values], most)


def joined(words: Sequence[str], most: int = 12) -> str:
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def missing_column(name: str, available: Sequence[str], where: str = "the data") -> PanelError:
    lowered = {column.lower(): column for column in available}
    closest = get_close_matches(name.lower(), lowered, n=1, cutoff=0.4)
    hint = f" Did you mean {lowered[closest[0]]!r}?" if closest else ""
    return PanelError(
        f"There is no column {name!r} in {where}.{hint} Columns: {listed(available, 20)}."
    )


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ArgumentError(
            f"{purpose} needs the optional extra '{extra}'. In the fdid-polars checkout, run: "
            f'pip install ".[{extra}]" (as a requirement: "fdid-polars[{extra}]").'
        ) from error

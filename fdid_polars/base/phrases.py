"""Pieces of messages: lists, counts, and arguments as Python and the command line spell them."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Sequence

# Unicode reserves these noncharacters for a program's own use, so users' text does not hold them.
_OPEN, _OR, _CLOSE = "\ufdd0", "\ufdd1", "\ufdd2"


def argument(name: str, value: object = ...) -> str:
    """``name=value`` in Python and ``--name value`` on the command line.

    Only for the text of an ``FdidError`` or a ``Notice``, which keep both spellings.
    """
    flag = "--" + name.replace("_", "-")
    if value is ...:
        return either(f"{name}=", flag)
    words = value if isinstance(value, list | tuple) else [value]
    return either(f"{name}={value!r}", " ".join([flag, *map(_shell_word, words)]))


def either(in_python: str, on_command_line: str) -> str:
    """Like ``argument``, for any two wordings."""
    return f"{_OPEN}{in_python}{_OR}{on_command_line}{_CLOSE}"


def spellings(message: str) -> tuple[str, str]:
    """The message for Python, and for the command line."""
    first, *rest = message.split(_OPEN)
    python = command = first
    for piece in rest:
        pair, _, after = piece.partition(_CLOSE)
        in_python, _, on_command_line = pair.partition(_OR)
        python, command = python + in_python + after, command + on_command_line + after
    return python, command


def listed(values: Iterable[object], most: int = 12) -> str:
    return joined([repr(value) for value in values], most)


def joined(words: Sequence[str], most: int = 12) -> str:
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _shell_word(value: object) -> str:
    return shlex.quote(str(value).removesuffix(".0") if isinstance(value, float) else str(value))

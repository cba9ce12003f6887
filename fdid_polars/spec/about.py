"""What there is to know about an option, and the fields of ``Options`` that carry it."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, get_args

from fdid_polars.base.phrases import argument, spellings
from fdid_polars.spec import values


@dataclass(frozen=True)
class About:
    """Everything about an option but its name and its default."""

    group: str | None
    """Its section in ``fdid fit --help``; None if it has no flag."""
    text: str
    """Its only description, with Python's spelling in double backticks. Where the command needs
    other words, ``base.phrases.either`` holds both."""
    type: str
    """What it takes in Python, in words."""
    metavar: str | None
    choices: list[Any]
    several: bool
    clean: Callable[[Any], Any] | None
    saved: bool
    """Whether a saved study keeps it. Ids of units never are."""

    @property
    def doc(self) -> str:
        """The text for a docstring."""
        return spellings(self.text)[0]

    @property
    def help(self) -> str:
        """The text for argparse, with flags in place of arguments."""
        text = re.sub(r"``(.+?)``", lambda code: _as_flags(code[1]), spellings(self.text)[1])
        return text.replace("%", "%%")


def _as_flags(code: str) -> str:
    """``controls="later"`` becomes --controls later, and ``(lo, hi)`` becomes LO HI."""
    if code == "(lo, hi)":
        return "LO HI"
    name, is_argument, value = code.replace('"', "").partition("=")
    return f"{spellings(argument(name))[1]} {value}".strip() if is_argument else name


def option(
    default: Any,
    group: str | None,
    text: str,
    *,
    type: str = "",
    metavar: str | None = None,
    choices: Any = None,
    several: bool = False,
    clean: Callable[[Any], Any] | None = None,
    saved: bool = False,
) -> Any:
    about = About(group, text, type, metavar, list(get_args(choices)), several, clean, saved)
    return field(default=default, metadata={"about": about})


def column(group: str, text: str, *, type: str = "str", saved: bool = False) -> Any:
    return option(None, group, text, type=type, metavar="COLUMN", saved=saved)


def several(
    group: str,
    text: str,
    *,
    type: str = "str or list of str",
    metavar: str = "COLUMN",
    saved: bool = False,
) -> Any:
    return option(
        (),
        group,
        text,
        type=type,
        metavar=metavar,
        several=True,
        clean=values.distinct,
        saved=saved,
    )


def choice(group: str, choices: Any, text: str) -> Any:
    """The first choice is the default."""
    return option(get_args(choices)[0], group, text, choices=choices, saved=True)

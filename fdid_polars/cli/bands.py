"""``--band`` and its flags, which are the arguments of the functions that make bands."""

from __future__ import annotations

import argparse
from argparse import Namespace
from typing import Any, Literal, get_args, get_origin

from fdid_polars.base.errors import ArgumentError
from fdid_polars.cli.output import flag_of, given
from fdid_polars.inference.reference import KINDS, ReferenceBand

_SHARED_HELP = {
    "lower": "margin below the centre; for a fixed band, the lower edge",
    "upper": "margin above the centre; for a fixed band, the upper edge",
    "last_unaffected": "last event time before anticipation",
}


def arguments() -> dict[str, dict[str, Any]]:
    """Every kind's arguments, with what argparse needs for each."""
    found: dict[str, dict[str, Any]] = {}
    for kind in KINDS.values():
        purposes = {**_SHARED_HELP, **kind.shape.flag_help}
        for name in kind.arguments:
            annotation = kind.annotation(name)
            is_choice = get_origin(annotation) is Literal
            values = {"choices": get_args(annotation)} if is_choice else {"type": float}
            found.setdefault(name, {**values, "help": purposes.get(name)})
    return found


def add_flags(parser: argparse.ArgumentParser, default: str | None) -> None:
    flag = parser.add_argument_group("reference band").add_argument
    flag("--band", choices=tuple(KINDS), default=default, help="drift needs no margins")
    for name, options in arguments().items():
        flag(flag_of(name), **options)


def band_of(flags: Namespace) -> ReferenceBand:
    kind, values = KINDS[flags.band], given(flags, *arguments())
    if missing := [name for name in kind.required if name not in values]:
        raise ArgumentError(f"--band {flags.band} needs {' and '.join(map(flag_of, missing))}.")
    if extra := [name for name in values if name not in kind.arguments]:
        raise ArgumentError(
            f"{flag_of(extra[0])} does not apply to --band {flags.band}; leave it out, or choose "
            "another --band."
        )
    return kind.make(**values)

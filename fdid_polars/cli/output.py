"""What every subcommand prints, and helpers for its flags."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from fdid_polars.base.errors import FdidError
from fdid_polars.base.files import Saved
from fdid_polars.base.notices import Notice


def finish(
    flags: Namespace, text: str, values: Any, notices: Sequence[Notice], files: list[Saved]
) -> None:
    output = json.dumps(values, allow_nan=False, indent=1) if flags.json else text
    encoding = sys.stdout.encoding or "utf-8"
    print(output.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    for notice in notices:
        tell("warning", notice._live()._command_text)
    if files:
        # Where the demo put its files is part of what it shows.
        stream = sys.stdout if flags.command == "demo" and not flags.json else sys.stderr
        print("\nWrote:", *(f"  {file}" for file in files), sep="\n", file=stream)


def tell(kind: str, message: str) -> None:
    print(f"fdid: {kind}: {' '.join(message.splitlines())}", file=sys.stderr)


def command_text(error: FdidError) -> str:
    return error._command_text


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def given(flags: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(flags, name) for name in names if getattr(flags, name) is not None}

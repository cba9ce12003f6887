"""The flags and help of the ``fdid`` command."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from fdid_polars import __version__
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.redaction import HIDDEN
from fdid_polars.cli import compare, demo, fit, honest
from fdid_polars.cli.places import add_storage_options

COMMANDS: dict[str, Any] = {"demo": demo, "fit": fit, "honest": honest, "compare": compare}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **options)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")  # Also "-5,2" and "-1e-3".

    def error(self, message: str) -> NoReturn:
        message = re.sub(r"(?<=\w=)[^\s']+", HIDDEN, message)  # A stray KEY=VALUE may be a secret.
        raise ArgumentError(f"{message}. See '{self.prog} --help'.")


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="fdid",
        description="Honest event study plots for difference-in-differences.",
        epilog="examples:\n" + "\n".join(one.EXAMPLES for one in COMMANDS.values()),
    )
    parser.add_argument("--version", action="version", version=f"fdid {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        summary, examples = module.SUMMARY, f"examples:\n{module.EXAMPLES}"
        command = commands.add_parser(name, help=summary, description=summary, epilog=examples)
        module.add_flags(command)
        add_storage_options(command)
        output = command.add_argument_group("output")
        output.add_argument("--json", action="store_true", help="print the result as JSON")
        output.add_argument(
            "--out",
            metavar="DIR",
            default="fdid-demo" if name == "demo" else None,
            help="write files into this folder or URL" + " (default: fdid-demo)" * (name == "demo"),
        )
    return parser.parse_args(arguments)

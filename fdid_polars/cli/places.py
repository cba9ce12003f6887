"""The paths and URLs that a command reads and writes, with its ``--storage-options``."""

from __future__ import annotations

import argparse
from argparse import Namespace

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.files import Location, located


def add_storage_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group("object stores").add_argument(
        "--storage-options",
        metavar="KEY=VALUE",
        nargs="+",
        action="extend",
        help="polars' keys, for s3://, gs:// and az://; keep secrets in the environment",
    )


def storage_options(flags: Namespace) -> dict[str, str]:
    pairs = flags.storage_options or []
    if not all("=" in pair for pair in pairs):
        raise ArgumentError(
            "--storage-options takes KEY=VALUE pairs, as in aws_region=eu-west-1. Name files "
            "before it."
        )
    return dict(pair.split("=", 1) for pair in pairs)


def place(path: str, flags: Namespace) -> Location:
    return located(path, storage_options(flags))

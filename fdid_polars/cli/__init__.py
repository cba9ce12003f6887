"""The ``fdid`` command."""

from fdid_polars.cli.command import main

__all__ = ["main"]

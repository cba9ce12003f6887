"""What a study was fitted from, and how."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fdid_polars.base.frozen import FrozenMapping


@dataclass(frozen=True)
class SourceVersion:
    """One path or table that a fit was given, as it was then.

    Attributes
    ----------
    location : str
        The file, folder, glob or URL, without credentials. For a table in memory, its type.
    size : int or None
        The bytes of all its files; None for a table in memory.
    version : str or None
        A Delta table's version, an object's version id or ETag, or a local file's time of
        modification. For a folder or glob, a digest of those of its files, whose names are not
        kept because they may hold ids. None for a table in memory.
    files : int or None
        How many files were read.
    """

    location: str
    size: int | None = None
    version: str | None = None
    files: int | None = None


@dataclass(frozen=True)
class Provenance:
    """The record of a fit. Two fits of the same files with the same options have equal ones.

    Attributes
    ----------
    version : str
        The release of fdid-polars that fitted the study.
    options : Mapping
        Every argument of ``event_study`` that bears on the result, defaults included. It leaves
        out ``treated_units``, which are ids, ``storage_options``, and how the fit was run.
    sources : tuple
        For each path or table given: its ``location``, ``size`` in bytes, ``version``, and
        number of ``files``.
    """

    version: str
    options: Mapping[str, Any]
    sources: tuple[SourceVersion, ...]

    def __post_init__(self) -> None:
        options = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in self.options.items()
        }
        object.__setattr__(self, "options", FrozenMapping(options))

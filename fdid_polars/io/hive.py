"""Columns that are written as folder names, such as year=2004."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any
from urllib.parse import unquote

import polars as pl

_NULL = ("__HIVE_DEFAULT_PARTITION__", "")
_TYPES: list[tuple[pl.DataType, Callable[[str], Any], Callable[[Any], str]]] = [
    (pl.Int64(), lambda text: max(min(int(text), 2**63 - 1), -(2**63)), str),
    (pl.Float64(), float, str),
    (pl.Float64(), float, lambda value: str(value).removesuffix(".0")),
    (pl.Date(), date.fromisoformat, str),
    (pl.Datetime("us"), lambda text: datetime.fromisoformat(text).replace(tzinfo=None), str),
    (pl.Boolean(), lambda text: text == "true", lambda value: str(value).lower()),
    (pl.Boolean(), lambda text: text == "True", str),
    (pl.Boolean(), lambda text: text == "TRUE", lambda value: str(value).upper()),
]


@dataclass(frozen=True)
class Key:
    """A column's one value in a file."""

    value: Any
    dtype: pl.DataType


def typed_keys(folders: Sequence[Sequence[str]]) -> list[dict[str, Key]]:
    """The keys of each file, from the folders between the root and that file."""
    texts = [
        {unquote(name): unquote(text) for name, mark, text in parts if name and mark}
        for parts in ([folder.partition("=") for folder in own] for own in folders)
    ]
    keys = {
        name: typed_values({own[name] for own in texts if name in own})
        for name in {name for own in texts for name in own}
    }
    return [{name: keys[name][text] for name, text in own.items()} for own in texts]


def typed_values(texts: set[str]) -> dict[str, Key]:
    """A type fits only if it would write every value back as it stands, so 007 is not 7."""
    present = texts.difference(_NULL)
    for dtype, parse, write in _TYPES:
        try:
            values = {text: parse(text) for text in present}
        except ValueError:
            continue
        if all(write(value) == text for text, value in values.items()):
            return {text: Key(values.get(text), dtype) for text in texts}
    return {text: Key(text if text in present else None, pl.String()) for text in texts}

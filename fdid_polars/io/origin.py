"""What a source was when it was listed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from fdid_polars.base.provenance import SourceVersion


@dataclass(frozen=True)
class Origin:
    sources: tuple[SourceVersion, ...]

    @classmethod
    def of_table(cls, data: Any) -> Origin:
        library = type(data).__module__.partition(".")[0].lstrip("_")
        return cls((SourceVersion(f"{library}.{type(data).__name__}"),))

    @contextmanager
    def unchanged(self, since_fit: bool = False) -> Iterator[None]:
        yield

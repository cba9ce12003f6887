"""What a source was when it was listed, and the check that it still is."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

from fdid_polars.base.errors import FileError, OutageError
from fdid_polars.base.phrases import argument
from fdid_polars.base.provenance import SourceVersion
from fdid_polars.base.storage_options import StorageOptions
from fdid_polars.io.copies import Copies
from fdid_polars.io.streams import CountedStream
from fdid_polars.io.trees import Stamp, stamps


@dataclass(frozen=True, eq=False)
class Origin:
    sources: tuple[SourceVersion, ...]
    stamps: Mapping[str, Stamp | None] = field(default_factory=dict)
    storage: StorageOptions = field(default_factory=StorageOptions)
    copies: Copies | None = None
    stream: CountedStream | None = None

    @classmethod
    def of_table(cls, data: Any) -> Origin:
        library = type(data).__module__.partition(".")[0].lstrip("_")
        return cls((SourceVersion(f"{library}.{type(data).__name__}"),))

    @contextmanager
    def unchanged(self, since_fit: bool = False) -> Iterator[None]:
        """Read the source only within this block. It fails unless all was read, and as listed.

        ``since_fit`` is for the multiplier bootstrap, which comes back to the source later.
        """
        if since_fit:
            self._check_files(since_fit)
        with ExitStack() as stack:
            if self.copies is not None:
                stack.enter_context(self.copies.held())
            if self.stream is not None:
                stack.enter_context(self.stream.whole())
            try:
                yield
            except OutageError:
                raise
            except Exception:
                self._check_files(since_fit)  # A change may be why the fit failed.
                raise
            self._check_files(since_fit)

    def _check_files(self, since_fit: bool) -> None:
        now = stamps(list(self.stamps), self.storage)
        changed = [
            path for path, own in zip(self.stamps, now, strict=True) if own != self.stamps[path]
        ]
        if changed and since_fit:
            raise FileError(
                f"{changed[0]} has changed since this study was fitted, and the multiplier "
                f"bootstrap reads it again. Fit anew, or use {argument('method', 'parametric')}."
            )
        if changed:
            raise FileError(
                f"{changed[0]} was changed or removed during the fit, which could blend old rows "
                "with new. Fit again once nothing writes to it."
            )

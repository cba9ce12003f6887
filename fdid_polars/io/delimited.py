"""Delimited text, read as strings: separator and header are found here."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import polars as pl

from fdid_polars.base.errors import FileError
from fdid_polars.base.files import PathLike
from fdid_polars.base.notices import Notice
from fdid_polars.io import encodings
from fdid_polars.io.compression import compression_of, open_bytes
from fdid_polars.io.headers import SEARCHED_ROWS, find_header, folded, name_count, trimmed
from fdid_polars.io.reading import Chunks, reading, scan_chunks

_SEPARATORS = (",", ";", "\t", "|", " ")
_CHUNK_CHARACTERS = 1 << 24
_NO_DATA = ' \t\x1a"`'
"""Blanks, the end mark of DOS, and the fence around a table that was copied from Markdown."""


@dataclass(frozen=True)
class Delimited:
    path: PathLike
    encoding: str
    separator: str
    skipped_lines: int
    header: list[str]
    width: int
    space_before_quotes: bool
    given_encoding: str | None
    notices: tuple[Notice, ...] = ()

    def scan(self, positions: Sequence[int]) -> pl.LazyFrame:
        """The columns at these positions, named by position."""
        schema = pl.Schema({str(position): pl.String for position in positions})
        names = schema.names()
        small = _CHUNK_CHARACTERS // (4 if compression_of(self.path) is None else 32)
        if os.path.getsize(self.path) < small:
            return pl.concat([pl.DataFrame(schema=schema), *self._chunks(names)]).lazy()
        # All columns are read each time, so that the same rows count as blank.
        return scan_chunks(lambda _: self._chunks(names), schema)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row below the header, with its line number. Slow; for messages."""
        with self._body() as text:
            reader = csv.reader(text, delimiter=self.separator, skipinitialspace=True)
            for row in reader:
                yield self.skipped_lines + reader.line_num, trimmed(row)

    @contextmanager
    def _body(self) -> Iterator[io.TextIOWrapper]:
        with _open_text(self.path, self.encoding, self.given_encoding, self.header) as text:
            for _ in range(self.skipped_lines):
                text.readline()
            yield text

    def _chunks(self, names: list[str]) -> Chunks:
        with self._body() as text:
            while start := text.read(_CHUNK_CHARACTERS):
                parts = [start + text.readline()]
                quotes = parts[0].count('"')
                # A quoted field may hold a line break.
                while quotes % 2 and (line := text.readline()):
                    parts.append(line)
                    quotes += line.count('"')
                yield without_blank_rows(self._parse("".join(parts) + "\n", names))

    def _parse(self, text: str, names: list[str]) -> pl.DataFrame:
        # Unlike polars, pyarrow refuses a short row, which is how a truncated file shows.
        import pyarrow as pa
        from pyarrow import csv as arrow_csv

        ragged: list[Any] = []

        def on_ragged(row: Any) -> str:
            if row.text.strip(self.separator + _NO_DATA):
                ragged.append(row)
            return "skip"

        if self.space_before_quotes:
            text = text.replace(f'{self.separator} "', f'{self.separator}"')
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(text.encode()),
                arrow_csv.ReadOptions(
                    column_names=[str(index) for index in range(self.width)], use_threads=False
                ),
                arrow_csv.ParseOptions(
                    delimiter=self.separator, newlines_in_values=True, invalid_row_handler=on_ragged
                ),
                arrow_csv.ConvertOptions(
                    include_columns=names, column_types=dict.fromkeys(names, pa.string())
                ),
            )
        except pa.ArrowInvalid as error:
            raise FileError(f"Cannot read {self.path}: {error}. Check its quotes.") from error
        if ragged:
            raise self._ragged_row(ragged[0])
        if text.count('"') % 2:
            self._check_quotes()
        return pl.DataFrame(table)

    def _ragged_row(self, row: Any) -> FileError:
        lines = (
            f" (row {line})"
            for line, cells in self.rows()
            if len(cells) != self.width and "".join(cells).strip(_NO_DATA)
        )
        return FileError(
            f"{self.path} has a row of {row.actual_columns} fields where {self.width} are "
            f"expected: {row.text[:80]!r}{next(lines, '')}. The file is truncated, or the row is "
            "not data; repair or remove it."
        )

    def _check_quotes(self) -> None:
        """A quote that opens a row's last field and never closes would swallow all later rows."""
        with self._body() as text:
            reader, line = csv.reader(text, delimiter=self.separator, strict=True), 0
            try:
                for _ in reader:
                    line = reader.line_num
            except csv.Error:
                raise FileError(
                    f"Row {self.skipped_lines + line + 1} of {self.path} opens a quote that is not "
                    "closed. The file is truncated, or the quote is stray; repair the row."
                ) from None


def open_delimited(path: PathLike, wanted: Sequence[str], given_encoding: str | None) -> Delimited:
    encoding = given_encoding or encodings.detect_encoding(path)
    with _open_text(path, encoding, given_encoding, wanted) as text:
        lines = [line.removeprefix("\ufeff") for line in islice(text, SEARCHED_ROWS)]
    if not any(line.strip() for line in lines):
        raise FileError(f"{path} is empty; give a file with a header and rows.")
    if any(line.count("\0") > len(line) / 4 for line in lines[:2]):
        raise encodings.wrong_encoding(path, given_encoding, [])
    candidates = []
    for separator in _SEPARATORS:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        numbered = [(row, reader.line_num) for row in reader]
        rows = [row for row, _ in numbered]
        position, (named, filled) = find_header(rows, wanted)
        if separator == " " and named < max(name_count(wanted), 2):
            continue
        header, skipped = numbered[position]
        width = _width(header, rows[position + 1 :])
        # Decimal commas split rows evenly too, but not the header above them.
        even = filled > 1 and 1 + sum(len(row) == width for row in rows[position + 1 :])
        spaced = f"{separator} " in lines[skipped - 1] and all(
            f"{separator} " in line and f'{separator}"' not in line
            for line in lines[skipped : skipped + 5]
        )
        layout = (separator, skipped, trimmed(header), width, spaced)
        candidates.append(
            ((named, even, filled), Delimited(path, encoding, *layout, given_encoding))
        )
    best = max(candidates, key=lambda candidate: candidate[0])[1]
    if given_encoding is None and encoding == encodings.WESTERN:
        missing = [name for name in wanted if folded(name) not in map(folded, best.header)]
        return replace(best, notices=encodings.check_western(path, missing))
    return best


def without_blank_rows(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.select(pl.all().str.strip_chars()).filter(pl.any_horizontal(pl.all() != ""))


def _width(header: Sequence[str], body: Sequence[Sequence[str]]) -> int:
    """Some programs end each data row with a separator, and the header without one."""
    rows = [row for row in body if any(trimmed(row))]
    trailing = rows and all(len(row) == len(header) + 1 and not row[-1].strip() for row in rows)
    return len(header) + bool(trailing)


@contextmanager
def _open_text(
    path: PathLike, encoding: str, given_encoding: str | None, names: Sequence[str]
) -> Iterator[io.TextIOWrapper]:
    with reading(path), io.TextIOWrapper(open_bytes(path), encoding=encoding) as text:
        try:
            yield text
        except UnicodeError:
            raise encodings.wrong_encoding(path, given_encoding, list(names)) from None

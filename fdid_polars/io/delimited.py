"""Delimited text, read as strings: encoding, separator and header are found here."""

from __future__ import annotations

import bz2
import codecs
import csv
import gzip
import io
import lzma
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import polars as pl
from polars.io.plugins import register_io_source

from fdid_polars.base.errors import FileError

_SEPARATORS = (",", ";", "\t", "|")
_CHUNK_CHARACTERS = 1 << 24
_HEADER_SEARCH_LINES = 200
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Delimited:
    path: Path
    encoding: str
    separator: str
    skipped_lines: int
    header: list[str]
    width: int

    def scan(self, positions: Sequence[int]) -> pl.LazyFrame:
        """The columns at these positions, named by position."""
        names = [str(position) for position in positions]
        if self.path.stat().st_size < _CHUNK_CHARACTERS // 4:
            empty = pl.DataFrame(schema=dict.fromkeys(names, pl.String))
            return pl.concat([empty, *self._chunks(names)]).lazy()

        def source(
            columns: list[str] | None, predicate: pl.Expr | None, limit: int | None, _: int | None
        ) -> Iterator[pl.DataFrame]:
            for chunk in self._chunks(names):
                if limit is not None:
                    chunk = chunk.head(limit)
                    limit -= chunk.height
                kept = chunk if predicate is None else chunk.filter(predicate)
                yield kept.select(columns or names)
                if limit == 0:
                    return

        return register_io_source(source, schema=dict.fromkeys(names, pl.String))

    def _chunks(self, names: list[str]) -> Iterator[pl.DataFrame]:
        with _open_text(self.path, self.encoding) as text:
            for _ in range(self.skipped_lines):
                text.readline()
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
            if row.text.strip(self.separator + ' \t\x1a"'):
                ragged.append(row)
            return "skip"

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
            raise FileError(
                f"{self.path} has a row of {ragged[0].actual_columns} fields where {self.width} "
                f"are expected: {ragged[0].text[:80]!r}. The file is truncated, or the row is not "
                "data; repair or remove it."
            )
        return pl.DataFrame(table)


def open_delimited(path: Path, wanted: Sequence[str], encoding: str | None) -> Delimited:
    encoding = encoding or _detect_encoding(path)
    with _open_text(path, encoding) as text:
        lines = list(islice(text, _HEADER_SEARCH_LINES))
    if not any(line.strip() for line in lines):
        raise FileError(f"{path} is empty; give a file with a header and rows.")
    if any("\0" in line for line in lines):
        raise FileError(f"{path} is not text, Parquet or Arrow; give it its format's extension.")
    candidates = []
    for separator in _SEPARATORS:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        numbered = [(row, reader.line_num) for row in reader]
        rows = [row for row, _ in numbered]
        position, (named, filled) = find_header(rows, wanted)
        header, skipped = numbered[position]
        width = _width(header, rows[position + 1 :])
        # Decimal commas split rows evenly too, but not the header above them.
        even = filled > 1 and 1 + sum(len(row) == width for row in rows[position + 1 :])
        score = (named, even, filled)
        candidates.append(
            (score, Delimited(path, encoding, separator, skipped, trimmed(header), width))
        )
    return max(candidates, key=lambda candidate: candidate[0])[1]


def find_header(
    rows: Sequence[Sequence[str]], wanted: Sequence[str]
) -> tuple[int, tuple[int, int]]:
    """The first row that names most wanted columns, and then has most cells; and that score."""
    scores = [(len(set(wanted) & set(trimmed(row))), sum(map(bool, trimmed(row)))) for row in rows]
    # A header may leave its corner cell empty, above a column of row names.
    named, filled = max(scores)
    for position, (row, score) in enumerate(zip(rows, scores, strict=True)):
        corner = filled > 2 and len(row) == filled and not row[0].strip()
        if score[0] == named and score[1] + corner >= filled:
            return position, (named, filled)
    raise AssertionError("the best row always qualifies")


def trimmed(row: Sequence[str]) -> list[str]:
    return [cell.strip().lstrip("\ufeff") for cell in row]


def without_blank_rows(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.select(pl.all().str.strip_chars()).filter(pl.any_horizontal(pl.all() != ""))


def _width(header: Sequence[str], body: Sequence[Sequence[str]]) -> int:
    """Some programs end each data row with a separator, and the header without one."""
    rows = [row for row in body if any(trimmed(row))]
    trailing = rows and all(len(row) == len(header) + 1 and not row[-1].strip() for row in rows)
    return len(header) + bool(trailing)


def _open_bytes(path: Path) -> Any:
    with path.open("rb") as file:
        magic = file.read(6)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.open(path)
    if magic.startswith(b"BZh") and path.suffix == ".bz2":
        return bz2.open(path)
    return lzma.open(path) if magic == b"\xfd7zXZ\x00" else path.open("rb")


def _open_text(path: Path, encoding: str) -> io.TextIOWrapper:
    return io.TextIOWrapper(_open_bytes(path), encoding=encoding)


def _detect_encoding(path: Path) -> str:
    with _open_bytes(path) as file:
        block = file.read(4096)
        for mark, encoding in _MARKS.items():
            if block.startswith(mark):
                return encoding
        for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
            if block[start::2].count(0) > 0.4 * len(block):
                return encoding
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                decoder.decode(block)
                block = file.read(1 << 22)
        except UnicodeDecodeError:
            return "cp1252"
    return "utf-8-sig"

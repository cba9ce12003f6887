"""A worksheet as strings, so that it follows the same rules as a CSV file."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import polars as pl

from fdid_polars.base.errors import FileError, import_extra
from fdid_polars.base.phrases import listed
from fdid_polars.io.delimited import find_header, trimmed
from fdid_polars.io.reading import reading


def read_sheet(
    path: Path, wanted: Sequence[str], sheet: str | None
) -> tuple[list[str], pl.DataFrame]:
    """The header, and the cells below it with columns named by position."""
    calamine = import_extra("python_calamine", "excel", "Reading a spreadsheet")
    with (
        reading(str(path), calamine.CalamineError),
        calamine.CalamineWorkbook.from_path(str(path)) as book,
    ):
        if sheet is not None and sheet not in book.sheet_names:
            raise FileError(f"{path} has no sheet {sheet!r}. Sheets: {listed(book.sheet_names)}.")
        sheets = {
            name: [
                [_text(cell) for cell in row] for row in book.get_sheet_by_name(name).to_python()
            ]
            for name in (book.sheet_names if sheet is None else [sheet])
        }
    headers = {name: find_header(rows[:200], wanted) for name, rows in sheets.items() if rows}
    if not headers:
        raise FileError(f"{path} is empty; give a sheet with a header and rows.")
    fitting = [name for name, (_, (named, _)) in headers.items() if named == len(set(wanted))]
    if len(fitting) > 1:
        raise FileError(f"Sheets {listed(fitting)} of {path} all fit; choose one with sheet=.")
    chosen = max(headers, key=lambda name: headers[name][1])
    position = headers[chosen][0]
    header = trimmed(sheets[chosen][position])
    schema = {str(index): pl.String for index in range(len(header))}
    return header, pl.DataFrame(sheets[chosen][position + 1 :], schema=schema, orient="row")


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, date) else str(cell)

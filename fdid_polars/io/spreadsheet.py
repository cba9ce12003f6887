"""A worksheet as strings, so that it follows the same rules as a CSV file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time
from typing import Any
from xml.etree.ElementTree import ParseError

import polars as pl

from fdid_polars.base.errors import FileError, import_extra
from fdid_polars.base.files import PathLike
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, listed
from fdid_polars.io.delimited import without_blank_rows
from fdid_polars.io.error_cells import find_error_cells
from fdid_polars.io.headers import SEARCHED_ROWS, find_header, folded, name_count, trimmed
from fdid_polars.io.reading import reading


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    body: list[list[str]]
    first_row: int
    notices: tuple[Notice, ...]

    def scan(self, positions: Sequence[int]) -> pl.LazyFrame:
        """The columns at these positions, named by position."""
        columns = {str(position): [row[position] for row in self.body] for position in positions}
        cells = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))
        return without_blank_rows(cells).lazy()

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        return enumerate(map(trimmed, self.body), self.first_row)


def read_sheet(path: PathLike, wanted: Sequence[str], sheet: str | None) -> Sheet:
    calamine = import_extra("python_calamine", "excel", "Reading a spreadsheet")
    with (
        reading(path, calamine.CalamineError, ParseError, KeyError),
        open(path, "rb") as file,
        calamine.CalamineWorkbook.from_filelike(file) as book,
    ):
        names = book.sheet_names if sheet is None else [_named(path, book.sheet_names, sheet)]
        sheets = {name: book.get_sheet_by_name(name) for name in names}
        chosen, position = _choose(path, sheets, wanted)
        rows = _texts(sheets[chosen])
        errors = find_error_cells(path, chosen)
        merged = sheets[chosen].merged_cell_ranges or ()
    for (row, column), text in (errors or {}).items():
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = text
    for (top, column), (bottom, _) in merged:
        if position < top < len(rows) and column < len(rows[top]):
            for cells in rows[top + 1 : bottom + 1]:
                cells[column] = rows[top][column]
    unseen = (
        "In one workbook, an error such as #REF! cannot be told from an empty cell. Save it as "
        ".xlsx to have them checked."
    )
    notices = (Notice("error_cells", unseen, _detail=f"It is {path}."),) if errors is None else ()
    return Sheet(trimmed(rows[position]), rows[position + 1 :], position + 2, notices)


def _named(path: PathLike, names: list[str], sheet: str) -> str:
    alike = [name for name in names if folded(name) == folded(str(sheet))]
    if sheet not in names and len(alike) != 1:
        raise FileError(f"{path} has no sheet {sheet!r}. Sheets: {listed(names)}.")
    return sheet if sheet in names else alike[0]


def _choose(path: PathLike, sheets: dict[str, Any], wanted: Sequence[str]) -> tuple[str, int]:
    """The sheet that names most wanted columns, and the row in which it does."""
    tops = {
        name: _texts(cells, cells.start[0] + SEARCHED_ROWS)
        for name, cells in sheets.items()
        if cells.start is not None
    }
    headers = {name: find_header(rows, wanted) for name, rows in tops.items() if rows}
    if not headers:
        raise FileError(f"{path} is empty; give a sheet with a header and rows.")
    fitting = [name for name, (_, (named, _)) in headers.items() if named == name_count(wanted)]
    if len(fitting) > 1:
        raise FileError(
            f"Sheets {listed(fitting)} of {path} all fit. Choose one with {argument('sheet')}; if "
            "each holds a part of the panel, put them on one sheet or in a file each."
        )
    chosen = max(headers, key=lambda name: headers[name][1])
    return chosen, headers[chosen][0]


def _texts(sheet: Any, most_rows: int | None = None) -> list[list[str]]:
    rows = sheet.to_python(skip_empty_area=False, nrows=most_rows)
    return [[_text(cell) for cell in row] for row in rows]


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if cell == time():
        return "0"  # In a column that is formatted as dates.
    return cell.isoformat() if isinstance(cell, date) else str(cell)

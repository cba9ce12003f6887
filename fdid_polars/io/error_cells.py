"""Where a worksheet holds errors such as #REF!, which calamine returns as empty cells."""

from __future__ import annotations

import io
import os
import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from fdid_polars.base.errors import import_extra
from fdid_polars.base.files import PathLike
from fdid_polars.io.cells import UNCALCULATED

ErrorCells = dict[tuple[int, int], str]
"""The text of each, by row and column from 0."""

_MAY_HOLD_ERRORS = re.compile(rb"""t=["']e["']|<(?:\w+:)?f[ >/]""")


def find_error_cells(path: PathLike, sheet: str) -> ErrorCells | None:
    """None for a binary workbook (.xlsb), whose errors cannot be seen."""
    if not zipfile.is_zipfile(path):
        return _in_xls(path, sheet)
    with zipfile.ZipFile(path) as archive:
        if "content.xml" in archive.namelist():
            return dict(_in_ods(archive.read("content.xml"), sheet))
        if "xl/workbook.xml" in archive.namelist():
            return dict(_in_xlsx(archive.read(_sheet_part(archive, sheet))))
    return None


def _in_xls(path: PathLike, sheet: str) -> ErrorCells:
    xlrd = import_extra("xlrd", "excel", "Reading an .xls workbook")
    with xlrd.open_workbook(os.fspath(path), logfile=io.StringIO(), on_demand=True) as book:
        cells = book.sheet_by_name(sheet)
        return {
            (row, column): xlrd.error_text_from_code.get(cell.value, "#VALUE!")
            for row in range(cells.nrows)
            for column, cell in enumerate(cells.row(row))
            if cell.ctype == xlrd.XL_CELL_ERROR
        }


def _sheet_part(archive: zipfile.ZipFile, sheet: str) -> str:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    entry = next(one for one in book.iterfind(".//{*}sheet") if one.get("name") == sheet)
    target = next(one.attrib["Target"] for one in links if one.get("Id") == _get(entry, "id"))
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _in_xlsx(content: bytes) -> Iterator[tuple[tuple[int, int], str]]:
    if not _MAY_HOLD_ERRORS.search(content):
        return
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if _name(element.tag) != "row":
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element.iterfind("{*}c"):
            column = _column_index(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            value, kind = cell.findtext("{*}v"), cell.get("t", "n")
            if kind == "e":
                yield (row, column), value or "#VALUE!"
            elif kind == "n" and not value and cell.find("{*}f") is not None:
                yield (row, column), UNCALCULATED
        element.clear()


def _in_ods(content: bytes, sheet: str) -> Iterator[tuple[tuple[int, int], str]]:
    if b"formula=" not in content and b'"error"' not in content:
        return
    tables = ElementTree.fromstring(content).iterfind(".//{*}table")
    row = 0
    for line in next(one for one in tables if _get(one, "name") == sheet).iterfind(
        ".//{*}table-row"
    ):
        rows, column = range(row, row + int(_get(line, "number-rows-repeated") or 1)), 0
        for cell in line:
            columns = range(column, column + int(_get(cell, "number-columns-repeated") or 1))
            kinds = [value for key, value in cell.items() if _name(key) == "value-type"]
            shown = "".join(cell.itertext()).strip()
            uncalculated = _get(cell, "formula") and not kinds and cell.find("{*}p") is None
            if "error" in kinds or uncalculated or (_get(cell, "formula") and shown[:1] == "#"):
                yield from (((at, to), shown or UNCALCULATED) for at in rows for to in columns)
            column = columns.stop
        row = rows.stop


def _column_index(reference: str) -> int:
    index = 0
    for letter in reference.rstrip("0123456789").upper():
        index = 26 * index + ord(letter) - ord("A") + 1
    return index - 1


def _name(qualified: str) -> str:
    return qualified.rpartition("}")[2]


def _get(element: Element, name: str) -> str | None:
    return next((value for key, value in element.items() if _name(key) == name), None)

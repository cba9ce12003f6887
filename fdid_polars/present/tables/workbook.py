"""A table as an xlsx workbook: numbers stay numbers, and text is never a formula."""

from __future__ import annotations

import io
import math
import re
from typing import Any

import polars as pl
import xlsxwriter

from fdid_polars.base.files import NUMBER
from fdid_polars.present.tables.cells import Number, Table, placed

_COLUMN_WIDTH, _LABEL_WIDTH = 15, 40


def workbook(table: Table, data: pl.DataFrame) -> bytes:
    """The publication table on the first sheet, and the tidy numbers on the second."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        _write_table(book, table)
        _write_data(book.add_worksheet("Data"), data)
    return buffer.getvalue()


def _write_table(book: Any, table: Table) -> None:
    sheet, last = book.add_worksheet("Table"), table.width - 1
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, _LABEL_WIDTH)
    sheet.set_column(1, last, _COLUMN_WIDTH)
    sheet.write_string(0, 0, table.title, book.add_format({"bold": True}))
    line = 1
    for block in (table.header, table.body, *table.footer):
        for place, row in enumerate(block):
            for column, cell in placed(row):
                align = "center" if block is table.header and cell.span > 1 else "left"
                look = {"top": int(place == 0), "text_wrap": True, "valign": "top"}
                look["align"] = align if column == 0 or cell.span > 1 else "right"
                if isinstance(cell, Number):
                    look["num_format"] = _number_format(cell)
                style = book.add_format(look)
                if cell.span > 1:
                    sheet.merge_range(line, column, line, column + cell.span - 1, "", style)
                if isinstance(cell, Number):
                    sheet.write_number(line, column, cell.value, style)
                elif block is table.body and re.fullmatch(NUMBER, cell.text):
                    sheet.write_number(line, column, float(cell.text), style)
                else:
                    sheet.write_string(line, column, cell.text, style)
            line += 1
    style = book.add_format({"top": 1, "text_wrap": True, "valign": "top"})
    sheet.merge_range(line, 0, line, last, "", style)
    sheet.write_string(line, 0, f"Notes: {table.notes}", style)
    sheet.set_row(line, 15 * (len(table.notes) // (_LABEL_WIDTH + _COLUMN_WIDTH * last) + 2))


def _number_format(cell: Number) -> str:
    figures = "#,##0" + ("." + "0" * cell.digits) * bool(cell.digits)
    if cell.stars:
        return f'{figures}"{cell.stars}"'
    return f"({figures})" if cell.parentheses else f"{figures}_)"


def _write_data(sheet: Any, data: pl.DataFrame) -> None:
    for column, name in enumerate(data.columns):
        for line, value in enumerate([name, *data[name]]):
            if name == "period" and re.fullmatch(NUMBER, str(value)):
                value = float(value)
            if isinstance(value, bool):
                sheet.write_boolean(line, column, value)
            elif isinstance(value, int | float) and math.isfinite(value):
                sheet.write_number(line, column, value)
            elif value is not None:
                sheet.write_string(line, column, str(value))

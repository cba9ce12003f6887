"""A table in the format that a file's name asks for."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import polars as pl

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.files import PathLike, Saved, write_atomically, write_csv
from fdid_polars.base.phrases import listed
from fdid_polars.present.tables import latex, markup
from fdid_polars.present.tables.cells import Table

FORMATS = (".tex", ".md", ".html", ".csv", ".xlsx")


def save_table(path: PathLike, data: pl.DataFrame, layout: Callable[[], Table]) -> Saved:
    """CSV is for programs, and holds the tidy data; the other formats are for readers."""
    suffix = Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise ArgumentError(
            f"Cannot save a table as {Path(path).name!r}; end the name in one of {listed(FORMATS)}."
        )
    if suffix == ".csv":
        return write_csv(path, data)
    if suffix == ".xlsx":
        from fdid_polars.present.tables.workbook import workbook

        return write_atomically(path, workbook(layout(), data))
    if suffix == ".tex":
        return write_atomically(path, latex.latex(layout(), Path(path).stem))
    write = markup.markdown if suffix == ".md" else markup.html_page
    return write_atomically(path, write(layout()))

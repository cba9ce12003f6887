"""A table whose cells span nothing, as plain text."""

from __future__ import annotations

import textwrap
from itertools import zip_longest

from fdid_polars.present.display import wrapped
from fdid_polars.present.tables.cells import Cell, Number, Table, one_line

_CELL_WIDTH = 24


def text(table: Table) -> str:
    blocks = [
        [line for row in block for line in zip_longest(*map(_lines, row), fillvalue="")]
        for block in (table.header, table.body, *table.footer)
    ]
    every = [line for block in blocks for line in block]
    widths = [max(map(len, column)) for column in zip(*every, strict=True)]
    lines = [table.title]
    for block in blocks:
        lines.append("-" * (sum(widths) + 2 * len(widths) - 2))
        for label, *cells in block:
            padded = [label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]
            lines.append("  ".join(padded).rstrip())
    return "\n".join([*lines, "", wrapped(table.notes)])


def _lines(cell: Cell) -> list[str]:
    if isinstance(cell, Number):
        return [cell.aligned]
    return textwrap.wrap(one_line(cell.text), _CELL_WIDTH, break_on_hyphens=False) or [""]

"""A table as Markdown and as HTML."""

from __future__ import annotations

import re
from html import escape

from fdid_polars.present.tables.cells import Cell, Number, Row, Table, one_line, placed

TABLE_STYLE = """
.publication { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 13px;
               border-top: 1.5px solid #111; border-bottom: 1.5px solid #111; }
.publication caption { text-align: left; font-weight: bold; padding-bottom: 0.4rem; }
.publication tbody { border-top: 1px solid #111; }
.publication th, .publication td { padding: 1px 9px; text-align: right; font-weight: normal; }
.publication tr > :first-child, .publication td[colspan] { text-align: left; }
.publication th[colspan] { text-align: center; }
.publication .number::after { content: ")"; visibility: hidden; }
.publication sup { display: inline-block; width: 0; line-height: 0; }
.notes { font-size: 12px; max-width: 48rem; }
"""


def markdown(table: Table) -> str:
    """Pipe tables have one header row and no spans, so spanning heads join those below."""
    heads = [""] * table.width
    for row in table.header:
        for start, cell in placed(row):
            for column in range(start, start + cell.span):
                heads[column] = ", ".join(filter(None, [heads[column], cell.text]))
    rows = [[_markdown_text(head) for head in heads]]
    for row in (row for block in (table.body, *table.footer) for row in block):
        rows.append(
            [text for cell in row for text in (_markdown_cell(cell), *[""] * (cell.span - 1))]
        )
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, [":".ljust(widths[0], "-"), *(":".rjust(width, "-") for width in widths[1:])])
    lines = [
        "| " + " | ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) + " |"
        for row in rows
    ]
    title, notes = _markdown_text(table.title), _markdown_text(table.notes)
    return "\n".join([*[f"**{title}**", ""] * bool(title), *lines, "", f"*Notes:* {notes}", ""])


def html(table: Table) -> str:
    blocks = "".join(f"<tbody>{_rows(one, 'td')}</tbody>" for one in (table.body, *table.footer))
    caption = f"<caption>{escape(table.title)}</caption>" * bool(table.title)
    return (
        f'<table class="publication">{caption}<thead>{_rows(table.header, "th")}</thead>{blocks}'
        f'</table>\n<p class="notes"><em>Notes:</em> {escape(table.notes)}</p>'
    )


def html_page(table: Table) -> str:
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{escape(table.title)}'
        '</title><link rel="icon" href="data:,">'
        f"<style>body {{ font-family: Georgia, serif; margin: 2rem; }}{TABLE_STYLE}</style>"
        f"</head>\n<body>{html(table)}</body></html>\n"
    )


def _markdown_cell(cell: Cell) -> str:
    if isinstance(cell, Number):
        return cell.aligned.replace("*", r"\*")
    return _markdown_text(cell.text)


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$@^])", r"\\\1", one_line(text))


def _rows(rows: list[Row], tag: str) -> str:
    def element(cell: Cell) -> str:
        padded = isinstance(cell, Number) and not cell.parentheses
        attributes = f' colspan="{cell.span}"' * (cell.span > 1) + ' class="number"' * padded
        stars = f"<sup>{cell.stars}</sup>" if isinstance(cell, Number) and cell.stars else ""
        return f"<{tag}{attributes}>{escape(cell.text)}{stars}</{tag}>"

    return "".join(f"<tr>{''.join(map(element, row))}</tr>\n" for row in rows)

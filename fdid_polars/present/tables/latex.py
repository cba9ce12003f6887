"""A table as LaTeX that needs only the package booktabs."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from dataclasses import replace

from fdid_polars.present.tables.cells import Cell, Number, Row, Table, one_line, placed

_LINES_ON_A_PAGE = 52  # In the class article at 10 points, or at 12 with margins of an inch.
_COLUMNS_ON_A_PAGE = 4
_CHARACTERS_IN_A_ROW = 50
_ESCAPES = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    # Bare, these would open an argument of the row's end, or form a ligature.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': "''",
    "\N{MINUS SIGN}": "$-$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    "\N{NOT EQUAL TO}": r"$\neq$",
    **{
        unicodedata.lookup(f"GREEK {case} LETTER {name.replace('mb', 'm').upper()}"): f"$\\{name}$"
        for case, names in (
            ("SMALL", "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi"),
            ("SMALL", "pi rho sigma tau upsilon phi chi psi omega"),
            ("CAPITAL", "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"),
        )
        for name in names.split()
    },
}


def latex(table: Table, label: str) -> str:
    """A table too long or too wide for a page goes on in further floats."""
    pages = [page for part in _split_columns(table) for page in _split_rows(part)]
    name = re.sub(r"[^A-Za-z0-9]+", "-", label)
    lines = [r"% Needs \usepackage{booktabs}"]
    for place, page in enumerate(pages):
        caption = rf"\caption{{{escape(table.title)}}}\label{{tab:{name}}}"
        if place:
            caption = rf"Table~\ref{{tab:{name}}}, continued\par"
        lines += [r"\begin{table}[htbp]", r"\centering", caption, r"\smallskip\footnotesize"]
        lines += [r"\setlength{\tabcolsep}{4pt}", *_tabular(page)]
        if page is pages[-1]:
            notes = rf"\emph{{Notes:}} {escape(table.notes)}"
            lines += [r"\par\smallskip", r"\begin{minipage}{\linewidth}", notes, r"\end{minipage}"]
        lines.append(r"\end{table}")
    return "\n".join(lines) + "\n"


def escape(text: str) -> str:
    escaped = "".join(_ESCAPES.get(sign, sign) for sign in one_line(text))
    return re.sub(r"(?<![^ (}])-(?=\d)", "$-$", re.sub(r"-(?=-)", "-{}", escaped))


def _split_columns(table: Table) -> list[Table]:
    """Only a comparison, whose cells span nothing, can grow wide."""
    if len(table.header) > 1:
        return [table]
    size = _even_share(table.width - 1, _COLUMNS_ON_A_PAGE)

    def cut(rows: list[Row], start: int) -> list[Row]:
        return [[row[0], *row[start : start + size]] for row in rows]

    return [
        replace(
            table,
            header=cut(table.header, start),
            body=cut(table.body, start),
            footer=[cut(block, start) for block in table.footer],
        )
        for start in range(1, table.width, size)
    ]


def _split_rows(table: Table) -> list[Table]:
    footer = sum(
        max(len(_wrapped(cell, _room(table))) for cell in row[1:]) or 1
        for block in table.footer
        for row in block
    )
    below = footer + len(table.notes) // 85 + 5
    body, pages = table.body, []
    while len(body) > max(_LINES_ON_A_PAGE - below, 4):
        size = min(_even_share(len(body) + below, _LINES_ON_A_PAGE - 4), len(body) - 2)
        size -= not body[size][0].text  # An error stays with its estimate.
        pages.append(replace(table, body=body[:size], footer=[]))
        body = body[size:]
    return [*pages, replace(table, body=body)]


def _room(table: Table) -> int:
    return _CHARACTERS_IN_A_ROW // min(table.width - 1, _COLUMNS_ON_A_PAGE)


def _wrapped(cell: Cell, room: int) -> list[str]:
    text = one_line(cell.text)
    return textwrap.wrap(text, room * cell.span, break_long_words=False, break_on_hyphens=False)


def _even_share(count: int, most: int) -> int:
    parts = -(-count // most)
    return -(-count // parts)


def _tabular(table: Table) -> list[str]:
    room = _room(table)
    lines = [rf"\begin{{tabular}}{{@{{}}l{'r' * (table.width - 1)}@{{}}}}", r"\toprule"]
    for row in table.header:
        lines.append(_row(row, room, "c"))
        rules = [
            rf"\cmidrule(l){{{start + 1}-{start + cell.span}}}"
            for start, cell in placed(row)
            if cell.span > 1 and cell.text
        ]
        lines += [" ".join(rules)] * bool(rules)
    for block in (table.body, *table.footer):
        lines += [r"\midrule", *(_row(row, room, "l") for row in block)]
    return [*lines, r"\bottomrule", r"\end{tabular}"]


def _row(row: Row, room: int, spanning: str) -> str:
    cells = [escape(row[0].text)]
    for cell in row[1:]:
        text = _cell(cell, room)
        cells.append(
            rf"\multicolumn{{{cell.span}}}{{{spanning}}}{{{text}}}" if cell.span > 1 else text
        )
    return " & ".join(cells) + r" \\"


def _cell(cell: Cell, room: int) -> str:
    if isinstance(cell, Number):
        # Set flush right, the points line up once every number ends as wide as a parenthesis.
        stars = rf"\rlap{{$^{{{cell.stars}}}$}}" * bool(cell.stars)
        return cell.text.replace("-", "$-$") + stars + r"\phantom{)}" * (not cell.parentheses)
    lines = _wrapped(cell, room)
    stacked = r"\\".join(map(escape, lines))
    return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{stacked}\end{{tabular}}" if lines[1:] else stacked

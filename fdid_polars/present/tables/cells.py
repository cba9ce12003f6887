"""A table as plain data, before any format."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Text:
    text: str = ""
    span: int = 1


@dataclass(frozen=True)
class Number:
    value: float
    digits: int = 0
    parentheses: bool = False
    span: int = 1
    stars: str = ""

    @property
    def text(self) -> str:
        figures = f"{round(self.value, self.digits) + 0.0:,.{self.digits}f}"
        return f"({figures})" if self.parentheses else figures

    @property
    def aligned(self) -> str:
        """Set flush right in a fixed-width font, its point lines up with that of an error."""
        return self.text + (self.stars or " " * (not self.parentheses))


Cell = Text | Number
Row = list[Cell]


@dataclass(frozen=True)
class Table:
    """The first column holds labels. The numbers in a column have the same decimals."""

    title: str
    header: list[Row]
    body: list[Row]
    """The rows by event time, which may run over several pages."""
    footer: list[list[Row]]
    """Blocks of rows, with a rule above each."""
    notes: str

    @property
    def width(self) -> int:
        return sum(cell.span for cell in self.header[0])


def placed(row: Row) -> list[tuple[int, Cell]]:
    """Each cell with the column in which it starts."""
    starts = [sum(cell.span for cell in row[:place]) for place in range(len(row))]
    return list(zip(starts, row, strict=True))


def one_line(text: str) -> str:
    """Line breaks and control characters in users' text would end a row."""
    return " ".join("".join(sign if sign.isprintable() else " " for sign in text).split())

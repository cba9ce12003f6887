"""Texts that stand in a cell in place of a value, and where a cell is."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

from fdid_polars.base.errors import PanelError
from fdid_polars.base.notices import Notice

NEVER_LABELS = ("", ".", "<NA>", "\\N")
"""Codes for a missing value that name nothing, even among words."""
MISSING_WORDS = ("NA", "N/A", "n/a", "NaN", "nan", "NaT", "NULL", "null")
MISSING_CODES = (*NEVER_LABELS, *MISSING_WORDS)
NOT_AVAILABLE = ("#N/A", "#NV", "#N/D", "#N/B")
"""A spreadsheet's failed look-up, in several languages. People also use it for a missing value."""
UNCALCULATED = "#UNCALCULATED!"
ERROR_PATTERN = r"^(#[^\sa-z]{2,15}[!?]|#{3,}|#GETTING_DATA|Err:[0-9]{3})$"


@dataclass(frozen=True)
class Place:
    row: int
    file: str | None = None

    def __str__(self) -> str:
        return f"row {self.row}" + ("" if self.file is None else f" of {self.file}")


Locate = Callable[[str, str], Place | None]
"""The first cell of a role's column that holds this text."""


@dataclass(frozen=True)
class Cells:
    """How messages point at the cells of one column."""

    role: str
    name: str
    locate: Locate | None = None

    def place(self, text: object) -> Place | None:
        return None if self.locate is None else self.locate(self.role, str(text))

    def where(self, text: object) -> str:
        return "" if (place := self.place(text)) is None else f" ({place})"

    def pointer(self, text: object) -> str:
        """For the detail of a notice: a row is one unit's, and a file's name may hold an id."""
        return "" if (place := self.place(text)) is None else f"See {place}."

    def holds(self, value: object) -> str:
        return f"Column {self.name!r} holds {value!r}{self.where(value)}"

    def error_cell(self, text: str) -> PanelError:
        if text == UNCALCULATED:
            return PanelError(
                f"Column {self.name!r} holds a formula that was never calculated"
                f"{self.where(text)}. Open the workbook in a spreadsheet program and save it."
            )
        return PanelError(
            f"{self.holds(text)}, a spreadsheet's error. Repair the cell, so that it holds its "
            "true value."
        )

    def not_available(self, text: str) -> Notice:
        return Notice(
            "error_cells",
            f"Column {self.name!r} holds {text!r}, a spreadsheet's failed look-up, which is read "
            "as a missing value. If the value is known, repair the cell.",
            _detail=self.pointer(text),
        )


def is_error(text: str) -> bool:
    return re.match(ERROR_PATTERN, text.strip()) is not None

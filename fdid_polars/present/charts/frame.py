"""What a user chooses about a chart's look. Nothing here imports Altair, which is slow to load."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal, Self, get_args

from fdid_polars.base.errors import ArgumentError, check_choice
from fdid_polars.base.phrases import argument

Style = Literal["screen", "print"]
Words = str | bool | None
"""Text of one's own; False or "" for none; True for the chart's own; None for the style's way."""


class Size(int):
    """A default length of the plotting area, which ``style="print"`` replaces."""

    in_print: int

    def __new__(cls, on_screen: int, in_print: int) -> Self:
        size = super().__new__(cls, on_screen)
        size.in_print = in_print
        return size


# In print a pixel is a point: with its axis one plot fills 90 mm, and two fill 165 mm.
WIDTH, HEIGHT = Size(640, 210), Size(320, 175)
PAIR_WIDTH, PAIR_HEIGHT = Size(440, 200), Size(300, 160)
COHORT_WIDTH, COHORT_HEIGHT = Size(380, 184), Size(180, 110)
SMALL_WIDTH, SMALL_HEIGHT = Size(560, 200), Size(300, 160)
SQUARE = Size(360, 160)


@dataclass(frozen=True)
class Theme:
    band: str
    limits: str
    span: str
    series: tuple[str, ...]
    font: float
    """Of axis labels; all other text and the lines scale with it."""

    def scaled(self, length: float) -> float:
        return round(length * self.font / 11, 2)


INK, MUTED, REFERENCE, REFERENCE_EDGE = "#111111", "#555555", "#e6e6e6", "#999999"
# Okabe and Ito's hues. No meaning rests on colour alone: shapes and dashes differ too.
_HUES = ("#005a8d", "#e69f00", "#009e73", INK, "#cc79a7", "#d55e00", "#56b4e9")
THEMES = {
    "screen": Theme("#0072b2", "#c25400", "#005a8d", _HUES, 11),
    "print": Theme("#333333", INK, INK, (INK, "#808080", "#4a4a4a"), 7.5),
}


@dataclass(frozen=True)
class Frame:
    title: Words
    subtitle: Words
    note: Words
    x_title: Words
    y_title: Words
    style: Style
    width: int
    height: int
    calendar: bool = False

    def __post_init__(self) -> None:
        check_choice("style", self.style, get_args(Style))
        for name in ("title", "subtitle", "note", "x_title", "y_title"):
            words = checked(name, getattr(self, name))
            if words is None and self.style == "print" and name in ("title", "subtitle"):
                object.__setattr__(self, name, False)  # A paper has them in the caption.
        for name in ("width", "height"):
            size = getattr(self, name)
            if not (isinstance(size, Real) and 1 <= float(size) < math.inf):
                raise ArgumentError(f"{argument(name, size)} must be a positive number of pixels.")
            if isinstance(size, Size) and self.style == "print":
                size = size.in_print
            object.__setattr__(self, name, math.ceil(size))

    @property
    def theme(self) -> Theme:
        return THEMES[self.style]


def checked(name: str, words: object) -> Words:
    if not isinstance(words, str | bool | None):
        raise ArgumentError(f"{argument(name, words)} must be text, or False for none.")
    return words


def chosen(words: Words, own: str) -> str:
    return own if words is None or words is True else words or ""

"""Numbers written as text: missing-value codes, decimal commas and thousands separators."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from fdid_polars.base.errors import PanelError

MISSING_CODES = (
    *("", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT"),
    *("NULL", "null", "\\N"),
)
_MISSING_NUMBERS = sorted(
    {code.lower() for code in MISSING_CODES}
    | {"none", "-"}
    | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}  # Stata's extended codes.
)
_WORDS = {
    **dict.fromkeys(("yes", "true", "y", "t"), "1"),
    **dict.fromkeys(("no", "false", "n", "f"), "0"),
}
_SPACES = " '\u00a0\u202f\u2019"
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(mark: str) -> str:
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}([{_OTHER_MARK[mark]}{_SPACES}][0-9]{{3}})+)"
    return rf"^[+-]?(({whole}([{mark}][0-9]*)?|[{mark}][0-9]+)(e[+-]?[0-9]+)?|inf|infinity)$"


def _cleaned(text: pl.Expr) -> pl.Expr:
    plain = text.str.strip_chars().str.to_lowercase().str.replace("\u2212", "-", literal=True)
    return plain.replace({**_WORDS, **dict.fromkeys(_MISSING_NUMBERS)})


def parse_numbers(text: pl.Expr, mark: str) -> pl.Expr:
    digits = _cleaned(text).str.replace_all(f"[{_OTHER_MARK[mark]}{_SPACES}]", "")
    return digits.str.replace(",", ".", literal=True).cast(pl.Float64)


@dataclass(frozen=True)
class NumberEvidence:
    """One example value for each thing that a text column shows about its spelling."""

    examples: Mapping[str, str]

    @classmethod
    def of(cls, text: pl.Series) -> NumberEvidence:
        clean = pl.col("clean")
        fits = {mark: clean.str.contains(_pattern(mark)) for mark in ".,"}
        tests = {
            "not .": ~fits["."],
            "not ,": ~fits[","],
            "has .": clean.str.contains(".", literal=True),
            "has ,": clean.str.contains(",", literal=True),
            "word": ~fits["."] & ~fits[","],
            "number": (fits["."] | fits[","]) & pl.col("raw").str.contains("[0-9]"),
        }
        found = (
            pl.LazyFrame({"raw": text})
            .with_columns(clean=_cleaned(pl.col("raw")))
            .select(**{name: pl.col("raw").filter(test).min() for name, test in tests.items()})
            .collect()
            .row(0, named=True)
        )
        return cls({name: value for name, value in found.items() if value is not None})

    def __add__(self, other: NumberEvidence) -> NumberEvidence:
        return NumberEvidence({**other.examples, **self.examples})

    @property
    def possible_marks(self) -> list[str]:
        return [mark for mark in ".," if f"not {mark}" not in self.examples]


def decimal_marks(
    evidence: Mapping[str, NumberEvidence],
    names: Mapping[str, str],
    given: str | None,
    semicolons: bool,
) -> dict[str, str]:
    """The decimal mark of each column. A column that fits both follows the other columns."""
    certain = {
        found.possible_marks[0] for found in evidence.values() if len(found.possible_marks) == 1
    }
    marks = {}
    for role, found in evidence.items():
        name, examples = names[role], found.examples
        used = [mark for mark in ".," if f"has {mark}" in examples]
        if "word" in examples:
            raise PanelError(
                f"Column {name!r} holds {examples['word']!r}, which is not a number or yes/no. "
                "Correct it, or leave the cell empty if the value is missing."
            )
        if not found.possible_marks:
            raise PanelError(
                f"Column {name!r} mixes decimal marks: {examples['not ,']!r} and "
                f"{examples['not .']!r}. Write all its numbers one way."
            )
        if given is not None and given not in found.possible_marks:
            raise PanelError(
                f"Column {name!r} holds {examples[f'not {given}']!r}, which does not fit "
                f"decimal={given!r}. Correct the value or the option."
            )
        if given is not None or len(found.possible_marks) == 1 or not used:
            marks[role] = given or found.possible_marks[0]
        elif len(certain) == 1:
            marks[role] = next(iter(certain))
        elif used == ["," if semicolons else "."]:
            marks[role] = used[0]
        else:
            raise PanelError(
                f"In column {name!r}, {examples[f'has {used[0]}']!r} could be a decimal or have a "
                "thousands separator. Settle it with decimal='.' or decimal=','."
            )
    return marks

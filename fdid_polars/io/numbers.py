"""Numbers written as text: missing-value codes, decimal commas, brackets and other dress."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from fdid_polars.base.errors import PanelError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument
from fdid_polars.io.cells import ERROR_PATTERN, MISSING_CODES, NOT_AVAILABLE, Cells, Locate

_MISSING_NUMBERS = sorted(
    {code.lower() for code in (*MISSING_CODES, *NOT_AVAILABLE)}
    | {"none", "-", "..", "n.a."}
    | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}  # Stata's extended codes.
)
TRUTH_WORDS = (("yes", "no"), ("true", "false"), ("y", "n"), ("t", "f"), ("wahr", "falsch"))
_WORDS = {word: digit for pair in TRUTH_WORDS for word, digit in zip(pair, "10", strict=True)}
_SPACES = " '\u00a0\u2009\u202f\u2019"
_OTHER_MARK = {".": ",", ",": "."}
_CURRENCY = "[$€£¥₹₩]"
_LOOK_ALIKES = {
    **{chr(0xFEE0 + ord(plain)): plain for plain in "0123456789.,+-%()"},  # Full-width forms.
    **dict.fromkeys("\u2212\u2013", "-"),
}
_PLAIN = r"^-?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?$"
_SAYS_WHO_IS_TREATED = ("treated", "dose")


def _pattern(mark: str) -> str:
    gap = f"[{_OTHER_MARK[mark]}{_SPACES}]"
    lakhs = "|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}" * (mark == ".")
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}({gap}[0-9]{{3}})+{lakhs})"
    return rf"^[+-]?(({whole}([{mark}][0-9]*)?|[{mark}][0-9]+)(e[+-]?[0-9]+)?|inf|infinity)$"


def _cleaned(text: pl.Expr) -> pl.Expr:
    plain = text.str.strip_chars().str.to_lowercase().str.replace_many(_LOOK_ALIKES)
    return (
        plain.replace({**_WORDS, **dict.fromkeys(_MISSING_NUMBERS)})
        .str.replace(rf"^([-(]?){_CURRENCY}\s*|\s*({_CURRENCY}|%)(\)?)$", "${1}${3}")
        .str.replace(r"^\((.+)\)$|^([0-9].*)-$", "-${1}${2}")
    )


@dataclass(frozen=True)
class NumberFormat:
    mark: str
    is_plain: bool
    """Every value can be cast as it stands."""
    is_percent: bool


def parse_numbers(text: pl.Expr, format: NumberFormat) -> pl.Expr:
    if format.is_plain:
        return text.cast(pl.Float64, strict=False).fill_nan(None)
    digits = _cleaned(text).str.replace_all(f"[{_OTHER_MARK[format.mark]}{_SPACES}]", "")
    numbers = digits.str.replace(",", ".", literal=True).cast(pl.Float64)
    return numbers / 100 if format.is_percent else numbers


@dataclass(frozen=True)
class NumberEvidence:
    """One example value for each thing that a text column shows about its spelling."""

    examples: Mapping[str, str]

    @classmethod
    def of(cls, text: pl.Series) -> NumberEvidence:
        raw, clean = pl.col("raw"), pl.col("clean")
        fits = {mark: clean.str.contains(_pattern(mark)) for mark in ".,"}
        is_number = (fits["."] | fits[","]) & raw.str.contains(r"\d")
        is_percent = raw.str.contains("[%\uff05]")
        tests = {
            "not .": ~fits["."],
            "not ,": ~fits[","],
            "has .": is_number & clean.str.contains(".", literal=True),
            "has ,": is_number & clean.str.contains(",", literal=True),
            "word": ~fits["."] & ~fits[","],
            "number": is_number,
            "dressed": clean.is_not_null() & ~raw.str.contains(_PLAIN),
            "error": raw.str.strip_chars().str.contains(ERROR_PATTERN),
            "not available": raw.str.strip_chars().is_in(NOT_AVAILABLE),
            "brackets": is_number & raw.str.contains("(", literal=True),
            "minus": is_number & raw.str.contains("^[-\u2212]"),
            "percent": is_number & is_percent,
            "no percent": is_number & ~is_percent & clean.str.contains("[1-9]"),
            "padded": raw.str.contains(r"^\s*0[0-9]"),
            "no date": clean.is_not_null() & ~raw.str.contains(r"^\d{4}-\d\d-\d\d$"),
            **{sign: is_number & raw.str.contains(sign, literal=True) for sign in _CURRENCY[1:-1]},
        }
        found = (
            pl.LazyFrame({"raw": _telling(text)})
            .with_columns(clean=_cleaned(raw))
            .select(**{name: raw.filter(test).min() for name, test in tests.items()})
            .collect()
            .row(0, named=True)
        )
        return cls({name: value for name, value in found.items() if value is not None})

    def __add__(self, other: NumberEvidence) -> NumberEvidence:
        return NumberEvidence({**other.examples, **self.examples})

    @property
    def possible_marks(self) -> list[str]:
        return [mark for mark in ".," if f"not {mark}" not in self.examples]


def _telling(text: pl.Series) -> pl.Series:
    """Of the plain numbers, one of each shape says all that the others would."""
    is_plain = text.str.contains(_PLAIN)
    plain = text.filter(is_plain)
    dotted = plain.filter(plain.str.contains(".", literal=True))
    shapes = (
        plain.head(1),
        dotted.head(1),
        dotted.filter(~dotted.str.contains(_pattern(","))).head(1),
        plain.filter(plain.str.starts_with("-")).head(1),
        plain.filter(plain.str.contains("[1-9]")).head(1),
        plain.filter(plain.str.contains("^0[0-9]")).head(1),
    )
    return pl.concat([*shapes, text.filter(~is_plain).unique()])


def decimal_marks(
    evidence: Mapping[str, NumberEvidence],
    names: Mapping[str, str],
    given: str | None,
    semicolons: bool,
    locate: Locate | None = None,
) -> dict[str, NumberFormat]:
    """How each column writes its numbers. One that fits both marks follows the other columns."""
    certain = {
        found.possible_marks[0] for found in evidence.values() if len(found.possible_marks) == 1
    }
    formats = {}
    for role, found in evidence.items():
        cells, examples = Cells(role, names[role], locate), found.examples
        _check_numbers(cells, examples)
        mark = _mark(cells, found, given, certain, semicolons)
        is_plain = "dressed" not in examples and (mark == "." or "has ." not in examples)
        formats[role] = NumberFormat(mark, is_plain, "percent" in examples)
    return formats


def number_notices(evidence: NumberEvidence, cells: Cells) -> list[Notice]:
    if (text := evidence.examples.get("not available")) is None:
        return []
    return [cells.not_available(text)]


def _check_numbers(cells: Cells, examples: Mapping[str, str]) -> None:
    if "error" in examples:
        raise cells.error_cell(examples["error"])
    if "not available" in examples and cells.role in _SAYS_WHO_IS_TREATED:
        raise cells.error_cell(examples["not available"])
    if "word" in examples:
        fix = "Write 0 or 1 there" if cells.role == "treated" else "Correct it"
        raise PanelError(
            f"{cells.holds(examples['word'])}, which is not a number or yes/no. {fix}, or leave "
            "the cell empty if the value is missing. If the row is not data, such as totals or "
            "units, remove it."
        )
    currencies = [sign for sign in _CURRENCY[1:-1] if sign in examples]
    for pair in (("brackets", "minus"), ("percent", "no percent"), currencies[:2]):
        if len(pair) == 2 and all(kind in examples for kind in pair):
            one, other = (examples[kind] for kind in pair)
            raise PanelError(
                f"{cells.holds(one)} beside {other!r}; write all its numbers one way and in one "
                "unit."
            )


def _mark(
    cells: Cells, found: NumberEvidence, given: str | None, certain: set[str], semicolons: bool
) -> str:
    name, examples = cells.name, found.examples
    used = [mark for mark in ".," if f"has {mark}" in examples]
    if not found.possible_marks:
        one, other = examples["not ,"], examples["not ."]
        raise PanelError(
            f"Column {name!r} mixes decimal marks: {one!r}{cells.where(one)} and "
            f"{other!r}{cells.where(other)}. Write all its numbers one way."
        )
    if given is not None and given not in found.possible_marks:
        raise PanelError(
            f"{cells.holds(examples[f'not {given}'])}, which does not fit "
            f"{argument('decimal', given)}. Correct the value or the option."
        )
    if given is not None or len(found.possible_marks) == 1 or not used:
        return given or found.possible_marks[0]
    if len(certain) == 1:
        return next(iter(certain))
    if used == ["," if semicolons else "."]:
        return used[0]
    fix = (
        "Other columns use both marks, so write all numbers one way."
        if certain
        else f"Settle it with {argument('decimal', '.')} or {argument('decimal', ',')}."
    )
    raise PanelError(
        f"In column {name!r}, {examples[f'has {used[0]}']!r} could be a decimal or have a "
        f"thousands separator. {fix}"
    )

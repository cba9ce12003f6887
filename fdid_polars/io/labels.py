"""Ids, clusters and levels written as text. One rule holds for all, from any source."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from fdid_polars.base.errors import PanelError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import counted, listed
from fdid_polars.io.cells import (
    ERROR_PATTERN,
    MISSING_CODES,
    MISSING_WORDS,
    NEVER_LABELS,
    NOT_AVAILABLE,
    Cells,
)

_MOST_COMPARED = 20_000
_MOST_TYPED_BY_HAND = 2_000
_TOTALS = tuple(
    spelling
    for word in ("Total", "Totals", "Grand total", "Sum", "Summe", "Gesamt", "Average", "Mean")
    for spelling in dict.fromkeys((word, word.lower(), word.upper(), word.title()))
)
_SPECIAL = (*MISSING_CODES, *NOT_AVAILABLE, *_TOTALS)
_UNSEEN = "[\u200b\ufeff\\x00]"
_ODD = r"^[\s#]|\s$|\s\s|[^\S ]|^Err:|\p{M}|" + _UNSEEN
_LABEL = pl.col("label")


def looks_untidy(distinct_labels: pl.Series) -> bool:
    """Whether these labels call for ``read_columns(..., inspect_labels=True)``."""
    if distinct_labels.dtype != pl.String:
        return False
    if (distinct_labels.str.contains(_ODD) | distinct_labels.is_in(_SPECIAL)).any():
        return True
    if len(distinct_labels) > _MOST_TYPED_BY_HAND:
        return False
    folded = pl.select(_folded(pl.lit(distinct_labels))).to_series()
    return folded.n_unique() < distinct_labels.n_unique()


def tidied(text: pl.Expr) -> pl.Expr:
    """Without the differences that cannot be seen."""
    spaced = text.str.replace_all(_UNSEEN, "").str.replace_all(r"\s+", " ")
    return spaced.str.strip_chars().str.normalize("NFC")


def _folded(text: pl.Expr) -> pl.Expr:
    """Without the differences that are seldom meant."""
    plain = text.str.normalize("NFKC").str.to_lowercase().str.strip_suffix(".")
    return plain.str.replace(r"^0*([0-9]+)(\.0+)?$", "${1}")


@dataclass(frozen=True, eq=False)
class LabelEvidence:
    """What a column's labels show, in a form that merges."""

    examples: Mapping[str, str]
    special_rows: Counter[str]
    """How many rows hold each code for a missing value or word for a total, as it is written."""
    sample: pl.DataFrame
    """The labels that sort first when folded, so that those that look alike stay together."""

    @classmethod
    def of(cls, text: pl.Series) -> LabelEvidence:
        labels = text.drop_nulls().alias("raw").value_counts(name="rows")
        odd = labels["raw"].str.contains(_ODD).any()
        labels = labels.with_columns(label=tidied(pl.col("raw")) if odd else "raw")
        is_code = _LABEL.is_in((*MISSING_CODES, *NOT_AVAILABLE))
        tests = {
            "untidy": pl.col("raw") != _LABEL,
            "error": _LABEL.str.contains(ERROR_PATTERN),
            "word": ~is_code & ~_LABEL.str.contains(r"^[+-]?[0-9]*[.,]?[0-9]+([eE][+-]?[0-9]+)?$"),
            "not whole": ~is_code & ~_LABEL.str.contains(r"^-?(0|[1-9][0-9]*)(\.0+)?$"),
            "point": _LABEL.str.contains(r"\.0+$"),
        }
        found = labels.select(
            **{name: pl.col("raw").filter(one).min() for name, one in tests.items()}
        )
        special = labels.filter(_LABEL.is_in(_SPECIAL)).select("raw", "rows")
        return cls(
            {name: raw for name, raw in found.row(0, named=True).items() if raw is not None},
            Counter(dict(special.iter_rows())),
            _first(labels.select("raw", "label", folded=_folded(_LABEL))),
        )

    def __add__(self, other: LabelEvidence) -> LabelEvidence:
        return LabelEvidence(
            {**other.examples, **self.examples},
            self.special_rows + other.special_rows,
            _first(pl.concat([self.sample, other.sample]).unique("raw")),
        )

    @property
    def missing(self) -> tuple[str, ...]:
        """Among numbers NA is a missing value; among words it may be Namibia."""
        return (*(NEVER_LABELS if "word" in self.examples else MISSING_CODES), *NOT_AVAILABLE)

    def cast(self, text: pl.Expr, untyped: bool) -> pl.Expr:
        """The labels, null where they are missing."""
        label = tidied(text) if "untidy" in self.examples else text
        if untyped and "point" in self.examples and "not whole" not in self.examples:
            label = label.str.replace(r"\.0+$", "")  # Whole numbers that were written as floats.
        return pl.when(~label.is_in(self.missing)).then(label) if self.special_rows else label

    def check(self, cells: Cells) -> None:
        if "error" in self.examples:
            raise cells.error_cell(self.examples["error"])
        for raw, rows in sorted(self.special_rows.items()):
            if cells.role == "unit" and raw.strip() in NOT_AVAILABLE:
                raise cells.error_cell(raw)
            if cells.role == "unit" and raw.strip() in _TOTALS and rows == 1:
                raise PanelError(f"{cells.holds(raw)}, a row of totals and no unit; remove it.")

    def notices(self, cells: Cells, untyped: bool) -> list[Notice]:
        """Also refuses ids that have their leading zeros in one file and not in another."""
        notices = []
        for raw in sorted(self.special_rows):
            if raw.strip() in NOT_AVAILABLE:
                notices.append(cells.not_available(raw))
            elif raw.strip() in MISSING_WORDS and raw.strip() not in self.missing:
                text = (
                    f"Column {cells.name!r} holds {raw!r} among other words, so it is read as a "
                    "label. If it means missing, leave those cells empty."
                )
                notices.append(Notice("label_or_missing", text))
            elif raw.strip() in _TOTALS and cells.role == "unit":
                text = (
                    f"Column {cells.name!r} holds {raw!r}, which is read as a unit. If those rows "
                    "sum up the others, remove them."
                )
                notices.append(Notice("totals_as_unit", text, _detail=cells.pointer(raw)))
        return [*notices, *self._merged(cells), *self._alike(cells, untyped)]

    def _merged(self, cells: Cells) -> list[Notice]:
        twins = _groups(self.sample.filter(_LABEL != ""), "label", "raw")
        if not twins and self.sample.height == _MOST_COMPARED and "untidy" in self.examples:
            raw = self.examples["untidy"]
            twins = [[pl.select(tidied(pl.lit(raw))).item(), raw]]
        if not twins:
            return []
        text = (
            f"Some labels of column {cells.name!r} differ only by white space or unseen "
            "characters, and are read as one. If they are not, rename them."
        )
        return [Notice("labels_merged", text, _detail=f"For example: {listed(twins[0], 3)}.")]

    def _alike(self, cells: Cells, untyped: bool) -> list[Notice]:
        labels = self.sample.select(self.cast(pl.col("raw"), untyped).alias("label"), "folded")
        twins = _groups(labels.drop_nulls().unique(), "folded", "label")
        padded = [pair for pair in twins if pair[0].isdigit() and pair[-1].isdigit()]
        if len(padded) > 1:
            one, other = (cells.place(label) for label in padded[0][:2])
            if one is not None and other is not None and one.file != other.file:
                raise PanelError(
                    f"Column {cells.name!r} holds {padded[0][0]!r} in {one.file} but "
                    f"{padded[0][1]!r} in {other.file}, and other labels differ likewise. Write it "
                    "the same way in every file."
                )
        elif len(twins) == len(padded):  # 007 and 7 may well be two.
            return []
        if self.sample.height > _MOST_TYPED_BY_HAND and len(padded) < 2:
            return []  # Generated ids often differ only by case.
        text = (
            f"Column {cells.name!r} has labels that look alike, and are read as different. If "
            "they are the same, spell them one way."
        )
        detail = f"It has {counted(len(twins), 'set')} of them, such as {listed(twins[0], 3)}."
        return [Notice("similar_labels", text, _detail=detail)]


def _first(labels: pl.DataFrame) -> pl.DataFrame:
    return labels.bottom_k(_MOST_COMPARED, by="folded") if len(labels) > _MOST_COMPARED else labels


def _groups(labels: pl.DataFrame, shared: str, own: str) -> list[list[str]]:
    groups = labels.filter(pl.col(shared).is_duplicated()).group_by(shared).agg(pl.col(own).sort())
    return sorted(groups[own].to_list())

"""Whether a covariate that is written as text is a number, a date or a set of dummies."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import polars as pl

from fdid_polars.base.errors import PanelError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument
from fdid_polars.io.cells import MISSING_CODES, Cells
from fdid_polars.io.labels import LabelEvidence
from fdid_polars.io.numbers import TRUTH_WORDS, NumberEvidence
from fdid_polars.io.profile import MAX_LEVELS, id_text

_FEW_LEVELS = 10


@dataclass(frozen=True)
class Regressor:
    """A numeric covariate, or the dummy for one level of a categorical one."""

    name: str
    role: str
    code: int | None = None


@dataclass(frozen=True, eq=False)
class Dummies:
    codes: pl.Expr
    regressors: list[Regressor]
    notices: list[Notice]


def kind_of_text(
    cells: Cells, dtype: pl.DataType, values: Collection[str], found: NumberEvidence, untyped: bool
) -> str:
    """'number', 'date' or 'levels'.

    Where a source has types, being text speaks for levels. In any source, a leading zero does.
    """
    examples = found.examples
    if "error" in examples:
        raise cells.error_cell(examples["error"])
    if dtype != pl.String:
        return "levels"
    if "number" not in examples:
        words = {value.strip().lower() for value in values if value.strip() not in MISSING_CODES}
        is_binary = words and any(words <= set(pair) for pair in TRUTH_WORDS)
        if is_binary and (untyped or len(values) > 2):
            return "number"
        return "date" if untyped and "word" in examples and "no date" not in examples else "levels"
    has_marks = "has ." in examples or "has ," in examples
    are_amounts = (untyped or has_marks) and "padded" not in examples
    if "word" not in examples:
        return "number" if are_amounts else "levels"
    if are_amounts or sum(value.strip().isdigit() for value in values) > _FEW_LEVELS:
        raise PanelError(
            f"Covariate {cells.name!r} mixes numbers and words, such as {examples['number']!r} and "
            f"{examples['word']!r}{cells.where(examples['word'])}. Correct the words, or leave "
            "those cells empty if the value is missing. If all are names of groups, name it in "
            f"{argument('categorical')} to get dummies."
        )
    return "levels"


def text_numbers_notice(name: str, found: NumberEvidence) -> list[Notice]:
    if "number" not in found.examples:
        return []
    text = (
        f"Covariate {name!r} is text that holds numbers, and gets a dummy for each. If they are "
        "amounts, store them as numbers, without leading zeros; else name it in "
        f"{argument('categorical')}."
    )
    return [Notice("numbers_as_levels", text, _detail=f"One is {found.examples['number']!r}.")]


def dummies(cells: Cells, dtype: pl.DataType, values: Collection[str], untyped: bool) -> Dummies:
    raw = pl.Series("raw", sorted(values), pl.String)
    evidence = LabelEvidence.of(raw)
    evidence.check(cells)
    labels = raw.to_frame().with_columns(label=evidence.cast(pl.col("raw"), untyped)).drop_nulls()
    levels = sorted(set(labels["label"]))
    if len(levels) > MAX_LEVELS or len(values) > 5 * MAX_LEVELS:
        raise PanelError(
            f"Covariate {cells.name!r} is categorical (it holds {levels[0]!r}) and has more than "
            f"{MAX_LEVELS} levels. To compare units within each level, pass it as "
            f"{argument('strata')} instead. Or merge levels; or, if they are amounts, store them "
            "as numbers, without leading zeros."
        )
    if not levels:
        raise PanelError(f"Covariate {cells.name!r} is missing in every row; leave it out.")
    codes = id_text(pl.col(cells.role), dtype).replace_strict(
        {text: levels.index(label) for text, label in labels.iter_rows()},
        default=None,
        return_dtype=pl.Float64,
    )
    kept = levels[1:] or levels  # A lone level stays, to be reported as constant.
    regressors = [Regressor(f"{cells.name}={one}", cells.role, levels.index(one)) for one in kept]
    return Dummies(codes, regressors, evidence.notices(cells, untyped))

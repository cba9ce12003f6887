"""Several studies in words: what they share is said once, and the rest under each one's name."""

from __future__ import annotations

from collections.abc import Mapping

from fdid_polars.inference.derived import history
from fdid_polars.inference.digest import Column
from fdid_polars.present.words import bands, caption, names, study, verdicts
from fdid_polars.present.words.numbers import merged


def heading(columns: Mapping[str, Column]) -> str:
    records = [column.curve.record for column in columns.values()]
    plain = [record for record in records if not history.is_difference(record)]
    outcomes = {names.outcome(record) for record in plain or records}
    shared = outcomes.pop() if len(outcomes) == 1 else None
    return f"Event studies of {shared}" if shared else "Event studies"


def findings(columns: Mapping[str, Column], verdict: str) -> list[str]:
    """Under a chart: the estimators, verdicts and cautions."""
    notes = {
        name: [study.adjustment(column.curve.record), *_verdicts_and_cautions(column, verdict, 1)]
        for name, column in columns.items()
    }
    return [*_whose_bands(columns, verdict), *merged(notes)]


def comparison_caption(columns: Mapping[str, Column], verdict: str, pointwise: bool) -> str:
    alpha = next(iter(columns.values())).alpha
    honest = any(column.analysis for column in columns.values())
    lines = f", and {'thick ' * honest}lines {bands.pointwise_name(alpha)}s" * pointwise
    marks = [f"Symbols are estimates{lines}; open symbols mark the reference period."]
    if honest:
        marks.append(
            f"Thin lines are {bands.simultaneous_name(alpha)}s (Fang and Liebl 2026), and bars "
            "along the bottom show where they clear the reference band."
        )
    notes = {
        name: [*_basis(column), *_verdicts_and_cautions(column, verdict)]
        for name, column in columns.items()
    }
    return " ".join(filter(None, [*marks, *_whose_bands(columns, verdict), *merged(notes)]))


def _basis(column: Column) -> list[str]:
    band = [bands.reference_band(column.analysis)] if column.analysis else []
    return [*study.basis(column.curve.record), *band]


def _whose_bands(columns: Mapping[str, Column], verdict: str) -> list[str]:
    honest = {name: column for name, column in columns.items() if column.analysis}
    return merged(
        {name: [verdicts.whose_bands(one.shown(verdict))] for name, one in honest.items()}
    )


def _verdicts_and_cautions(column: Column, verdict: str, brevity: int = 0) -> list[str]:
    record, analysis = column.curve.record, column.analysis
    if analysis is None:
        return study.cautions(record, record.notices)
    verdict = column.shown(verdict)
    lines = [
        verdicts.one_lines(analysis, name)[brevity] for name in verdicts.told(analysis, verdict)
    ]
    return [*lines, analysis.headline, *caption.result_cautions(analysis, verdict, False)]

"""What a user adds for a study's readers: names for columns, and an imported study's counts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.phrases import argument
from fdid_polars.base.record import Record


def check_labels(labels: Mapping[str, str]) -> None:
    is_text = isinstance(labels, Mapping) and all(
        isinstance(text, str) and text.strip() for pair in labels.items() for text in pair
    )
    if not is_text:
        raise ArgumentError(
            f"{argument('labels')} must give column names their text, as in "
            f"{{'ln_w': 'Log wages'}}; got {labels!r}."
        )


def with_labels(record: Record, labels: Mapping[str, str]) -> Record:
    check_labels(labels)
    merged = {**(record.settings.get("labels") or {}), **labels}
    cohorts = [replace(one, record=with_labels(one.record, labels)) for one in record.cohorts]
    return replace(record, settings={**record.settings, "labels": merged}, cohorts=tuple(cohorts))


def with_counts(
    record: Record, n_observations: int | None, n_units: int | None, n_clusters: int | None
) -> Record:
    """A count that is not given stays as the model stated it."""
    counts = {"n_observations": n_observations, "n_units": n_units, "n_clusters": n_clusters}
    given: dict[str, Any] = {}
    for name, count in counts.items():
        if count is None:
            continue
        if isinstance(count, bool) or not (isinstance(count, Integral) and count >= 1):
            raise ArgumentError(f"{argument(name, count)} must be a whole number, 1 or more.")
        given[name] = int(count)
    return replace(record, **given)

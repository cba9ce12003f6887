"""The steps of a fit and their times, for the logger ``fdid_polars``."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

LOGGER = logging.getLogger("fdid_polars")


@dataclass
class Step:
    count: int = 0


@contextmanager
def logged(label: str, unit: str | None = None) -> Iterator[Step]:
    """One INFO record as the step ends, with ``step``, ``seconds``, ``count`` and ``unit``."""
    step, start, outcome = Step(), time.perf_counter(), "stopped after"
    try:
        yield step
        outcome = "took"
    finally:
        seconds = time.perf_counter() - start
        amount = "" if unit is None else f" ({step.count:,} {unit})"
        facts = {"step": label, "seconds": seconds, "count": unit and step.count, "unit": unit}
        LOGGER.info("%s %s %.3f s%s", label, outcome, seconds, amount, extra=facts)

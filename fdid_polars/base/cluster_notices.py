"""The notices of few clusters. They go by effective numbers, so uneven weights and sizes count."""

from __future__ import annotations

from functools import partial

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, counted, joined
from fdid_polars.base.record import SmallSample

FEW_CLUSTERS = 10
ONE_CLUSTER = 1.1
"""An effective number below this is a single cluster."""
TOO_SMALL = "standard errors are too small and bands too narrow"


def few_notices(
    small: SmallSample | None, event_time: Floats, errors: str, exact: bool = True
) -> list[Notice]:
    """``errors`` is the study's own kind. Unless ``exact``, its plain counts are upper bounds."""
    if small is None or errors == "pooled":
        return []
    sides = {
        "treated": (small.n_treated, small.treated),
        "control": (small.n_controls, small.controls),
    }
    describe = partial(_for_sandwich, exact=exact) if errors == "sandwich" else _for_jackknife
    texts = [
        text
        for side, (count, effective) in sides.items()
        if count != 0 and (text := describe(f"{side} {small.noun}", count, effective, event_time))
    ]
    if texts and not (small.treated >= ONE_CLUSTER).any():
        texts[-1] += f" See {argument('errors', 'pooled')}."
    elif texts and errors == "sandwich":
        texts[-1] += (
            f" The strict verdict allows for this; with {argument('errors', 'jackknife')}, every "
            "figure does."
        )
    return [Notice("few_clusters", text) for text in texts]


def _for_sandwich(
    noun: str, count: int | None, effective: Floats, event_time: Floats, exact: bool
) -> str | None:
    thin = effective < FEW_CLUSTERS - 0.05
    consequence = f"with fewer than about {FEW_CLUSTERS}, {TOO_SMALL}."
    if not thin.any():
        return None
    if count is not None and count < FEW_CLUSTERS:
        return f"{'Only' if exact else 'At most'} {counted(count, noun)}: {consequence}"
    if count is not None and thin.sum() == len(thin) - 1:
        clusters = f"{count:,} {noun}s" if exact else f"{noun}s"
        return (
            f"The {clusters} weigh unevenly, or are seen in part, and count as an effective "
            f"{np.nanmin(effective):.1f}: {consequence}"
        )
    return (
        f"Fewer than {FEW_CLUSTERS} {noun}s inform event time {listed_times(event_time[thin])} in "
        f"effect, so there {TOO_SMALL}."
    )


def _for_jackknife(
    noun: str, count: int | None, effective: Floats, event_time: Floats
) -> str | None:
    if not (alone := event_time[effective < ONE_CLUSTER]).size:
        return None
    return (
        f"In effect one {noun} informs event time {listed_times(alone)}. Its own noise cannot be "
        f"estimated, so there {TOO_SMALL}."
    )


def listed_times(times: Floats) -> str:
    return joined([f"{time:g}" for time in times])

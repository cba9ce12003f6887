"""What a reader must know about the scale of an estimate: percent, and treatment that switches."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.cluster_notices import listed_times
from fdid_polars.base.errors import DesignError, spelled
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument
from fdid_polars.estimate.curves import COUNTERFACTUAL, Curve
from fdid_polars.estimate.tallies import CurveSums

_CLEAR = 2
"""How many standard errors a counterfactual must lie from 0."""


def check_counterfactual(sums: CurveSums, outcome: str) -> None:
    if (error := _unclear_counterfactual(sums, outcome)) is not None:
        raise error


def percent_notices(sums: CurveSums, outcome: str) -> list[Notice]:
    """A cohort's own percent may mean nothing although the study's is sound."""
    if (error := _unclear_counterfactual(sums, outcome)) is not None:
        return [Notice("percent_of_zero", f"Do not rely on this cohort alone. {spelled(error)}")]
    if sums.curve.is_percent and (sums.curve.counterfactual < 0).any():
        text = (
            f"The counterfactual mean of {outcome!r} is negative, so a rise in the outcome shows "
            f"as a negative percent. Use {argument('scale', 'level')}, or turn the outcome's sign."
        )
        return [Notice("negative_counterfactual", text)]
    return []


def switching_notices(curve: Curve) -> list[Notice]:
    column = curve.cells.layout.options.switching
    if column is None:
        return []
    falls = " A fall counts with the opposite sign, in the counterfactual too." * bool(
        (curve.signs < 0).any()
    )
    text = (
        f"The effect at event time e is that of the whole path of {column!r} since its first "
        "change, "
        f"against staying put. It is not the effect of being treated now.{falls} The table of "
        "means gives the mean change in treatment by event time."
    )
    return [Notice("switching_path", text)]


def _unclear_counterfactual(sums: CurveSums, outcome: str) -> DesignError | None:
    curve = sums.curve
    if not curve.is_percent:
        return None
    error = np.sqrt(sums.factor * sums.vector(COUNTERFACTUAL))
    rounding = 1e-10 * np.maximum(np.abs(curve.treated_mean), np.abs(curve.effect))
    unclear = ~(np.abs(curve.counterfactual) > _CLEAR * error + rounding)
    if not unclear.any():
        return None
    times = np.array(
        [curve.cells.layout.event_times[one] for one in curve.offsets[unclear].tolist()]
    )
    return DesignError(
        f"The counterfactual mean of {outcome!r} is not clearly away from 0 at event time "
        f"{listed_times(times)}, so a percent of it means nothing. Use "
        f"{argument('scale', 'level')}."
    )

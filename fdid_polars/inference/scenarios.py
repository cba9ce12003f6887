"""What the explorer needs for each reference band, computed here so that its verdict is Python's.

Margins only shift a band's edges. So for each kind of band and each anticipation date, the gaps
between confidence band and bare centre settle the verdict at every margin.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.errors import FdidError
from fdid_polars.inference import reference
from fdid_polars.inference.analysis import Analysis
from fdid_polars.inference.reference import NO_BAND
from fdid_polars.inference.verdicts import ABOVE, BELOW, BandTest, VerdictTests

AS_GIVEN = "as given"
_DATE_BUDGET = 6000  # Dates times periods: it bounds the size of the file.


def scenario_times(analysis: Analysis) -> tuple[Floats, Floats]:
    return analysis.curve.pre.points_within(120, 1), analysis.curve.post.points_within(400, 4)


def anticipation_dates(analysis: Analysis) -> list[float]:
    """The latest dates, and the band's own."""
    knots = analysis.curve.pre.knots.tolist()
    latest = knots[-max(_DATE_BUDGET // len(analysis.curve.times), 12) :]
    return sorted({*latest, reference.validation_end(analysis.band, analysis.curve)})


def starting_point(analysis: Analysis) -> tuple[str, float, float]:
    """The kind and the margins that show the band as the user gave it."""
    band = analysis.band
    if callable(band.lower) or callable(band.upper) or band._training is not None:
        return AS_GIVEN, 0.0, 0.0
    if band.kind != "fixed":
        return band.kind, band.lower, band.upper
    if band.lower > 0 or band.upper < 0 or band.last_unaffected is not None:
        return AS_GIVEN, 0.0, 0.0
    return "fixed", -band.lower, band.upper


def scenarios(analysis: Analysis) -> dict[str, dict[str, Any]]:
    """By kind, and then by date ('' for a kind without one). Impossible bands are absent."""
    given = analysis.band
    bands = {
        "none": {"": NO_BAND},
        "fixed": {"": reference.fixed_band(0, 0)},
        "trend": {"": reference.trend_band(0, 0)},
    }
    dated = {
        f"{date:g}": reference.anticipation_band(date, 0, 0)
        for date in anticipation_dates(analysis)
    }
    further = {"trend_lower": given.trend_lower, "trend_upper": given.trend_upper}
    bands["anticipation"] = dated
    bands["combined"] = {
        key: replace(band, kind="combined", **further)  # type: ignore[arg-type]
        for key, band in dated.items()
    }
    if starting_point(analysis)[0] == AS_GIVEN:
        bands[AS_GIVEN] = {"": given}
    found: dict[str, dict[str, Any]] = {}
    for kind, by_date in bands.items():
        for date, band in by_date.items():
            try:
                scenario = _scenario(analysis.against(band))
            except FdidError:  # Too few periods for a trend.
                continue
            found.setdefault(kind, {})[date] = scenario
    return found


def _scenario(analysis: Analysis) -> dict[str, Any]:
    band, (pre, post) = analysis.band, scenario_times(analysis)
    end = reference.validation_end(band, analysis.curve)
    low, high = reference.edges(
        band, analysis.tests["published"].centres, np.concatenate([pre, post])
    )
    scenario = {"end": end, "low": _short(low), "high": _short(high)}
    for name, tests in analysis.tests.items():
        scenario[name] = {
            "testable": tests.can_test,
            "tested": tests.relevance.segment.knots[[0, -1]].tolist(),
            "post": _gaps(tests, tests.relevance, post, analysis.curve.post.knots),
            "pre": tests.equivalence and _gaps(tests, tests.equivalence, pre, pre[:0]),
        }
    return scenario


def _gaps(tests: VerdictTests, test: BandTest, times: Floats, periods: Floats) -> dict[str, Any]:
    """Short ones at ``times`` to draw, and exact ones at ``periods`` to name; None off the test."""
    gaps: dict[str, Any] = {"reach": abs(test.reach)}
    for side, sign in (("below", BELOW), ("above", ABOVE)):
        measure = test.gap(tests.band, sign)
        top, widest = test.segment.peak(measure)
        # The exact peak decides the verdict, so the drawn gap reaches it and never exceeds it.
        drawn = np.minimum(_short(test.segment.evaluate(measure, times)), widest)
        drawn[np.abs(times - top).argmin()] = widest
        exact = test.segment.evaluate(measure, periods)
        gaps |= {
            side: _where(tests.covers(test, times), drawn),
            f"periods_{side}": _where(tests.covers(test, periods), exact),
            f"widest_{side}": widest,
        }
    return gaps


def _where(kept: Mask, values: Floats) -> list[float | None]:
    return [value if keep else None for keep, value in zip(kept, values.tolist(), strict=True)]


def _short(values: Floats) -> list[float]:
    return [float(f"{value:.6g}") for value in values.tolist()]

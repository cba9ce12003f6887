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
from fdid_polars.inference.analysis import Analysis
from fdid_polars.inference.reference import KINDS, ReferenceBand
from fdid_polars.inference.verdicts import ABOVE, BELOW, BandTest, VerdictTests

AS_GIVEN = "as given"
_DATE_BUDGET = 6000  # Dates times periods: it bounds the size of the file.


def scenario_times(analysis: Analysis) -> tuple[Floats, Floats]:
    return analysis.curve.pre.points_within(120, 1), analysis.curve.post.points_within(400, 4)


def anticipation_dates(analysis: Analysis) -> list[float]:
    """The latest dates, and the band's own."""
    knots = analysis.curve.pre.knots.tolist()
    latest = knots[-max(_DATE_BUDGET // len(analysis.curve.times), 12) :]
    return sorted({*latest, analysis.shape.end})


def starting_point(analysis: Analysis) -> tuple[str, float, float]:
    """The choice and the margins that show the band as the user gave it."""
    band, margins = analysis.band, analysis.shape.margins
    has_own_date = band.last_unaffected is not None and not _is_dated(band)
    if margins is None or min(margins) < 0 or band._training is not None or has_own_date:
        return AS_GIVEN, 0.0, 0.0
    return analysis.shape.name, abs(margins[0]), margins[1]


def scenarios(analysis: Analysis) -> dict[str, dict[str, Any]]:
    """By choice, and then by date ('' for a kind without one). Impossible bands are absent."""
    found: dict[str, dict[str, Any]] = {}
    for name, bare in _choices(analysis).items():
        by_date = {"": bare}
        if _is_dated(bare) and name != AS_GIVEN:
            dates = anticipation_dates(analysis)
            by_date = {f"{date:g}": replace(bare, last_unaffected=date) for date in dates}
        for date, band in by_date.items():
            try:
                scenario = _scenario(analysis.against(band))
            except FdidError:  # Too few periods for a trend.
                continue
            found.setdefault(name, {})[date] = scenario
    return found


def _choices(analysis: Analysis) -> dict[str, ReferenceBand]:
    """Each kind's variants without margins. The user's own band takes the place of its like."""
    curve, given = analysis.curve, analysis.band
    settable = {"lower": 0.0, "upper": 0.0, "last_unaffected": curve.reference}
    choices = {}
    for kind in KINDS.values():
        for variant in kind.shape.variants:
            arguments = {name: settable[name] for name in kind.required if name in settable}
            if set(kind.required) <= {*arguments, *variant}:
                band = kind.make(**arguments, **variant)
                choices[band._on(curve, analysis.alpha).name] = _bare(band)
    name = starting_point(analysis)[0]
    return choices | {name: given if name == AS_GIVEN else _bare(given)}


def _bare(band: ReferenceBand) -> ReferenceBand:
    return band if band.kind == "none" else band._with_margins(0, 0)


def _is_dated(band: ReferenceBand) -> bool:
    return "last_unaffected" in KINDS[band.kind].required


def _scenario(analysis: Analysis) -> dict[str, Any]:
    shape, (pre, post) = analysis.shape, scenario_times(analysis)
    times = np.concatenate([pre, post])
    low, high = shape.edges(times)
    scenario: dict[str, Any] = {"end": shape.end, "low": _short(low), "high": _short(high)}
    unit = shape.unit(times)
    scenario["unit"] = None if (unit == 1).all() else _short(unit)
    scenario["self_sized"], scenario["bounded"] = shape.is_self_sized, not shape.unbounded
    scenario["headline"] = analysis.headline
    for name, tests in analysis.tests.items():
        scenario[name] = {
            "testable": tests.can_test,
            "smooth": tests.relevance.segment.smooth,
            "tested": tests.relevance.segment.knots[[0, -1]].tolist(),
            "post": _gaps(tests, tests.relevance, post, analysis.curve.post.knots),
            "pre": tests.equivalence and _gaps(tests, tests.equivalence, pre, pre[:0]),
        }
    return scenario


def _gaps(tests: VerdictTests, test: BandTest, times: Floats, periods: Floats) -> dict[str, Any]:
    """Short ones at ``times`` to draw, and exact ones at ``periods`` to name; None off the test.

    They are in margins, which for most bands are the outcome's units.
    """
    gaps: dict[str, Any] = {"reach": abs(test.reach)}
    for side, sign in (("below", BELOW), ("above", ABOVE)):
        measure = test.gap_in_margins(tests.shape, sign)
        top, widest = test.peak(measure)
        # The exact peak decides the verdict, so the drawn gap reaches it and never exceeds it.
        drawn = np.array(_short(test.segment.evaluate(measure, times)))
        decides = np.isin(times, periods) if test.needs_a_knot else np.full(len(times), True)
        drawn[decides] = np.minimum(drawn[decides], widest)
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

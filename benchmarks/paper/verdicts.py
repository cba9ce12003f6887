"""How often each verdict rejects a true null, where the null lies on the band's edge."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

import fdid_polars as fd
from benchmarks.paper import NOISES, UNITS, fit
from benchmarks.runs import percent, simulate
from benchmarks.tables import print_table
from fdid_polars.inference.curve import Method
from fdid_polars.inference.verdicts import build_tests
from fdid_polars.simulate import PaperDesign


class Null(NamedTuple):
    title: str
    trend: float
    band: fd.ReferenceBand
    expected: tuple = ()
    """Published and then strict sizes for Cov1 and Cov2, from an independent implementation."""
    on_level: range = range(0)
    """Event times at which the true curve is moved down to the combined band's lower edge."""

    @property
    def is_relevance(self):
        return self.title.startswith("Relevance")


# Under a trend of 0.1, the curve at A = -4 lies 0.3 above the combined band's level, which is -0.6.
COMBINED = fd.combined_band(-4, 0, 0, trend_upper=0.3)
NULLS = [
    Null(
        "Equivalence, on the edge throughout",
        0,
        fd.fixed_band(0, 2, last_unaffected=-4),
        ((0.045, 0.052), (0.015, 0.009)),
    ),
    Null(
        "Equivalence, on the edge at -10, moving inside by 0.1 a period",
        0.1,
        fd.fixed_band(-0.9, 2, last_unaffected=-4),
        ((0.12, 0.17), (0.048, 0.047)),
    ),
    Null("Equivalence, combined band, on the edge at -4", 0.1, fd.combined_band(-4, 1, 0.3)),
    Null("Relevance, trend band", 0.1, fd.trend_band(0.01, 0.01), ((0.15, 0.21), (0.044, 0.047))),
    Null(
        "Relevance, anticipation band",
        0,
        fd.anticipation_band(-4, 0.01, 0.01),
        ((0.56, 0.29), (0.052, 0.042)),
    ),
    Null("Relevance, combined band, no trend", 0, fd.combined_band(-4, 0.01, 0.01)),
    Null("Relevance, combined band, on the trend's edge", 0.1, COMBINED),
    Null("Relevance, combined band, on the level's edge", 0.1, COMBINED, on_level=range(11)),
    Null("Relevance, combined band, on each in turn", 0.1, COMBINED, on_level=range(1, 11, 2)),
]


def rejections(noise, seed):
    """For each null: published, strict, and strict by Kac-Rice.

    The first two use the parametric bootstrap where the independent figures did.
    """
    studies = {
        trend: fit(PaperDesign(noise=noise, size=0, trend=trend), UNITS, seed) for trend in (0, 0.1)
    }
    drawn, formula = Method("parametric", 10_000, seed), Method("kac-rice", 0, seed)
    rows = []
    for null in NULLS:
        curve = _curve(studies[null.trend], null)
        test = partial(_rejects, curve, null, drawn)
        sup = drawn if null.expected and null.is_relevance else formula
        default = test(formula, strict=True)
        rows.append([test(sup, False), test(sup, True) if sup is drawn else default, default])
    return rows


def _rejects(curve, null, inf, sup, strict):
    tests = build_tests(curve, null.band, 0.05, sup, inf, strict)
    return bool(tests.spans(null.band)) if null.is_relevance else tests.validates(null.band)


def _curve(study, null):
    """An effect moves the estimate and nothing else. A spline would overshoot a zigzag."""
    if not null.on_level:
        return study._curve("spline")
    times = study.event_time
    moved = study.estimate - np.isin(times, null.on_level) * (0.6 + null.trend * (times + 1))
    interpolation = "spline" if null.on_level.step == 1 else "none"
    return fd.EventStudy(replace(study._record, estimate=moved))._curve(interpolation)


def report(runs):
    sizes = [simulate(partial(rejections, noise), runs, f"Verdicts, {noise}") for noise in NOISES]
    rows, failures = [], []
    for null, size in zip(NULLS, np.mean(sizes, axis=1).transpose(1, 2, 0), strict=True):
        drawn = percent(size[1]) if null.is_relevance and null.expected else ""
        rows.append([null.title, percent(size[0]), percent(size[2]), drawn])
        if size[1:].max() > 0.065:
            failures.append(f"{null.title}: the strict size exceeds 6.5%")
        if null.expected:
            expected = np.array(null.expected)
            error = np.sqrt(expected * (1 - expected) * (1 / runs + 1 / 2000))
            if (np.abs(size[:2] - expected) > 3 * error).any():
                failures.append(f"{null.title}: not within Monte Carlo error of {null.expected}")
    header = ["True null", "Published", "Strict", "Strict, parametric"]
    print_table(f"False rejections at 5%, Cov1 / Cov2; n = {UNITS}; {runs:,} runs", header, rows)
    return failures

"""How often each verdict rejects a true null, where the null lies on the band's edge."""

from functools import partial
from typing import NamedTuple

import numpy as np

import fdid_polars as fd
from benchmarks.paper import NOISES, UNITS, fit
from benchmarks.runs import percent, simulate
from benchmarks.tables import print_table
from fdid_polars.simulate import PaperDesign


class Null(NamedTuple):
    title: str
    trend: float
    band: fd.ReferenceBand
    expected: tuple = ()
    """Published and then strict sizes for Cov1 and Cov2, from an independent implementation."""

    @property
    def is_relevance(self):
        return self.title.startswith("Relevance")


# Under a trend of 0.1, the curve at A = -4 lies 0.3 above the combined band's level.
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
    Null("Relevance, combined band, trend", 0.1, fd.combined_band(-4, 0.01, 0.01, trend_upper=0.3)),
]


def rejections(noise, seed):
    """For each null: published and strict by the parametric bootstrap, strict by Kac-Rice."""
    studies = {
        trend: fit(PaperDesign(noise=noise, size=0, trend=trend), UNITS, seed) for trend in (0, 0.1)
    }
    rows = []
    for null in NULLS:
        test = partial(studies[null.trend].honest, null.band, draws=10_000, seed=seed)
        default = test()
        drawn = test(sup_method="parametric") if null.is_relevance else default
        verdicts = drawn.published, drawn.strict, default.strict
        rows.append([one.significant if null.is_relevance else one.validated for one in verdicts])
    return rows


def report(runs):
    sizes = [simulate(partial(rejections, noise), runs, f"Verdicts, {noise}") for noise in NOISES]
    rows, failures = [], []
    for null, size in zip(NULLS, np.mean(sizes, axis=1).transpose(1, 2, 0), strict=True):
        kac_rice = percent(size[2]) if null.is_relevance else ""
        rows.append([null.title, percent(size[0]), percent(size[1]), kac_rice])
        if size[1:].max() > 0.065:
            failures.append(f"{null.title}: the strict size exceeds 6.5%")
        if null.expected:
            expected = np.array(null.expected)
            error = np.sqrt(expected * (1 - expected) * (1 / runs + 1 / 2000))
            if (np.abs(size[:2] - expected) > 3 * error).any():
                failures.append(f"{null.title}: not within Monte Carlo error of {null.expected}")
    header = ["True null", "Published", "Strict", "Strict, Kac-Rice"]
    print_table(f"False rejections at 5%, Cov1 / Cov2; n = {UNITS}; {runs:,} runs", header, rows)
    return failures

"""Level and power of the drift band, and what the other bands make of a plain straight line.

python -m benchmarks.drift [--runs N] [--workers N] [--only known|clusters|line]
"""

from dataclasses import replace
from itertools import product

import numpy as np

import fdid_polars as fd
from benchmarks import placebos
from benchmarks.runs import percent, run_reports, simulate
from benchmarks.tables import print_table
from fdid_polars.inference.curve import Method
from fdid_polars.inference.escape import escape_notices
from fdid_polars.inference.verdicts import build_tests

MOST_KNOWN, MOST_WITH_CLUSTERS = 0.06, 0.07
TIMES = {
    "1 before, 1 after": [-2, 0],
    "4 before, 6 after": [-5, -4, -3, -2, 0, 1, 2, 3, 4, 5],
    "Uneven event times": [-9, -6, -5, -2, 0, 0.5, 2, 6],
}
NOISE = ("Period shocks", "Random walk")
DESIGNS = ("Equal sizes", "Treated twice as noisy", "Noisy, weighted and staggered")
TREATED = (5, 10, 25)
STEEP = 30
"""In standard errors. A steep step leaves the least slack in the band's width."""
_SUP, _INF = Method("kac-rice", 0, 0), Method("parametric", 10_000, 0)


def normal_study(times, noise, seed):
    """No effect, a known covariance, and a standard error of 1 next to the reference."""
    distance = np.array(times) + 1.0
    covariance = (1 + np.eye(len(times))) / 2
    if noise == "Random walk":
        covariance = np.minimum.outer(*[abs(distance)] * 2) * (np.outer(distance, distance) > 0)
    drawn = np.random.default_rng(seed).multivariate_normal(np.zeros(len(times)), covariance)
    return fd.EventStudy.from_estimates(times, drawn, covariance)


def on_the_edge(study):
    """One steep step into the reference, and every later step as steep."""
    distance = study.event_time + 1
    return STEEP * study.std_error.max() * np.maximum(distance, distance[distance < 0][-1])


def strict_tests(study, bias, band):
    """The tests behind ``honest``, whose published verdict would treble the time."""
    shifted = fd.EventStudy(replace(study._record, estimate=study.estimate + bias))
    return build_tests(shifted._curve("spline"), band, 0.05, _SUP, _INF, strict=True)


def finds_effect(study, bias):
    band = fd.drift_band()
    return bool(strict_tests(study, bias, band).spans(band))


def known_trial(seed):
    studies = [normal_study(TIMES[name], noise, seed) for name, noise in product(TIMES, NOISE)]
    return [
        (finds_effect(one, on_the_edge(one)), finds_effect(one, 8.0 * (one.event_time >= 0)))
        for one in studies
    ]


def cluster_trial(seed):
    cases = product(DESIGNS, TREATED)
    studies = [placebos.fit(placebos.DESIGNS[name], count, seed) for name, count in cases]
    return [finds_effect(one, on_the_edge(one)) for one in studies]


def line_trial(seed):
    """A line of one standard error a period, five periods before the reference and six after."""
    study = normal_study([*range(-6, -1), *range(6)], "Period shocks", seed)
    line, band = study.event_time + 1, fd.anticipation_band(-2, 4, 4)
    tests = strict_tests(study, line, band)
    misled = bool(tests.validates(band) and tests.spans(band))
    return misled, misled and not escape_notices(tests.shape), finds_effect(study, line)


def report_known(runs, workers):
    found = simulate(known_trial, runs, "Known covariance", workers).mean(axis=0)
    rows = [
        [", ".join(case), *map(percent, shares)]
        for case, shares in zip(product(TIMES, NOISE), found, strict=True)
    ]
    print_table(
        f"Known covariance; {runs:,} runs", ["", "False effects", "Power at 8 errors"], rows
    )
    return ["the level with a known covariance"] * bool(found[:, 0].max() > MOST_KNOWN)


def report_clusters(runs, workers):
    found = simulate(cluster_trial, runs, "Placebo laws", workers).mean(axis=0)
    shares = found.reshape(len(DESIGNS), -1)
    rows = [[name, *map(percent, own)] for name, own in zip(DESIGNS, shares, strict=True)]
    print_table(f"False effects; {runs:,} runs", ["Treated clusters", *TREATED], rows)
    return ["the level with few clusters"] * bool(found.max() > MOST_WITH_CLUSTERS)


def report_line(runs, workers):
    found = simulate(line_trial, runs, "Straight line", workers).mean(axis=0)
    header = ["Anticipation band: validated, with an effect", "And no notice", "Drift band: effect"]
    print_table(f"A straight line and no effect; {runs:,} runs", header, [map(percent, found)])
    return ["a straight line misleads without a notice"] * bool(found[1:].max() > MOST_KNOWN)


def main():
    reports = {"known": report_known, "clusters": report_clusters, "line": report_line}
    run_reports(reports, __doc__)


if __name__ == "__main__":
    main()

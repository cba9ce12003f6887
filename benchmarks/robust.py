"""Coverage and time of the intervals for one number.

python -m benchmarks.robust [--runs N] [--only coverage|time] [--data FOLDER]

FOLDER holds work_from_home_estimates.csv and work_from_home_covariance.csv.
"""

import argparse
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import fdid_polars as fd
from benchmarks import measure, placebos
from benchmarks.inference import random_walk, work_from_home
from benchmarks.runs import percent, simulate
from benchmarks.tables import finish, print_table
from fdid_polars.inference.averages import honest_average

SMOOTHNESS, MARGIN, LEAST_COVERAGE = 0.01, 0.2, 0.93
INTERVALS = ("Relative magnitudes", "Smoothness", "Honest average")


def imported(times, seed):
    """Normal estimates with a known covariance: a random walk plus independent noise."""
    distance = np.array(times) + 1.0
    walk = np.minimum.outer(*[abs(distance)] * 2) * (np.outer(distance, distance) > 0)
    covariance = 0.01 * (walk + 1 + np.eye(len(times)))
    noise = np.random.default_rng(seed).multivariate_normal(np.zeros(len(times)), covariance)
    return fd.EventStudy.from_estimates(times, noise, covariance)


CASES = {
    "Imported, known covariance": partial(imported, [-5, -4, -3, -2, 0, 1, 2, 3]),
    "The same, uneven event times": partial(imported, [-9, -6, -5, -2, 0, 0.5, 2, 6]),
    "25 treated clusters": partial(placebos.fit, placebos.equal, 25),
    "10, noisy, weighted and staggered": partial(placebos.fit, placebos.all_at_once, 10),
    "5, twice as noisy": partial(placebos.fit, placebos.noisy, 5),
}


def covers(seed):
    """There is no effect, and each bias is as large as its interval allows."""
    rows = []
    for build in CASES.values():
        study = build(seed)
        distance = study.event_time + 1
        steepest_last = np.maximum(distance, distance[distance < 0][-1]) * 3
        intervals = (
            _biased(study, steepest_last).robust_interval(relative_magnitudes=1),
            _biased(study, SMOOTHNESS * distance**2 / 2).robust_interval(smoothness=SMOOTHNESS),
            _honest_average(_biased(study, 0.1 * distance + MARGIN * (distance > 0))),
        )
        rows.append([one.lower <= 0 <= one.upper for one in intervals])
    return rows


def _honest_average(study):
    """As ``honest(band).average()``, without the verdicts."""
    band, last = fd.trend_band(MARGIN, MARGIN), study.event_time[-1]
    return honest_average(study._curve("spline"), band, 0, last, 0.05)


def _biased(study, bias):
    """A bias moves the estimate and nothing else."""
    return fd.EventStudy(replace(study._record, estimate=study.estimate + bias))


def report_coverage(runs):
    found = dict(zip(CASES, simulate(covers, runs, "Coverage").mean(axis=0), strict=True))
    rows = [[title, *map(percent, shares)] for title, shares in found.items()]
    print_table(f"Coverage of 95% intervals; {runs:,} runs", ["Study", *INTERVALS], rows)
    return [title for title, shares in found.items() if shares.min() < LEAST_COVERAGE]


def report_time(folder):
    cases = {"Five bounds, 20 periods": (random_walk(20), [0.1, 0.5, 1, 1.5, 2], 2)}
    if folder:
        cases["One bound, 96 periods"] = (work_from_home(folder), [0.5], 5)
    rows, failures = [], []
    for title, (study, bounds, most) in cases.items():
        seconds = []
        for kind in ("relative_magnitudes", "smoothness"):
            start = time.process_time()
            study.robust_intervals(kind, bounds)
            seconds.append(time.process_time() - start)
        rows.append([title, *(f"{one:.2f}" for one in seconds)])
        failures += [title] * (max(seconds) > most)
    print_table(f"CPU seconds; {measure.machine()}", ["Table", *INTERVALS[:2]], rows)
    return failures


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--only", choices=["coverage", "time"])
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    flags = parser.parse_args()
    failures = report_time(flags.data) if flags.only != "coverage" else []
    finish(failures + (report_coverage(flags.runs) if flags.only != "time" else []))


if __name__ == "__main__":
    main()

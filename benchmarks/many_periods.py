"""The level of what weighs many estimates by their covariance, where that has few df.

python -m benchmarks.many_periods [--runs N] [--workers N]
"""

import argparse

import numpy as np
import polars as pl

import fdid_polars as fd
from benchmarks.runs import percent, simulate
from benchmarks.tables import finish, print_table

MOST_ERRORS = 0.07


def placebo(seed, units, treated, periods, start, persistence, noisier=1.0, **options):
    """AR(1) noise and no effect."""
    lags = np.abs(np.subtract.outer(*[np.arange(periods)] * 2))
    y = np.random.default_rng(seed).normal(size=(units, periods))
    y = y @ np.linalg.cholesky(persistence**lags).T
    y[:treated] *= noisier
    ids, times = np.repeat(np.arange(units), periods), np.tile(np.arange(periods), units)
    panel = pl.DataFrame({"id": ids, "time": times, "y": y.ravel(), "group": ids < treated})
    columns = {"outcome": "y", "unit": "id", "time": "time", "group": "group"}
    return fd.event_study(panel, **columns, start=start, progress=False, **options)


def misses(study):
    interval = study.robust_interval(smoothness=0)
    return not interval.lower <= 0 <= interval.upper


def rejects(seed, noisier):
    study = placebo(seed, 50, 20, 16, 12, 0.7, noisier, errors="jackknife")
    return study.pretrend_test().p_value < 0.05


def trial(seed):
    long = placebo(seed, 20, 10, 72, 36, 0.5)
    wider = placebo(seed, 60, 30, 72, 36, 0.5)
    imported = fd.EventStudy.from_estimates(
        wider.event_time, wider.estimate, wider.covariance, df=59
    )
    return {
        "Smoothness 0; 72 periods, 10 of 20 treated": misses(long),
        "The same, 30 of 60 treated": misses(wider),
        "That study imported, with its df": misses(imported),
        "Smoothness 0; 24 periods, 20 of 40 treated": misses(placebo(seed, 40, 20, 24, 12, 0.5)),
        "Smoothness 0; 72 periods, 5 of 30 treated": misses(placebo(seed, 30, 5, 72, 36, 0.5)),
        "Jackknife pre-trend test; 11 leads, 20 of 50 treated": rejects(seed, 1),
        "The same, treated 1.5 times as noisy": rejects(seed, 1.5),
        "The same, treated twice as noisy": rejects(seed, 2),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--workers", type=int)
    flags = parser.parse_args()
    found = simulate(trial, flags.runs, "Placebo laws", flags.workers)
    shares = {name: np.mean([run[name] for run in found]) for name in found[0]}
    rows = [[name, percent(share)] for name, share in shares.items()]
    print_table(f"Errors at 5%; {flags.runs:,} runs", ["Design", "Errs"], rows)
    finish([name for name, share in shares.items() if share > MOST_ERRORS])


if __name__ == "__main__":
    main()

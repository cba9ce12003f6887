"""Monte Carlo runs on every core, with a progress bar."""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from tqdm import tqdm

import fdid_polars as fd
from benchmarks.tables import finish


def simulate(task, runs, label, workers=None):
    """`task(seed)` for each seed, stacked along the first axis."""
    os.environ.update(POLARS_MAX_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    quiet = {"initializer": warnings.simplefilter, "initargs": ("ignore", fd.FdidWarning)}
    if workers is None and hasattr(os, "sched_getaffinity"):
        workers = len(os.sched_getaffinity(0))
    with ProcessPoolExecutor(workers, get_context("spawn"), **quiet) as pool:
        results = pool.map(task, range(runs), chunksize=5)
        return np.array(list(tqdm(results, label, runs, unit="run", mininterval=1)))


def run_reports(reports, description):
    """The command of a benchmark whose reports take runs and workers, and give their failures."""
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--only", choices=reports)
    flags = parser.parse_args()
    chosen = [reports[flags.only]] if flags.only else reports.values()
    finish([failure for report in chosen for failure in report(flags.runs, flags.workers)])


def percent(shares):
    return " / ".join(f"{share:.1%}" for share in np.atleast_1d(shares))

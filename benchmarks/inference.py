"""Time and memory from estimates to both verdicts, each case in a process of its own.

python -m benchmarks.inference [--data FOLDER]

FOLDER holds work_from_home_estimates.csv and work_from_home_covariance.csv.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import fdid_polars as fd
from benchmarks import measure
from benchmarks.contenders import peak_bytes
from benchmarks.tables import finish, print_table


def work_from_home(folder):
    files = (folder / f"work_from_home_{part}.csv" for part in ("estimates", "covariance"))
    return fd.EventStudy.from_tables(*files)


def random_walk(periods):
    times = np.arange(periods) - periods // 2
    covariance = (
        np.add.outer(*[np.abs(times + 1)] * 2) - np.abs(np.subtract.outer(times, times))
    ) / 2
    return fd.EventStudy.from_estimates(times, np.maximum(times, 0), covariance)


def timed(build, argument):
    study, start = build(argument), time.perf_counter()
    study.honest(fd.anticipation_band(last_unaffected=-2, lower=1.8, upper=1.5))
    return time.perf_counter() - start, peak_bytes() / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    folder = parser.parse_args().data
    cases = {"500 periods, full rank": (random_walk, 500, 2, np.inf)}
    if folder:
        cases["Work from home, 96 periods"] = (work_from_home, folder, 0.2, 300)
    rows, failures = [], []
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for title, (build, argument, most_seconds, most_mb) in cases.items():
            seconds, mb = np.median([*pool.map(timed, [build] * 5, [argument] * 5)], axis=0)
            rows.append([title, f"{seconds:.2f}", f"{mb:.0f}"])
            failures += [title] * bool(seconds > most_seconds or mb > most_mb)
    print_table(f"Median of 5; {measure.machine()}", ["Study", "Seconds", "Peak MB"], rows)
    finish(failures)


if __name__ == "__main__":
    main()

"""Time and memory as panels grow: ten times the rows, many cohorts, many clusters.

python -m benchmarks.scale [--billion]
"""

import argparse
import shutil
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from tqdm import tqdm

from benchmarks import measure
from benchmarks.cases import CASES, Case, write
from benchmarks.speed import differences
from benchmarks.tables import finish, print_table
from fdid_polars.simulate import StaggeredDesign

MILLION = 1_000_000


def long_panel(cohorts, **extra):
    design = StaggeredDesign(np.linspace(51, 149, cohorts).astype(int), periods=200, **extra)
    title = f"200 periods, {cohorts} cohorts" + ", 10% of rows missing" * bool(extra)
    return Case(title, design)


# Each case with its units, and the most GB that it may take.
RUNS = {
    "base": (CASES["unit"], MILLION, 0.5),
    "tenfold": (CASES["unit"], 10 * MILLION, 0.5),
    "period": (CASES["period"], 10 * MILLION, 2),
    "shuffled": (CASES["shuffled"], 10 * MILLION, 2),
    "covariates": (CASES["clusters"], 10 * MILLION, 2),
    "long": (long_panel(50), 100_000, 2),
    "long, few cohorts": (long_panel(5, missing=0.1), 100_000, 2),
    "long, holes": (long_panel(50, missing=0.1), 100_000, 2),
    "long, larger": (long_panel(50, missing=0.1), 1_000_000, 2),
    "clusters": (
        Case(
            "8 cohorts, about a million clusters",
            StaggeredDesign(range(8, 16), clusters=1_100_000),
            options={"cluster": "cluster"},
        ),
        3 * MILLION,
        2,
    ),
}


def on_clusters(folder, units=2 * MILLION):
    """Dask and Spark against one process, on the same two cores. Start-up is not timed."""
    case = replace(CASES["clusters"], order="shuffled")
    write(case, units, folder)
    names = {"fdid": "One process", "on_dask": "Dask, two workers", "on_spark": "Spark, local[2]"}
    runs = measure.typical(names, folder, case.options, 1)
    gaps = [differences(runs[0]["answer"], run["answer"]).max() for run in runs]
    rows = [
        [name, f"{run['seconds']:.1f}", f"{gap:.0e}"]
        for name, run, gap in zip(names.values(), runs, gaps, strict=True)
    ]
    title = f"{units * 21 / MILLION:.0f} million shuffled rows, with covariates and clusters"
    print_table(title, ["Engine", "Seconds", "Gap, in errors"], rows)
    return ["Dask or Spark gives another answer"] * bool(max(gaps) > 1e-6)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--billion", action="store_true", help="add a run that needs 10 GB of disk")
    parts = [*RUNS, "engines"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    flags = parser.parse_args()
    runs = {name: RUNS[name] for name in flags.only if name in RUNS}
    if flags.billion:
        runs["billion"] = (CASES["unit"], 48 * MILLION, 0.5)

    rows, failures, seconds = [], [], {}
    with TemporaryDirectory() as scratch:
        for name, (case, units, most_gb) in tqdm(runs.items(), unit="panel", disable=None):
            folder = write(case, units, Path(scratch, "panel"))
            repeats = 5 if name in ("base", "tenfold") else 1
            floor, ours = measure.typical(("floor", "fdid"), folder, case.options, repeats)
            shutil.rmtree(folder)
            seconds[name] = ours["seconds"]
            times = [time for time, (_, error) in ours["answer"].items() if error > 0]
            estimate, error = np.array([ours["answer"][time] for time in times]).T
            miss = np.abs((estimate - case.design.beta(np.array(times, dtype=float))) / error).max()
            if ours["gb"] > most_gb or miss > 4.5:
                failures.append(f"{case.title}, {units:,} units: memory or answer")
            count = units * case.design.periods * (1 - case.design.missing) / MILLION
            rows.append(
                [
                    *(case.title, f"{count:,.0f}", f"{ours['seconds']:.2f}"),
                    *(
                        f"{ours['seconds'] / floor['seconds']:.1f}",
                        f"{ours['gb']:.2f}",
                        f"{miss:.1f}",
                    ),
                ]
            )
    header = [
        "Panel",
        "Million rows",
        "Seconds",
        "Times the floor",
        "Peak GB",
        "Largest miss, in errors",
    ]
    print_table(measure.machine(), header, rows)
    if {"base", "tenfold"} <= set(seconds):
        growth = seconds["tenfold"] / seconds["base"]
        print(f"Ten times the rows takes {growth:.1f} times as long.")
        failures += ["ten times the rows takes over 12 times as long"] * (growth > 12)
    if "engines" in flags.only:
        with TemporaryDirectory() as scratch:
            failures += on_clusters(Path(scratch, "panel"))
    finish(failures)


if __name__ == "__main__":
    main()

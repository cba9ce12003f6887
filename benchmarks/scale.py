"""Time and memory as panels grow, under a memory limit, and on Dask and Spark.

python -m benchmarks.scale [--only yearly limits engines panels]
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


# Each case with its units, and the most GB that it may take.
PANELS = [
    (CASES["unit"], 10 * MILLION, 0.5),
    (CASES["shuffled"], 10 * MILLION, 1.5),
    (CASES["monthly"], 10 * MILLION, 1.5),
    (
        Case(
            "8 cohorts, about a million clusters",
            StaggeredDesign(range(8, 16), clusters=1_100_000),
            options={"cluster": "cluster"},
        ),
        3 * MILLION,
        1.5,
    ),
]
KINDS = [
    ("fwl", "sandwich"),
    ("regression", "pooled"),
    ("ipw", "sandwich"),
    ("doubly_robust", "jackknife"),
]


def largest_miss(case, answer):
    """From the simulated truth, in standard errors."""
    times = [time for time, (_, error) in answer.items() if error > 0]
    estimate, error = np.array([answer[time] for time in times]).T
    return np.abs((estimate - case.design.beta(np.array(times, dtype=float))) / error).max()


def panels(scratch):
    rows, failures = [], []
    for case, units, most_gb in tqdm(PANELS, unit="panel", disable=None):
        folder = write(case, units, scratch / "panel")
        floor, ours = measure.typical(("floor", "fdid"), folder, case.options, 1)
        shutil.rmtree(folder)
        if ours["gb"] > most_gb or largest_miss(case, ours["answer"]) > 4.5:
            failures.append(f"{case.title}: memory or answer")
        count = units // case.fewer_units * case.design.periods * (1 - case.design.missing)
        figures = ours["seconds"], ours["seconds"] / floor["seconds"], ours["gb"]
        rows.append([case.title, f"{count / MILLION:.0f}", *(f"{one:.2f}" for one in figures)])
    header = ["Panel", "Million rows", "Seconds", "Times the floor", "Peak GB"]
    print_table(measure.machine(), header, rows)
    return failures


def yearly(scratch):
    """Every estimator and kind of errors, on 210 million rows and on a tenth of them."""
    rows, failures = [], []
    for order, ids, kinds in (("period", "Sorted", KINDS), ("period only", "Shuffled", KINDS[:1])):
        case = replace(CASES["clusters"], order=order)
        folders = [write(case, units, scratch / str(units)) for units in (MILLION, 10 * MILLION)]
        for estimator, errors in tqdm(kinds, unit="fit", disable=None):
            options = case.options | {"estimator": estimator, "errors": errors}
            (small,) = measure.typical(["fdid"], folders[0], options, 3)
            large = measure.run("fdid", folders[1], options)
            growth = large["seconds"] / small["seconds"]
            if large["gb"] > 1.5 or growth > 13 or largest_miss(case, large["answer"]) > 4.5:
                failures.append(f"{ids} ids, {estimator}, {errors}: memory, growth or answer")
            figures = large["seconds"], growth, large["gb"]
            rows.append([ids, estimator, errors, *(f"{one:.2f}" for one in figures)])
        for folder in folders:
            shutil.rmtree(folder)
    header = ["Ids", "Estimator", "Errors", "Seconds", "Times a tenth of the rows", "Peak GB"]
    print_table("210 million rows in yearly files", header, rows)
    return failures


def limits(scratch):
    """The peak beyond that of a tiny fit, which loads Python and the libraries."""
    tiny, folder = (write(CASES["shuffled"], n, scratch / str(n)) for n in (100, 300_000))
    base = measure.run("fdid", tiny, {})["gb"]
    runs = {mb: measure.run("fdid", folder, {"memory_limit": f"{mb}MB"}) for mb in (10, 200, 1000)}
    peaks = {mb: 1000 * (run["gb"] - base) for mb, run in runs.items()}
    rows = [[mb, f"{peaks[mb]:.0f}", f"{run['seconds']:.2f}"] for mb, run in runs.items()]
    title = f"6 million shuffled rows; a tiny fit takes {1000 * base:.0f} MB"
    print_table(title, ["Limit, MB", "Peak beyond that, MB", "Seconds"], rows)
    holds = peaks[10] <= peaks[200] <= min(200, peaks[1000])
    return [] if holds else ["memory_limit is not kept"]


def engines(scratch, units=2 * MILLION):
    """Dask and Spark against one process, on the same two cores.

    The second fit is the one judged: the first also pays for imports and Java's compiler.
    """
    case = replace(CASES["clusters"], order="shuffled")
    folder = write(case, units, scratch / "panel")
    names = {"fdid": "One process", "on_dask": "Dask, two workers", "on_spark": "Spark, local[2]"}
    names["spark_floor"] = "Spark only hands the rows to Python"
    *runs, floor = (measure.run(name, folder, case.options, twice=True) for name in names)
    gaps = [differences(runs[0]["answer"], run["answer"]).max() for run in runs]
    rows = [
        [name, *(f"{run[key]:.1f}" for key in ("first_seconds", "seconds"))]
        for name, run in zip(names.values(), [*runs, floor], strict=True)
    ]
    title = f"{units * 21 / MILLION:.0f} million shuffled rows, with covariates and clusters"
    print_table(title, ["Engine", "First fit, s", "Second fit, s"], rows)
    failures = ["Dask or Spark gives another answer"] * bool(max(gaps) > 1e-6)
    for name, run, most in zip(("Dask", "Spark"), runs[1:], (1.5, 3), strict=True):
        if run["seconds"] > most * runs[0]["seconds"]:
            failures.append(f"{name}: more than {most} times one process")
    return failures


def main():
    parts = {part.__name__: part for part in (panels, yearly, limits, engines)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    failures = []
    for name in parser.parse_args().only:
        with TemporaryDirectory() as scratch:
            failures += parts[name](Path(scratch))
    finish(failures)


if __name__ == "__main__":
    main()

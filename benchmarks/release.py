"""This code against another version of it: time, answers, and the cost of importing.

python -m benchmarks.release CHECKOUT [--cases unit shuffled] [--repeats 7]
"""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from tqdm import tqdm

from benchmarks import cases, measure
from benchmarks.speed import differences
from benchmarks.tables import finish, print_table

CASES = ["unit", "period", "shuffled", "clusters", "robust", "text", "monthly", "sections"]
MOST_SLOWER, MOST_GAP, MOST_IMPORTS = 1.1, 1e-10, 2


def import_seconds(statement):
    code = f"import time; t = time.perf_counter(); {statement}; print(time.perf_counter() - t)"
    return float(subprocess.check_output([sys.executable, "-c", code]))


def imports(repeats):
    statements = "import polars", "import fdid_polars", "from fdid_polars import event_study"
    rounds = [[import_seconds(one) for one in statements] for _ in range(repeats)]
    times = [median(column) for column in zip(*rounds, strict=True)]
    rows = [
        [f"`{one}`", f"{own:.2f}", f"{own / times[0]:.1f}"]
        for one, own in zip(statements, times, strict=True)
    ]
    print_table("Importing", ["Statement", "Seconds", "Times polars"], rows)
    return ["importing is slow"] * (times[1] > MOST_IMPORTS * times[0])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--cases", nargs="+", choices=cases.CASES, default=CASES)
    parser.add_argument("--repeats", type=int, default=7)
    flags = parser.parse_args()
    rows, failures = [], imports(flags.repeats)
    with TemporaryDirectory() as scratch:
        for case in tqdm([cases.CASES[name] for name in flags.cases], unit="case", disable=None):
            folder = cases.write(case, 1_000_000, Path(scratch, "panel"))
            rounds = [
                [
                    measure.run("fdid", folder, case.options, checkout=one)
                    for one in (flags.checkout, None)
                ]
                for _ in range(flags.repeats)
            ]
            shutil.rmtree(folder)
            theirs, ours = (
                median(run["seconds"] for run in runs) for runs in zip(*rounds, strict=True)
            )
            gap = differences(*(run["answer"] for run in rounds[0])).max()
            rows.append(
                [case.title, f"{theirs:.2f}", f"{ours:.2f}", f"{ours / theirs:.2f}", f"{gap:.0e}"]
            )
            failures += [f"{case.title}: slower"] * (ours > MOST_SLOWER * theirs)
            failures += [f"{case.title}: another answer"] * bool(gap > MOST_GAP)
    header = ["Case", "Other version, s", "This code, s", "Ratio", "Gap, standard errors"]
    print_table(measure.machine(), header, rows)
    finish(failures)


if __name__ == "__main__":
    main()

"""Replicate the paper's Table 1 and its size and power experiments, and size both verdicts.

python -m benchmarks.paper [--only accuracy power verdicts] [--runs N] [--out DIR]
"""

import argparse
from pathlib import Path

from benchmarks.paper import accuracy, power, verdicts
from benchmarks.tables import finish

PARTS = ("accuracy", "power", "verdicts")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--runs", type=int, help="default: 500 for Table 1, else 2000")
    parser.add_argument("--out", type=Path, default=Path("benchmarks/out"), help="for the charts")
    flags = parser.parse_args()
    failures = []
    if "accuracy" in flags.only:
        failures += accuracy.report(flags.runs or 500)
    if "power" in flags.only:
        failures += power.report(flags.runs or 2000, flags.out)
    if "verdicts" in flags.only:
        failures += verdicts.report(flags.runs or 2000)
    finish(failures)


if __name__ == "__main__":
    main()

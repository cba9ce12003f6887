"""Time this library, the floor and the peers on generated panels, and compare their answers.

python -m benchmarks.speed [--units N] [--cases unit shuffled] [--peers diff_diff r_did]

By default it runs every case, and every peer that is installed; `--peers` alone runs none.
contenders.py says how to name the interpreters of moderndid and R.
"""

import argparse
import shutil
import sys
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from tqdm import tqdm

from benchmarks import cases, contenders, measure
from benchmarks.tables import finish, print_table

ROBUST_PEERS = ("diff_diff", "moderndid", "r_did")
PEERS = (*ROBUST_PEERS, "fereg", "pyfixest", "r_fixest")
FRACTIONS = (1, 2, 4, 10)
SAME, CLOSE, NEAR = 1e-4, 0.05, 3.0  # Largest differences allowed, in standard errors.


class Panels:
    """One case at several sizes, each written and timed on first use."""

    def __init__(self, case, folder, repeats):
        self.case, self.root, self.repeats, self.timed = case, Path(folder), repeats, {}

    def folder(self, units):
        path = self.root / str(units)
        return path if path.exists() else cases.write(self.case, units, path)

    def floor_and_ours(self, units):
        if units not in self.timed:
            case = self.case
            names = case.floor, case.contender
            self.timed[units] = measure.typical(
                names, self.folder(units), case.options, self.repeats
            )
        return self.timed[units]

    def largest_that_fits(self, peer, units):
        """Two small runs predict the peer's memory, which saves most failed attempts."""
        options, sizes = self.case.options, (units // 50, units // 25)
        small, larger = (measure.run(peer, self.folder(size), options) for size in sizes)
        per_unit = (larger["gb"] - small["gb"]) / (sizes[1] - sizes[0])
        for size in (units // fraction for fraction in FRACTIONS):
            fits = per_unit * size < 1.2 * measure.usable_gb()
            if fits and (result := measure.run(peer, self.folder(size), options)):
                return size, result
        return sizes[1], larger


def differences(ours, theirs):
    """The largest gaps in estimates and in standard errors, in the larger standard error."""
    times = [time for time, (_, error) in ours.items() if error > 0]
    mine, other = (np.array([answer[time] for time in times]) for answer in (ours, theirs))
    return (np.abs(mine - other) / np.maximum(mine, other)[:, 1:]).max(axis=0)


def peer_versions(asked):
    """Of the peers to run. One that was asked for by name must be there."""
    found = {
        peer: contenders.installed_version(peer) for peer in (PEERS if asked is None else asked)
    }
    if absent := [peer for peer, installed in found.items() if installed is None]:
        message = f"Not installed: {', '.join(absent)}. See benchmarks/contenders.py."
        if asked is not None:
            raise SystemExit(message)
        print(message, file=sys.stderr)
    return {peer: installed for peer, installed in found.items() if installed is not None}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--units", type=int, default=1_000_000)
    parser.add_argument("--cases", nargs="+", choices=cases.CASES, default=list(cases.CASES))
    parser.add_argument("--peers", nargs="*", choices=PEERS, help="default: all installed")
    parser.add_argument("--repeats", type=int, default=5, help="runs of ours and of the floor")
    flags = parser.parse_args()
    installed = peer_versions(flags.peers)

    summary, details, failures = [], [], []
    with TemporaryDirectory() as scratch:
        for name in tqdm(flags.cases, unit="case", disable=None):
            case = cases.CASES[name]
            panels = Panels(case, Path(scratch, name), flags.repeats)
            floor, ours = panels.floor_and_ours(flags.units)
            speedups = {}
            is_robust = case.options.get("estimator") == "doubly_robust"
            peers = [peer for peer in installed if peer in ROBUST_PEERS or not is_robust]
            for peer in peers if case.least_speedup else ():
                units, theirs = panels.largest_that_fits(peer, flags.units)
                mine = panels.floor_and_ours(units)[1]
                speedups[peer] = theirs["seconds"] / mine["seconds"]
                tqdm.write(f"{name}: {speedups[peer]:.1f} times {peer}", file=sys.stderr)
                gaps = differences(mine["answer"], theirs["answer"])
                same = len(case.design.cohorts) == 1
                if not (gaps.max() <= SAME if same else gaps[0] <= (CLOSE if is_robust else NEAR)):
                    failures.append(f"{case.title}: {peer} gives another answer")
                details.append(
                    [
                        *(case.title, peer, f"{units:,}", f"{theirs['seconds']:.1f}"),
                        *(f"{theirs['gb']:.1f}", f"{speedups[peer]:.1f}"),
                        ", ".join(f"{gap:.1g}" for gap in gaps),
                    ]
                )
            floors = ours["seconds"] / floor["seconds"]
            fastest = min(speedups, key=speedups.get, default=None)
            if case.most_floors and floors > case.most_floors:
                failures.append(f"{case.title}: more than {case.most_floors} times the floor")
            if case.most_gb and ours["gb"] > case.most_gb:
                failures.append(f"{case.title}: more than {case.most_gb} GB")
            if fastest and speedups[fastest] < case.least_speedup:
                failures.append(f"{case.title}: under {case.least_speedup} times {fastest}")
            summary.append(
                [
                    *(case.title, f"{floor['seconds']:.2f}", f"{ours['seconds']:.2f}"),
                    *(f"{ours['gb']:.2f}", f"{floors:.1f}"),
                    f"{speedups[fastest]:.1f} ({fastest})" if fastest else "",
                ]
            )
            shutil.rmtree(panels.root)

    used = {name: version(name) for name in ("polars", "numpy")} | installed
    versions = ", ".join(f"{name} {number}" for name, number in used.items())
    print_table(
        f"{flags.units:,} units, with 21 periods unless stated; {measure.machine()}; {versions}",
        [
            "Case",
            "Floor, s",
            "Ours, s",
            "Peak GB",
            "Times the floor",
            "Times faster than the fastest peer",
        ],
        summary,
    )
    header = ["Case", "Peer", "Units", "Seconds", "Peak GB", "Times ours", "Gap in estimate, error"]
    print_table("Peers, at the largest size that fits; gaps in standard errors", header, details)
    finish(failures)


if __name__ == "__main__":
    main()

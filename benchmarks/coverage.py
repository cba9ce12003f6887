"""How often a 5% pointwise test rejects a true null, with shared controls and with clusters.

python -m benchmarks.coverage [--runs N]
"""

import argparse

import fdid_polars as fd
from benchmarks.runs import percent, simulate
from benchmarks.tables import finish, print_table
from fdid_polars.simulate import StaggeredDesign

SHARED = StaggeredDesign(cohorts=range(9, 14), never=0.2, size=0)
CLUSTERED = StaggeredDesign(cohorts=range(9, 14), never=0.5, size=0, clusters=50)
# Title, design, units, options, and whether the test should hold its level.
CASES = [
    ("Five cohorts share 20% controls", SHARED, 500, {}, True),
    (
        'The same, `cohort_covariance="independent"`',
        SHARED,
        500,
        {"cohort_covariance": "independent"},
        False,
    ),
    ("50 clusters", CLUSTERED, 1000, {"cluster": "cluster"}, True),
    ("The same, clusters ignored", CLUSTERED, 1000, {}, False),
]


def rejections(seed):
    shares = []
    for _, design, units, options, _ in CASES:
        columns = {"outcome": "y", "unit": "unit", "time": "time", "first_treated": "first_treated"}
        study = fd.event_study(design.panel(units, seed), **columns, **options)
        shares.append((study.tidy()["p_value"] < 0.05).mean())
    return shares


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=2000)
    runs = parser.parse_args().runs
    sizes = list(zip(CASES, simulate(rejections, runs, "Size").mean(axis=0), strict=True))
    rows = [[title, f"{units:,}", percent(size)] for (title, _, units, *_), size in sizes]
    print_table(f"{runs:,} runs, averaged over event times", ["Design", "Units", "Size"], rows)
    finish([case[0] for case, size in sizes if case[-1] and not 0.035 <= size <= 0.065])


if __name__ == "__main__":
    main()

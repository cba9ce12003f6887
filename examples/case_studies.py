"""Both applications of Fang and Liebl (2026), redrawn from estimates that you supply.

    python examples/case_studies.py FOLDER [--out DIR]

FOLDER holds CDGSWdata.rda and LWdata.rda, from data/ of the R package ccfang2/fdid; reading them
needs the extra "examples". Or it holds NAME_estimates.csv and NAME_covariance.csv for the names
work_from_home and duty_to_bargain, laid out as for EventStudy.from_tables.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fdid_polars as fd


class Case(NamedTuple):
    name: str
    r_name: str
    title: str
    outcome: str
    reference: int
    band: fd.ReferenceBand


CASES = [
    Case(
        "work_from_home",
        "CDGSWdata",
        "Working from home and commuting distance (Coskun et al. 2026)",
        "work-home distance",
        -1,
        # The paper's text swaps these two margins; its figure and its result have them so.
        fd.anticipation_band(last_unaffected=-2, lower=1.8, upper=1.5),
    ),
    Case(
        "duty_to_bargain",
        "LWdata",
        "Duty-to-bargain laws and employment (Lovenheim and Willén 2019)",
        "employment",
        -2,
        fd.trend_band(lower=0.5, upper=0.5),
    ),
]


def read_study(folder, case):
    facts = {"reference": case.reference, "outcome": case.outcome}
    if (path := folder / f"{case.r_name}.rda").is_file():
        import rdata

        parts = rdata.read_rda(path, default_encoding="utf-8")[case.r_name]
        estimate, event_time = np.asarray(parts["beta"]).T
        return fd.EventStudy.from_estimates(event_time, estimate, np.asarray(parts["cov"]), **facts)
    tables = [folder / f"{case.name}_{part}.csv" for part in ("estimates", "covariance")]
    if not all(table.is_file() for table in tables):
        raise SystemExit(f"Found neither {path} nor {tables[0]} with {tables[1].name}.")
    return fd.EventStudy.from_tables(*tables, **facts)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("fdid-demo"))
    flags = parser.parse_args()
    for case in CASES:
        # The paper's own verdict, so that figure and table are the paper's.
        result = read_study(flags.folder, case).honest(case.band, verdict="published")
        stem = flags.out / case.r_name
        print(case.title, result, sep="\n\n", end="\n\n")
        print("Wrote", fd.save_chart(result.comparison_chart(case.title), f"{stem}.png"))
        print("Wrote", result.save_table(f"{stem}.tex", title=case.title))
        print("Wrote", result.save_explorer(f"{stem}.html", case.title), end="\n\n")


if __name__ == "__main__":
    main()

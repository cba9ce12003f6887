"""Both applications of Fang and Liebl (2026), from the authors' own estimates.

    python examples/case_studies.py FOLDER [--out DIR]

FOLDER holds CDGSWdata.rda and LWdata.rda, from data/ of the R package ccfang2/fdid.
Reading them needs the extra "examples".
"""

import argparse
from pathlib import Path

import numpy as np
import rdata

import fdid_polars as fd

CASES = {
    # The paper's text swaps these two margins; its figure and its span [23, 44] have them so.
    "CDGSWdata": (
        "Working from home and commuting distance (Coskun et al. 2026)",
        "work-home distance",
        fd.anticipation_band(last_unaffected=-2, lower=1.8, upper=1.5),
    ),
    "LWdata": (
        "Duty-to-bargain laws and employment (Lovenheim and Willén 2019)",
        "employment",
        fd.trend_band(lower=0.5, upper=0.5),
    ),
}


def read_study(path, outcome):
    parts = rdata.read_rda(path, default_encoding="utf-8")[path.stem]
    estimate, event_time = np.asarray(parts["beta"]).T
    return fd.EventStudy.from_estimates(
        event_time, estimate, np.asarray(parts["cov"]), parts["t0"].item(), outcome=outcome
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("fdid-demo"))
    flags = parser.parse_args()
    for name, (title, outcome, band) in CASES.items():
        path = flags.folder / f"{name}.rda"
        if not path.is_file():
            parser.error(f"there is no {path}; copy it from data/ of the R package ccfang2/fdid")
        result = read_study(path, outcome).honest(band)
        print(title, result, sep="\n\n", end="\n\n")
        print("Wrote", fd.save_chart(result.comparison_chart(title), flags.out / f"{name}.png"))
        print("Wrote", result.save_explorer(flags.out / f"{name}.html", title), end="\n\n")


if __name__ == "__main__":
    main()

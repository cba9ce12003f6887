"""Coverage of each estimator's 95% interval when the propensity or the outcome model is wrong.

python -m benchmarks.double_robustness [--runs N]
"""

import argparse
from functools import partial

import numpy as np
import polars as pl
from scipy.special import expit

import fdid_polars as fd
from benchmarks.runs import percent, simulate
from benchmarks.tables import finish, print_table

ESTIMATORS = ("fwl", "regression", "ipw", "doubly_robust")
UNITS = 4000
# Whether the propensity score, and the untreated trend, have a square that the fit leaves out.
WRONG = {"Neither": (0, 0), "The propensity score": (1, 0), "The outcome's trend": (0, 1)}
WRONG_TOGETHER = {"Both": (1, 1)}
EDGE = 3**0.5


def propensity(x, wrong):
    return expit(x - 0.5 + 0.6 * wrong * (x**2 - 1))


def truth(wrong):
    """The mean of the effect, 1 + x, among the treated."""
    x, weights = np.polynomial.legendre.leggauss(64)
    return 1 + np.average(EDGE * x, weights=weights * propensity(EDGE * x, wrong))


def covered(wrong_propensity, wrong_trend, cross_sections, seed):
    generator = np.random.default_rng(seed)
    unit, time = np.divmod(np.arange(2 * UNITS), 2)
    person = np.arange(2 * UNITS) if cross_sections else unit
    x = generator.uniform(-EDGE, EDGE, 2 * UNITS)[person]
    treated = generator.random(2 * UNITS)[person] < propensity(x, wrong_propensity)
    trend = x + wrong_trend * x**2
    y = x + treated + time * (trend + treated * (1 + x)) + generator.normal(size=2 * UNITS)
    rows = pl.DataFrame({"unit": unit, "time": time, "x": x, "treated": treated, "y": y})
    columns = {"outcome": "y", "unit": None if cross_sections else "unit", "time": "time"}
    found = []
    for estimator in ESTIMATORS:
        study = fd.event_study(
            rows, **columns, group="treated", start=1, covariates="x", estimator=estimator
        )
        lower, upper = study.tidy().select("lower", "upper").row(-1)
        found.append(lower <= truth(wrong_propensity) <= upper)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    rows, failures = [], []
    for data, cross_sections in (("Panel", False), ("Cross-sections", True)):
        for name, wrong in (WRONG | WRONG_TOGETHER).items():
            task = partial(covered, *wrong, cross_sections)
            coverage = simulate(task, runs, f"{data}: {name}").mean(axis=0)
            rows.append([data, name, *map(percent, coverage)])
            if name in WRONG and abs(coverage[-1] - 0.95) > 3 * np.sqrt(0.95 * 0.05 / runs):
                failures.append(f"{data}, wrong model: {name}")
    print_table(f"{runs:,} runs of {UNITS:,} units", ["Data", "Wrong model", *ESTIMATORS], rows)
    finish(failures)


if __name__ == "__main__":
    main()

"""The level of tests with a skewed dose, many covariates, a rare outcome or steep weights.

python -m benchmarks.small_samples [--runs N] [--workers N] [--only hard|sound]
"""

from functools import partial

import numpy as np
import polars as pl
from scipy import special

import fdid_polars as fd
from benchmarks.runs import percent, run_reports, simulate
from benchmarks.tables import print_table
from fdid_polars.inference.curve import Method
from fdid_polars.inference.reference import NO_BAND
from fdid_polars.inference.verdicts import build_tests

PERIODS, START = 11, 5
MOST_ERRORS, MOST_NEEDLESS_NOTICES = 0.07, 0.05
TOOLS = ("Strict effect", "`average`", "Smoothness 0")
CAUSES = {"skewed_dose", "rare_outcome", "overlap"}
_ROOT = np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(*[np.arange(PERIODS)] * 2)))


def skewed_dose(generator, units):
    dose = generator.lognormal(size=units)
    return _panel(_noise(generator, units) * (0.5 + dose)[:, None], dose), {}


def even_dose(generator, units):
    return _panel(_noise(generator, units), generator.uniform(size=units)), {}


def many_covariates(generator, units=50, count=10):
    """Each is half a standard deviation higher among the treated, and has a path of its own."""
    treated = np.arange(units) < units / 2
    x = generator.normal(size=(count, units)) + 0.5 * treated
    y = _noise(generator, units) + x.T @ generator.normal(size=(count, PERIODS))
    columns = {f"x{place}": values for place, values in enumerate(x)}
    return _panel(y, treated, **columns), {"covariates": list(columns)}


def binary(generator, rate, treated, units=1000):
    y = _noise(generator, units) < special.ndtri(rate)
    return _panel(y * 1.0, np.arange(units) < treated), {}


def logit(generator, slope, units=1000):
    """The covariate decides treatment by a logit, and gives the outcome a trend."""
    x = generator.normal(size=units)
    treated = generator.random(units) < special.expit(slope * x)
    y = _noise(generator, units) + 0.3 * np.outer(x, np.arange(PERIODS))
    return _panel(y, treated, x=x), {"covariates": "x", "estimator": "ipw"}


HARD = {
    "50 units, log-normal dose, noise times 0.5 + dose": partial(skewed_dose, units=50),
    "The same, 200 units": partial(skewed_dose, units=200),
    "10 covariates, 25 of 50 treated": many_covariates,
    "A 2% binary outcome, 50 of 1,000 treated": partial(binary, rate=0.02, treated=50),
    "IPW, a logit of slope 1.5, 1,000 units": partial(logit, slope=1.5),
}
SOUND = {
    "200 units, uniform dose": partial(even_dose, units=200),
    "A 10% binary outcome, 200 of 1,000 treated": partial(binary, rate=0.1, treated=200),
    "IPW, a logit of slope 0.5, 1,000 units": partial(logit, slope=0.5),
}


def fit(design, seed, **more):
    panel, options = design(np.random.default_rng(seed))
    columns = {"outcome": "y", "unit": "id", "time": "time", "group": "group", "start": START}
    return fd.event_study(panel, **columns, progress=False, **options | more)


def trial(design, seed):
    """Whether each tool errs, and last whether a notice names the cause. A refusal is no error."""
    study = fit(design, seed)
    methods = Method("kac-rice", 0, 0), Method("parametric", 10_000, 0)
    strict = build_tests(study._curve("spline"), NO_BAND, 0.05, *methods, strict=True)
    last = PERIODS - START - 1
    return (
        bool(strict.spans(NO_BAND)),
        _misses(lambda: study.honest().average(0, last)),
        _misses(lambda: study.robust_interval(smoothness=0, over=(0, last))),
        any(notice.code in CAUSES for notice in study.notices),
    )


def report(designs, runs, workers):
    found = simulate(partial(_trials, designs), runs, "Small samples", workers)
    rows, failures = [], []
    for place, name in enumerate(designs):
        errs, noticed = found[:, place, :-1], found[:, place, -1]
        silent = (errs & ~noticed[:, None]).mean(axis=0)
        cells = map(percent, zip(errs.mean(axis=0), silent, strict=True))
        rows.append([name, *cells, percent(noticed.mean())])
        failures += [f"{name}: errors without a notice"] * bool(silent.max() > MOST_ERRORS)
        if name in SOUND and noticed.mean() > MOST_NEEDLESS_NOTICES:
            failures.append(f"{name}: needless notices")
    print_table(
        f"Errors, all / without a notice; {runs:,} runs", ["Design", *TOOLS, "Notice"], rows
    )
    return failures


def _trials(designs, seed):
    return [trial(design, seed) for design in designs.values()]


def _misses(interval):
    try:
        found = interval()
    except fd.FdidError:
        return False
    return not found.lower <= 0 <= found.upper


def _noise(generator, units):
    return generator.normal(size=(units, PERIODS)) @ _ROOT.T


def _panel(y, group, **columns):
    by_unit = {"id": np.arange(len(y)), "group": group * 1.0, **columns}
    rows = {name: np.repeat(values, PERIODS) for name, values in by_unit.items()}
    return pl.DataFrame({**rows, "time": np.tile(np.arange(PERIODS), len(y)), "y": y.ravel()})


def main():
    run_reports({"hard": partial(report, HARD), "sound": partial(report, SOUND)}, __doc__)


if __name__ == "__main__":
    main()

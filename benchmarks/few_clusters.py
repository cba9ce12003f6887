"""Level, width and power of the strict verdict with few treated clusters.

python -m benchmarks.few_clusters [--runs N] [--workers N] [--only level|pooled|three]
"""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

import fdid_polars as fd
from benchmarks import placebos
from benchmarks.placebos import CLUSTERS, DESIGNS, PERIODS, START
from benchmarks.runs import percent, run_reports, simulate
from benchmarks.tables import print_table
from fdid_polars.inference.curve import Method
from fdid_polars.inference.reference import NO_BAND
from fdid_polars.inference.verdicts import build_tests

TREATED = (2, 3, 5, 10, 25)
MOST_REJECTIONS, MOST_WIDTH = 0.07, 1.2
THREE_EFFECT, LEAST_POWER = 5, 0.4
EFFECT = 4
"""For power, in true standard deviations at the first treated period."""

# The true curve lies on a band's edge: after treatment throughout, and before it at the one event
# time that is validated. That is the hardest case for each test.
ZERO = fd.fixed_band(0, 0, last_unaffected=-START)
ONE_SIDED = fd.fixed_band(0, 1e6, last_unaffected=-START)
FIGURES = ("relevance", "equivalence", "published", "claims", "reach", "first", "first_reach")
_SUP, _INF = Method("kac-rice", 0, 0), Method("parametric", 10_000, 0)


def trial(design, treated, seed, **options):
    """It calls the tests behind ``honest``, whose p-values and margins would double the time."""
    study = placebos.fit(design, treated, seed, **options)
    strict = build_tests(study._curve("spline"), ZERO, 0.05, _SUP, _INF, strict=True)
    after = study.event_time >= 0
    reach = np.full(after.sum(), np.inf)
    if strict.can_test:
        reach = strict.relevance.reach * np.sqrt(np.diag(study._curve("spline").strict.covariance))
        reach = reach[after]
    values, errors = study._curve("spline").post.grid[1:]
    published = not options and (abs(values) > study.sup_band().critical_value * errors).any()
    return (
        *(bool(strict.spans(ZERO)), bool(strict.validates(ONE_SIDED)), published, strict.can_test),
        *(reach.mean(), study.estimate[after][0], reach[0]),
    )


def measure(titles, counts, runs, workers, **options):
    """Each figure as an array over runs, by design and number of treated clusters."""
    cases = list(product(titles, counts))
    found = simulate(partial(_trials, cases, options), runs, "Placebo laws", workers)
    return {
        case: dict(zip(FIGURES, found[:, place].T, strict=True)) for place, case in enumerate(cases)
    }


def _trials(cases, options, seed):
    return [trial(DESIGNS[title], treated, seed, **options) for title, treated in cases]


def ideal_reach(treated):
    """The mean half-width of the sup band with equal sizes, were the covariance known."""
    covariance = placebos.true_covariance() * (1 / treated + 1 / (CLUSTERS - treated))
    known = fd.EventStudy.from_estimates(np.arange(PERIODS) - START, np.zeros(PERIODS), covariance)
    return known.sup_band().critical_value * known.std_error[START:].mean()


def power(figures):
    """A lower bound: an effect shifts the estimate alone, and only event time 0 is looked at."""
    shifted = figures["first"] + EFFECT * figures["first"].std()
    return (shifted > figures["first_reach"]).mean()


def report_level(runs, workers):
    found = measure(DESIGNS, TREATED, runs, workers)

    def table(title, cell):
        rows = [[name, *(cell(found[name, count]) for count in TREATED)] for name in DESIGNS]
        print_table(f"{title}; {runs:,} runs", ["Treated clusters", *TREATED], rows)

    table("Strict false rejections, relevance / equivalence", _sizes)
    table("Published false rejections, relevance", lambda one: percent(one["published"].mean()))
    table("Runs with a finite strict band", lambda one: percent(one["claims"].mean()))
    table(
        "Median half-width at event time 0, in true standard deviations",
        lambda one: f"{np.median(one['first_reach']) / one['first'].std():.1f}",
    )
    table(f"Power at {EFFECT} standard deviations", lambda one: percent(power(one)))
    widths = {
        count: np.median(found["Equal sizes", count]["reach"]) / ideal_reach(count)
        for count in TREATED
    }
    row = ["Width over the ideal", *(f"{width:.2f}" for width in widths.values())]
    print_table("Equal sizes", ["Treated clusters", *TREATED], [row])
    return ["the band with ten clusters is too wide"] * bool(widths[10] > MOST_WIDTH) + [
        f"{name}, {count} treated: {test}"
        for (name, count), figures in found.items()
        for test in ("relevance", "equivalence")
        if figures[test].mean() > MOST_REJECTIONS
    ]


def report_pooled(runs, workers):
    names, counts = ("Equal sizes", "Treated twice as noisy", list(DESIGNS)[-2]), (1, 3)
    found = measure(names, counts, runs, workers, errors="pooled")
    rows = [[name, *(_sizes(found[name, count]) for count in counts)] for name in names]
    widths = (np.median(found[names[0], count]["reach"]) / ideal_reach(count) for count in counts)
    rows.append(["Width over the ideal, equal sizes", *(f"{width:.2f}" for width in widths)])
    title = f"Pooled errors, false rejections, relevance / equivalence; {runs:,} runs"
    print_table(title, ["Treated clusters", *counts], rows)
    return []


def three_states(seed):
    """Placebo laws in three states of the demo's panel: its test's value, size and power."""
    study = placebos.fit(placebos.castle, 3, seed)
    effect = THREE_EFFECT * placebos.castle_errors(3) * (study.event_time >= 0)
    shifted = fd.EventStudy(replace(study._record, estimate=study.estimate + effect))
    null, true = (
        build_tests(one._curve("spline"), NO_BAND, 0.05, _SUP, _INF, strict=True)
        for one in (study, shifted)
    )
    return null.relevance.reach, bool(null.spans(NO_BAND)), bool(true.spans(NO_BAND))


def report_three(runs, workers):
    value, size, found = simulate(three_states, runs, "Three states", workers).T
    header = ["Median critical value", "Size", f"Power at {THREE_EFFECT} standard errors"]
    row = [f"{np.median(value):.1f}", percent(size.mean()), percent(found.mean())]
    print_table(f"Three treated states; {runs:,} runs", header, [row])
    return ["three states have too little power"] * bool(found.mean() < LEAST_POWER)


def _sizes(figures):
    return percent([figures["relevance"].mean(), figures["equivalence"].mean()])


def main():
    reports = {"level": report_level, "pooled": report_pooled, "three": report_three}
    run_reports(reports, __doc__)


if __name__ == "__main__":
    main()

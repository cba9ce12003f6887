"""Coverage and the strict verdict's errors in each design of register studies.

python -m benchmarks.registers [--runs N] [--workers N] [--only designs|thin]

Every panel has AR(0.7) noise, and most have a bias that only the design under test removes. The
true effect is constant after treatment. Coverage is that of 95% pointwise intervals, averaged over
event times. A strict error is a span against a fixed band that lies on the true effect.
"""

from functools import partial

import numpy as np
import polars as pl

import fdid_polars as fd
from benchmarks.runs import percent, run_reports, simulate
from benchmarks.tables import print_table

PERIODS = np.arange(1, 9)
UNITS, THIN_STRATA = 600, 200
EFFECT, PERCENT = 1.0, 10.0
COVERAGE, STRICT_ERRORS = (0.93, 0.97), 0.07


class Panel:
    """Arrays by unit and period. ``start`` is infinite for the never treated."""

    def __init__(self, generator, start):
        self.start = np.asarray(start, dtype=float)[:, None]
        self.post = self.start <= PERIODS
        self.noise = generator.normal(size=self.post.shape)
        for period in range(1, len(PERIODS)):
            self.noise[:, period] = 0.7 * self.noise[:, period - 1] + 0.71 * self.noise[:, period]

    @classmethod
    def staggered(cls, generator, starts=(4, 5, np.inf, np.inf), units=UNITS):
        return cls(generator, generator.choice(starts, units))

    def rows(self, **columns):
        columns |= {"unit": np.arange(len(self.start))[:, None], "time": PERIODS}
        columns["start"] = self.start
        shape = self.post.shape
        return pl.DataFrame({k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()})

    def chance(self, generator, treated, never):
        """A Boolean by unit, whose probability depends on whether it is ever treated."""
        return generator.random(self.start.shape) < np.where(self.start < np.inf, treated, never)


def later_controls(generator, **options):
    """The never treated follow another trend."""
    panel = Panel.staggered(generator, (3, 4, 6, 7, np.inf), units=1000)
    y = panel.noise + EFFECT * panel.post + 0.3 * PERIODS * (panel.start == np.inf)
    return panel.rows(y=y), {"controls": "later", "window": (-2, 1), **options}, EFFECT


def stacked(generator):
    panel = Panel.staggered(generator, (4, 5, 6, 8, np.inf))
    options = {"controls": "not_yet", "control_gap": (3, None), "window": (-3, 2)}
    return panel.rows(y=panel.noise + EFFECT * panel.post), options, EFFECT


def at_risk(generator):
    """Units without tenure catch up, and are commoner among the controls."""
    panel = Panel.staggered(generator, units=900)
    tenured = panel.chance(generator, treated=0.9, never=0.6)
    y = panel.noise + EFFECT * panel.post + 0.5 * PERIODS * ~tenured
    employed = generator.random(y.shape) < 0.9
    return panel.rows(y=y, tenured=tenured & employed), {"at_risk": "tenured"}, EFFECT


def earnings(generator, growth, treated_level, **options):
    """Skewed, with a tenth of zeros."""
    panel = Panel.staggered(generator)
    level = np.where(panel.start < np.inf, treated_level, 1) * np.exp(growth * PERIODS)
    employed = generator.random(panel.post.shape) < 0.9
    y = level * np.exp(0.5 * panel.noise) * employed * (1 + PERCENT / 100 * panel.post)
    return panel.rows(y=y), {"scale": "percent", **options}, PERCENT


def triple(generator, **options):
    """Each cohort has a trend of its own, and so have the eligible, and units with a high x."""
    panel = Panel.staggered(generator, units=1000)
    eligible = panel.chance(generator, treated=0.5, never=0.5)
    x = generator.normal(size=eligible.shape) + 0.3 * eligible * (panel.start < np.inf)
    slope = 1 / panel.start + 0.3 * eligible + (0.3 * x if options else 0)
    y = panel.noise + slope * PERIODS + EFFECT * panel.post * eligible
    return panel.rows(y=y, x=x, eligible=eligible), {"eligible": "eligible", **options}, EFFECT


def switching(generator):
    """Some join and some leave, and the trend depends on where they began."""
    panel = Panel.staggered(generator)
    first = panel.chance(generator, treated=0.6, never=0.3)
    member = first ^ panel.post
    y = panel.noise + EFFECT * member + 0.3 * PERIODS * first
    options = {"first_treated": None, "switching": "member", "controls": "not_yet"}
    return panel.rows(y=y, member=member.astype(int)), options, EFFECT


def matching(generator):
    """Ten strata, whose trend rises with their share of treated units."""
    panel = Panel.staggered(generator, units=1000)
    size = panel.start.shape
    stratum = generator.integers(5, size=size) + 5 * panel.chance(generator, 0.65, 0.35)
    y = panel.noise + EFFECT * panel.post + 0.1 * stratum * PERIODS
    return panel.rows(y=y, stratum=stratum), {"strata": "stratum"}, EFFECT


def thin(generator, treated, controls, cohorts=(4,)):
    starts = [*cohorts] * treated + [np.inf] * controls
    panel = Panel(generator, np.tile(starts, THIN_STRATA))
    stratum = np.repeat(np.arange(THIN_STRATA), len(starts))[:, None]
    y = panel.noise + EFFECT * panel.post + np.sin(stratum) * PERIODS
    return panel.rows(y=y, stratum=stratum), {"strata": "stratum"}, EFFECT


DESIGNS = {
    "Controls treated later": later_controls,
    "Controls treated three periods later": partial(later_controls, control_gap=(3, 3)),
    "Stacked": stacked,
    "At risk": at_risk,
    "Percent": partial(earnings, growth=0, treated_level=1.5),
    "Percent, multiplicative trends": partial(
        earnings, growth=0.1, treated_level=1.5, trends="multiplicative"
    ),
    "Triple differences": triple,
    "Triple differences, doubly robust": partial(triple, covariates="x", estimator="doubly_robust"),
    "Switching": switching,
    "Exact matching": matching,
}
THIN = {
    f"{treated} treated to {controls}": partial(thin, treated=treated, controls=controls)
    for treated, controls in ((1, 1), (1, 5), (3, 1), (5, 2), (20, 3), (10, 10))
}
THIN["1 control for 4 cohorts"] = partial(thin, treated=1, controls=1, cohorts=(2, 3, 4, 5))


def errors(design, seed):
    """The share of intervals that cover, and whether the strict verdict finds a false effect."""
    rows, options, effect = design(np.random.default_rng(seed))
    columns = {"outcome": "y", "unit": "unit", "time": "time", "first_treated": "start"}
    study = fd.event_study(rows, **columns | options)
    table = study.tidy().filter(pl.col("event_time") != study.reference)
    truth = effect * (table["event_time"] >= 0)
    covered = (table["lower"] <= truth) & (truth <= table["upper"])
    return covered.mean(), bool(study.honest(fd.fixed_band(effect, effect)).strict.spans)


def report(title, designs, runs, workers):
    rates = simulate(partial(all_errors, designs), runs, title, workers).mean(axis=0)
    found = dict(zip(designs, rates, strict=True))
    rows = [[name, *map(percent, own)] for name, own in found.items()]
    print_table(f"{title}, {runs:,} runs", ["Design", "Coverage", "Strict errors"], rows)
    return [
        name
        for name, (coverage, strict) in found.items()
        if not COVERAGE[0] <= coverage <= COVERAGE[1] or strict > STRICT_ERRORS
    ]


def all_errors(designs, seed):
    return [errors(design, seed) for design in designs.values()]


REPORTS = {
    "designs": partial(report, "Register designs", DESIGNS),
    "thin": partial(report, f"Exact matching in {THIN_STRATA} strata", THIN),
}

if __name__ == "__main__":
    run_reports(REPORTS, __doc__)

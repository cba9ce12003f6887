"""Random combinations of the designs of register studies, on small random panels."""

import numpy as np
from hypothesis import strategies as st

from tests.brute_force import Wide

ESTIMATORS = ["fwl", "regression", "ipw", "doubly_robust"]
SEEDS = st.integers(0, 2**32)


def design(seed, cross_sections=False):
    """A ``Wide`` and options that go together. Both depend on the seed alone."""
    generator = np.random.default_rng([seed, cross_sections])

    def pick(*choices):
        return choices[generator.integers(len(choices))]

    def chance(probability):
        return generator.random() < probability

    kind = pick("dated", "dated", "triple", "dated" if cross_sections else "switching")
    periods, reference = pick(5, 6), pick(-1, -1, -2)
    starts = sorted(generator.choice(range(-reference, periods), pick(2, 3), replace=False))
    late = [periods + pick(0, 1, 3)] * chance(0.4)
    size = (12 if cross_sections else 20) * (1 + (kind == "triple"))
    n_covariates = pick(0, 0, 1, 1 if cross_sections else 2)
    cohort = np.repeat([*starts, *late, np.inf], size + 10 * n_covariates).astype(float)
    units, shape = len(cohort), (len(cohort), periods)

    x = generator.normal(size=(units, n_covariates)) + 0.2 * (cohort < np.inf)[:, None]
    y = 20 + generator.normal(size=shape) + generator.normal(size=(units, 1))
    y += np.arange(periods) * (1 + 0.3 * (x**2).sum(axis=1))[:, None]
    y += (np.arange(periods) >= cohort[:, None]) * np.minimum(cohort, periods)[:, None]
    holes = generator.random(shape) < pick(0, 0.08)
    wide = Wide(y, cohort, x)
    if chance(0.5):
        wide.w = generator.uniform(0.2, 3, units)
    if chance(0.5):
        wide.cluster = generator.integers(pick(15, 60), size=units)
    if kind == "triple":
        wide.eligible = np.arange(units) % 2
    if kind == "switching":
        wide.amount = _amounts(generator, cohort, periods)
        holes &= np.arange(periods) > np.where(cohort < periods, cohort, 0)[:, None]  # Dates show.
    y[holes] = np.nan

    controls = pick("never", "last", *["not_yet", "later"] * 2 * (kind != "triple"))
    window = pick("all", "all", "common", (reference - pick(0, 1), pick(0, 1)))
    options = {"controls": controls, "reference": reference, "window": window}
    if controls in ("not_yet", "later") and chance(0.5):
        options["control_gap"] = pick((2, None), (2, 2), (1, 3), (3, None), (3, 5))
    if kind != "switching" and chance(0.4):
        options["scale"] = "percent"
    if kind == "dated" and not n_covariates and chance(0.5):
        options["trends"] = "multiplicative"
    if not cross_sections and chance(0.4):
        wide.at_risk = generator.random(shape) < 0.85
    if not cross_sections and chance(0.5):
        rare = 0 if n_covariates and kind == "switching" else 0.04
        wide.stratum = generator.choice(4, size=shape, p=[0.6 - rare, 0.4 - rare, rare, rare])
        options["baseline"] = pick("first", "reference")
    is_matched = wide.stratum is not None or kind == "switching"
    options["estimator"] = "regression" if is_matched and n_covariates else pick(*ESTIMATORS)
    return wide, options


def _amounts(generator, cohort, periods):
    """From 1 or 2, a step up or down at adoption, and then a walk that may cross the start."""
    units, since = len(cohort), np.arange(periods) - cohort[:, None]
    first_step = generator.choice([-1, 1], (units, 1)) * (since == 0)
    walk = generator.choice([-2, -1, 0, 0, 0, 1], (units, periods)) * (since > 0)
    return generator.choice([1.0, 2.0], (units, 1)) + (first_step + walk).cumsum(axis=1)

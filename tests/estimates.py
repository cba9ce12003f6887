"""Studies built from made-up estimates."""

import numpy as np

import fdid_polars as fd

UNEVEN = [-9, -6, -5, -2, 0, 0.5, 2, 6, 7.5]


def independent(times, estimates, error=1.0):
    return fd.EventStudy.from_estimates(times, estimates, error**2 * np.eye(len(times)))


def smooth_study(times, reference=-1, seed=0, df=None, scale=1.0, outcome=None):
    """A rising effect with smooth noise that is zero at the reference."""
    times = np.array(times, dtype=float)
    generator = np.random.default_rng(seed)
    waves = np.sin(np.outer(times, generator.uniform(0.05, 1, 30)) + generator.uniform(0, 6, 30))
    loadings = 0.05 * (waves - waves[times == reference])
    estimate = np.sqrt(np.maximum(times - reference, 0)) + loadings @ generator.normal(size=30)
    covariance = loadings @ loadings.T
    return fd.EventStudy.from_estimates(
        times, scale * estimate, scale**2 * covariance, reference, df, outcome=outcome
    )

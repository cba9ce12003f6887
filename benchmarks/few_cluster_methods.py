"""The candidates for the few-cluster sup band, side by side, in numpy alone.

python -m benchmarks.few_cluster_methods [--runs N]

There are 50 clusters of one unit, one date, and six post periods of independent noise. That is the
roughest curve, and the hardest for a band.
"""

import argparse

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from benchmarks.tables import print_table

CLUSTERS, PERIODS = 50, 6
BASIS = CubicSpline(range(PERIODS), np.eye(PERIODS), bc_type="natural")(np.linspace(0, 5, 41))
# Treated clusters, their noise over the controls', and the log standard deviation of the weights.
DESIGNS = {
    "10 equal": (10, 1, 0),
    "10, twice as noisy": (10, 2, 0),
    "5, nine times as noisy": (5, 9, 0),
    "5 weighted": (5, 1, 1),
    "15 weighted, twice as noisy": (15, 2, 1),
}


def candidates(runs, treated, noise, spread):
    """The estimates, and for each method its scores, df and overstatement. Runs come first."""
    generator = np.random.default_rng(0)
    is_treated = np.arange(CLUSTERS) < treated
    y = generator.normal(size=(runs, CLUSTERS, PERIODS + 1))
    z = (y[..., 1:] - y[..., :1]) * np.where(is_treated, noise, 1)[:, None]
    sides = np.array([is_treated, ~is_treated])[:, None]
    shares = generator.lognormal(0, spread, (runs, CLUSTERS)) * sides
    shares /= shares.sum(axis=2, keepdims=True)
    means = np.einsum("src,rce->sre", shares, z)
    scores = np.einsum("src,srce->rce", shares, z - means[:, :, None])
    share, variances = shares.sum(axis=0), (shares**2).sum(axis=2)
    own_df = np.maximum(1 / variances - 1, 1)

    def welch(parts):
        return parts.sum(axis=0) ** 2 / (parts**2 / own_df).sum(axis=0)

    jackknife = scores / (1 - share[..., None])
    by_squares = np.maximum((share**2).sum(axis=1) ** 2 / (share**4).sum(axis=1) - 1, 1)
    observed = np.einsum("sc,rce->sre", sides[:, 0], jackknife**2)
    observed = np.minimum(welch((observed / observed.sum(axis=0)).mean(axis=2)), welch(variances))
    excess = np.sqrt(1 + (variances / own_df).sum(axis=0) / variances.sum(axis=0))
    return means[0] - means[1], {
        "Jackknife, df from squared shares": (jackknife, by_squares, 1),
        "CR2, the same df": (scores / np.sqrt(1 - share[..., None]), by_squares, 1),
        "Jackknife, Welch's df": (jackknife, welch(variances), 1),
        "The same, excess taken out": (jackknife, welch(variances), excess),
        "The same, df capped by the observed split (used)": (jackknife, observed, excess),
    }


def level_and_width(estimates, scores, df, excess):
    loadings = scores @ BASIS.T
    errors = np.linalg.norm(loadings, axis=1)
    directions = loadings / errors[:, None]
    cosines = (directions[..., 1:] * directions[..., :-1]).sum(axis=1)
    length = np.arccos(cosines.clip(-1, 1)).sum(axis=1)
    low, high = np.ones(len(df)), np.full(len(df), 1e4)
    for _ in range(20):
        u = np.sqrt(low * high)
        tail = special.stdtr(df, -u) + length / (2 * np.pi) * (1 + u * u / df) ** ((1 - df) / 2)
        low, high = np.where(tail > 0.025, u, low), np.where(tail > 0.025, high, u)
    reach = (high / excess)[:, None] * errors
    rejected = (np.abs(estimates @ BASIS.T) > reach).any(axis=1).mean()
    width = np.median(reach[:, ::8].mean(axis=1)) / estimates.std(axis=0).mean()
    return f"{rejected:.1%}, {width:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=6000)
    runs, rows = parser.parse_args().runs, {}
    for design in DESIGNS.values():
        estimates, methods = candidates(runs, *design)
        for name, method in methods.items():
            rows.setdefault(name, [name]).append(level_and_width(estimates, *method))
    title = f"False rejections at 5%, and half-width in true standard deviations; {runs:,} runs"
    print_table(title, ["Treated clusters", *DESIGNS], rows.values())


if __name__ == "__main__":
    main()

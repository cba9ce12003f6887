"""Table 1: the mean largest distance between the interpolated estimate and the true curve."""

from itertools import product

import numpy as np

from benchmarks.paper import NOISES, fit
from benchmarks.runs import simulate
from benchmarks.tables import print_table
from fdid_polars.simulate import PaperDesign

GRID = np.concatenate([np.linspace(-10, -1, 48), np.linspace(0, 10, 53)])
COLUMNS = list(product(NOISES, (21, 41)))
PAPER = {
    ("ATT1", 100): (0.25, 0.25, 0.31, 0.31),
    ("ATT1", 200): (0.18, 0.18, 0.22, 0.23),
    ("ATT1", 400): (0.13, 0.13, 0.15, 0.16),
    ("ATT1", 800): (0.09, 0.09, 0.11, 0.11),
    ("ATT2", 100): (0.38, 0.26, 0.42, 0.31),
    ("ATT2", 200): (0.32, 0.19, 0.35, 0.23),
    ("ATT2", 400): (0.29, 0.14, 0.31, 0.16),
    ("ATT2", 800): (0.27, 0.10, 0.28, 0.12),
}


def distance(design, units, seed):
    steps = (design.periods - 1) / 20  # Event time counts steps, which are halves at T = 41.
    curve = fit(design, units, seed).curve(GRID * steps)["estimate"].to_numpy()
    return np.abs(curve - design.beta(GRID)).max()


def distances(seed):
    return [
        [distance(PaperDesign(effect, noise, periods=T), units, seed) for noise, T in COLUMNS]
        for effect, units in PAPER
    ]


def report(runs):
    means = simulate(distances, runs, "Table 1").mean(axis=0)
    rows = [
        [*design, *(f"{ours:.3f} ({theirs:.2f})" for ours, theirs in zip(row, paper, strict=True))]
        for (design, paper), row in zip(PAPER.items(), means, strict=True)
    ]
    gap = np.abs(means - list(PAPER.values())).max()
    header = ["Effect", "n", *(f"{noise}, T = {periods}" for noise, periods in COLUMNS)]
    print_table(f"Table 1, ours (paper's); {runs} runs; largest gap {gap:.3f}", header, rows)
    return ["a cell of Table 1 is more than 0.02 from the paper's"] * bool(gap > 0.02)

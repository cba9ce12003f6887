"""One cell's effect as a dense function of the weights, which have a row for each complex step.

``d`` marks the treated, ``x`` holds a constant, and ``z`` is the change since the reference period.
"""

import numpy as np


def mean(weight, values):
    return (weight * values).sum(axis=1) / weight.sum(axis=1)


def _solve(weight, x, target):
    gram = np.einsum("si,ia,ib->sab", weight, x, x, optimize=True)
    return np.linalg.solve(gram, (target @ x)[..., None])[..., 0]


def _fitted(weight, x, y):
    return _solve(weight, x, weight * y) @ x.T


def logit_odds(weight, x, d):
    def newton(w, index):
        p = 1 / (1 + np.exp(-index))
        return index + _solve(w * p * (1 - p), x, w * (d - p)) @ x.T

    index = np.zeros((1, len(d)))
    for _ in range(12):
        index = newton(weight[:1].real, index)
    return np.exp(newton(weight, index))


def _coefficient(weight, x, d, y):
    return _solve(weight, np.column_stack([d, x]), weight * y)[:, 0]


def panel(kind, w, x, d, z):
    if kind == "fwl":
        return _coefficient(w, x, d, z)
    r = z if kind == "ipw" else z - _fitted(w * ~d, x, z)
    odds = 1 if kind == "regression" else logit_odds(w, x, d)
    return mean(w * d, r) - mean(w * ~d * odds, r)


def cross_sections(kind, w, x, d, y, now):
    """Sant'Anna and Zhao (2020): equation 2.2, their weighted means, and equation 2.10."""
    odds = 1 if kind in ("fwl", "regression") else logit_odds(w, x, d)

    def level(t):
        if kind == "fwl":
            return _coefficient(w * t, x, d, y)
        if kind == "ipw":
            return mean(w * d * t, y) - mean(w * ~d * t * odds, y)
        control = _fitted(w * ~d * t, x, y)
        if kind == "regression":
            return mean(w * d * t, y) - mean(w * d, control)
        gap = _fitted(w * d * t, x, y) - control
        first = mean(w * d * t, y - control) - mean(w * ~d * t * odds, y - control)
        return first + mean(w * d, gap) - mean(w * d * t, gap)

    return level(now) - level(~now)


def matched(w, x, d, z, stratum):
    """Outcome regression with a dummy for each stratum in place of the constant."""
    dummies = stratum[:, None] == np.unique(stratum)
    return panel("regression", w, np.column_stack([dummies, x[:, 1:]]), d, z)


def multiplicative(w, d, now, before, stratum):
    """Each treated unit would have grown as the mean of its stratum's controls did."""
    counterfactual = np.zeros_like(w)
    for own in (stratum == one for one in np.unique(stratum)):
        growth = mean(w * ~d * own, now) / mean(w * ~d * own, before)
        counterfactual += np.outer(growth, before * own)
    return mean(w * d, now - counterfactual)


def multiplicative_cross_sections(w, d, y, now):
    growth = mean(w * ~d * now, y) / mean(w * ~d * ~now, y)
    return mean(w * d * now, y) - growth * mean(w * d * ~now, y)

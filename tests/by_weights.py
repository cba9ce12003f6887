"""Every estimator as a dense function of the weights. It shares no code with the library.

No formula for a score appears: a score is the derivative of the estimate in the logarithm of one
weight, taken by a complex step. Weights have a row for each step.
"""

from types import SimpleNamespace

import numpy as np

STEP = 1e-30


def _mean(weight, values):
    return (weight * values).sum(axis=1) / weight.sum(axis=1)


def _solve(weight, x, target):
    gram = np.einsum("si,ia,ib->sab", weight, x, x, optimize=True)
    return np.linalg.solve(gram, (target @ x)[..., None])[..., 0]


def _fitted(weight, x, y):
    return _solve(weight, x, weight * y) @ x.T


def _odds(weight, x, d):
    def newton(w, index):
        p = 1 / (1 + np.exp(-index))
        return index + _solve(w * p * (1 - p), x, w * (d - p)) @ x.T

    index = np.zeros((1, len(d)))
    for _ in range(12):
        index = newton(weight[:1].real, index)
    return np.exp(newton(weight, index))


def _coefficient(weight, x, d, y):
    return _solve(weight, np.column_stack([d, x]), weight * y)[:, 0]


def _panel(kind, w, x, d, z):
    if kind == "fwl":
        return _coefficient(w, x, d, z)
    r = z if kind == "ipw" else z - _fitted(w * ~d, x, z)
    odds = 1 if kind == "regression" else _odds(w, x, d)
    return _mean(w * d, r) - _mean(w * ~d * odds, r)


def _cross_sections(kind, w, x, d, y, now):
    """Sant'Anna and Zhao (2020): equation 2.2, their weighted means, and equation 2.10."""
    odds = 1 if kind in ("fwl", "regression") else _odds(w, x, d)

    def level(t):
        if kind == "fwl":
            return _coefficient(w * t, x, d, y)
        if kind == "ipw":
            return _mean(w * d * t, y) - _mean(w * ~d * t * odds, y)
        control = _fitted(w * ~d * t, x, y)
        if kind == "regression":
            return _mean(w * d * t, y) - _mean(w * d, control)
        gap = _fitted(w * d * t, x, y) - control
        first = _mean(w * d * t, y - control) - _mean(w * ~d * t * odds, y - control)
        return first + _mean(w * d, gap) - _mean(w * d * t, gap)

    return level(now) - level(~now)


def estimate(
    panel, estimator="fwl", controls="never", reference=-1, cross_sections=False, as_of=None
):
    """Of a ``Wide``, with window="all". ``as_of`` gives weights and covariates at a period."""
    units, periods = panel.y.shape
    unit, period = np.nonzero(~np.isnan(panel.y))
    draw = unit if cross_sections else np.arange(units)
    labels = np.arange(len(draw)) if panel.cluster is None else panel.cluster[draw]
    steps = 1 + 1j * STEP * (np.unique(labels)[:, None] == labels)
    cohort, cohorts = panel.cohort[draw], sorted({int(g) for g in panel.cohort if g < np.inf})
    end = cohorts.pop() if controls == "last" else np.inf
    sums, totals, used = {}, {}, np.zeros(len(draw), dtype=bool)
    for g in (g for g in cohorts if g + reference >= 0):
        base = g + reference
        w, x = (panel.w, panel.x) if as_of is None else as_of(base)
        w = steps * (1 if w is None else w[draw])
        x = np.column_stack([np.ones(units), x])[draw]
        for t in (t for t in range(periods) if t != base):
            d, untouched = cohort == g, cohort + reference >= max(t, base)
            serves = untouched & (controls == "not_yet" or cohort == end) & ~d
            if cross_sections:
                rows = (d | serves) & np.isin(period, (t, base))
                values = panel.y[unit, period][rows], period[rows] == t
                mass = w[:, d & (period <= end + reference)].sum(axis=1)
            else:
                z = panel.y[:, t] - panel.y[:, base]
                rows = (d | serves) & ~np.isnan(z)
                values, mass = (z[rows],), w[:, d & rows].sum(axis=1)
            if serves.any():
                cell = _cross_sections if cross_sections else _panel
                effect = cell(estimator, w[:, rows], x[rows], d[rows], *values)
                sums[t - g] = sums.get(t - g, 0) + mass * effect
                totals[t - g], used = totals.get(t - g, 0) + mass, used | rows
    times = sorted({*sums, reference})
    effects = np.array([sums[e] / totals[e] if e in sums else 0 * steps[:, 0] for e in times])
    scores, count = effects.imag / STEP, len(np.unique(labels[used]))
    factor = 1 if panel.cluster is None else count / (count - 1)
    return SimpleNamespace(
        event_time=np.array(times),
        estimate=effects[:, 0].real,
        covariance=factor * scores @ scores.T,
        df=count - 1,
    )

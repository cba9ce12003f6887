"""Panels of 50 clusters and 11 periods in which a law changes nothing.

Each design takes a generator and the number of treated clusters, and gives a panel with the
arguments that fit it. The treated clusters come first, and adopt in period 5 unless staggered.
"""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import polars as pl

import fdid_polars as fd

CLUSTERS, PERIODS, START = 50, 11, 5
_LAGS = np.abs(np.subtract.outer(*[np.arange(PERIODS)] * 2))
_ROOT = np.linalg.cholesky(0.7**_LAGS)


def fit(design, treated, seed, **more):
    panel, options = design(np.random.default_rng([seed, treated]), treated)
    columns = {"outcome": "y", "unit": "id", "time": "time", "first_treated": "start"}
    return fd.event_study(panel, **columns, progress=False, **options | more)


def equal(generator, treated):
    return _panel(_noise(generator), _starts(treated)), {}


def uneven_sizes(generator, treated):
    sizes = np.ceil(generator.lognormal(1.5, 1, CLUSTERS)).astype(int)
    state = np.repeat(np.arange(CLUSTERS), sizes)
    y = _noise(generator)[state] + 2 * _noise(generator, len(state))
    return _panel(y, _starts(treated)[state], state=state), {"cluster": "state"}


def weights(generator, treated):
    return _weighted(generator, _noise(generator), _starts(treated))


def staggered(generator, treated):
    return _panel(_noise(generator), _starts(treated, dates=3)), {}


def covariates(generator, treated):
    """Two, half a standard deviation higher among the treated, each with a path of its own."""
    x = generator.normal(size=(2, CLUSTERS)) + 0.5 * (np.arange(CLUSTERS) < treated)
    y = _noise(generator) + x.T @ generator.normal(size=(2, PERIODS))
    return _panel(y, _starts(treated), x1=x[0], x2=x[1]), {"covariates": ["x1", "x2"]}


def noisy(generator, treated):
    return _panel(_noisier(generator, treated), _starts(treated)), {}


def all_at_once(generator, treated):
    """Weights, staggered dates, not-yet-treated controls, and the treated twice as noisy."""
    panel, options = _weighted(generator, _noisier(generator, treated), _starts(treated, dates=3))
    return panel, options | {"controls": "not_yet"}


def castle(generator, treated):
    return _panel(generator.permutation(_castle("l_homicide")), _starts(treated)), {}


def castle_by_population(generator, treated):
    order = generator.permutation(CLUSTERS)
    y, population = _castle("l_homicide")[order], _castle("popwt")[order, 0]
    return _panel(y, _starts(treated), weight=population), {"weights": "weight"}


DESIGNS = {
    "Equal sizes": equal,
    "Uneven sizes": uneven_sizes,
    "Log-normal weights": weights,
    "Staggered dates": staggered,
    "Two covariates": covariates,
    "Treated twice as noisy": noisy,
    "Noisy, weighted and staggered": all_at_once,
    "Placebo laws on the demo's panel": castle,
    "The same, by population": castle_by_population,
}


def true_covariance():
    """Of one unit's differences from the reference period, in the simulated designs."""
    loadings = _ROOT - _ROOT[START - 1]
    return loadings @ loadings.T


def castle_errors(treated):
    """The true standard errors of placebo laws on the demo's panel, by event time."""
    y = _castle("l_homicide")
    spread = (y - y[:, [START - 1]]).std(axis=0, ddof=1)
    return spread * np.sqrt(1 / treated + 1 / (CLUSTERS - treated))


def _noise(generator, units=CLUSTERS):
    """AR(1), with a coefficient of 0.7."""
    return generator.normal(size=(units, PERIODS)) @ _ROOT.T


def _noisier(generator, treated):
    return _noise(generator) * np.where(np.arange(CLUSTERS) < treated, 2, 1)[:, None]


def _starts(treated, dates=1):
    ids = np.arange(CLUSTERS)
    return np.where(ids < treated, START + ids % dates, np.inf)


def _weighted(generator, y, starts):
    return _panel(y, starts, weight=generator.lognormal(0, 1, CLUSTERS)), {"weights": "weight"}


def _panel(y, starts, **facts):
    facts |= {"id": np.arange(len(y)), "start": starts}
    columns = {name: np.repeat(values, PERIODS) for name, values in facts.items()}
    return pl.DataFrame({**columns, "time": np.tile(np.arange(PERIODS), len(y)), "y": y.ravel()})


@cache
def _castle(column):
    """From the file that the demo's panel is an extract of, since that has the populations."""
    import pandas as pd

    folder = Path(find_spec("causaldata").origin).parent
    rows = pd.read_stata(next(folder.rglob("castle.dta"))).sort_values(["sid", "year"])
    return rows[column].to_numpy(float).reshape(CLUSTERS, PERIODS)

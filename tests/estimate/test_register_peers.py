"""The register designs against peers, published figures and a Poisson regression."""

import json

import numpy as np
import polars as pl
import pytest

from tests.panels import FIXTURES, clean_panel, fit, outside_data

CASES = json.loads((FIXTURES / "peer_registers.json").read_text())["cases"]


def data(name):
    if name != "mpdta.csv":
        return outside_data(name)
    population = pl.col("lpop")
    size = (population >= 2.7).cast(pl.Int8) + (population >= 3.7).cast(pl.Int8)
    return pl.read_csv(outside_data(name)).with_columns(emp=pl.col("lemp").exp(), size=size)


def without_reference(study):
    return study.tidy().filter(pl.col("event_time") != -1)


@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join([*case["arguments"]][3:]))
def test_matches_the_recorded_case(case, engine):
    table = without_reference(fit(data(case["data"]), **case["arguments"], engine=engine))
    assert table["event_time"].to_list() == case["event_time"]
    for name in ("estimate", "std_error"):
        np.testing.assert_allclose(table[name], case[name], rtol=1e-9, atol=1e-11)


def test_the_stacked_design_of_wing_freedman_and_hollingsworth(engine):
    """The estimates are their published ones. Their errors centre on pooled means, so differ."""
    columns = {"outcome": "unins", "unit": "statefip", "first_treated": "adopt_year"}
    design = {"controls": "not_yet", "control_gap": (3, None), "window": (-3, 2)}
    table = without_reference(fit(data("uninsured.csv"), **columns, **design, engine=engine))
    estimates = [-0.001022, -0.003035, -0.016270, -0.023864, -0.025500]
    np.testing.assert_allclose(table["estimate"], estimates, atol=5e-7)
    errors = [0.002856, 0.002699, 0.003596, 0.005971, 0.006771]
    np.testing.assert_allclose(table["std_error"], errors, atol=5e-7)


def test_multiplicative_trends_are_the_saturated_poisson_regression(engine):
    rows = clean_panel(80, starts=(0, 2004)).with_columns(pl.col("y").round().clip(0))
    y, treated = rows["y"].to_numpy(), rows["start"].to_numpy()[:, None] > 0
    periods = rows["year"].to_numpy()[:, None] == np.arange(2001, 2009)
    terms = 1.0 * np.hstack([np.delete(periods, 2, axis=1) & treated, periods, treated])
    theta = np.linalg.lstsq(terms, np.log1p(y))[0]
    for _ in range(20):
        mean = np.exp(terms @ theta)
        bread = np.linalg.inv(terms.T * mean @ terms)
        theta = theta + bread @ terms.T @ (y - mean)
    scores = (terms * (y - mean)[:, None]).reshape(80, 8, -1).sum(axis=1) @ bread
    delta, errors = theta[:7], np.linalg.norm(scores[:, :7], axis=0)

    table = without_reference(fit(rows, trends="multiplicative", scale="percent", engine=engine))
    np.testing.assert_allclose(table["estimate"], 100 * np.expm1(delta), rtol=1e-9)
    np.testing.assert_allclose(table["std_error"], 100 * np.exp(delta) * errors, rtol=1e-9)

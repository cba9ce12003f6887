"""Estimates that pyfixest and diff-diff give on three real panels, and the paper's equivalence."""

import json

import numpy as np
import polars as pl
import pytest

from fdid_polars.api import demo
from tests.panels import FIXTURES, causaldata, clean_panel, fit, outside_data

CASES = {case["name"]: case for case in json.loads((FIXTURES / "peer_estimates.json").read_text())}


def data_and_treatment(name):
    if name.startswith("castle"):
        return causaldata("castle.dta"), {}
    if name == "organ_donations":
        return causaldata("organ_donation.csv"), {"treated_units": "California", "start": "Q32011"}
    counties = pl.scan_csv(outside_data("mpdta.csv"))
    if "2006" in name:
        counties = counties.filter(pl.col("first_treat").is_in([0, 2006]))
    return counties, {}


def assert_matches(study, case):
    rows = study.event_time != -1
    assert study.event_time[rows].tolist() == case["event_time"]
    np.testing.assert_allclose(study.estimate[rows], case["estimate"], rtol=1e-9)
    np.testing.assert_allclose(study.std_error[rows], case["std_error"], rtol=1e-9)
    if "covariance" in case:
        np.testing.assert_allclose(study.covariance[rows][:, rows], case["covariance"], rtol=1e-9)
    assert not study.estimate[~rows].any() and not study.covariance[~rows].any()


@pytest.mark.parametrize("name", CASES)
def test_matches_the_peer(name, engine):
    data, treatment = data_and_treatment(name)
    assert_matches(fit(data, **CASES[name]["arguments"], **treatment, engine=engine), CASES[name])


def test_the_shipped_extract_is_the_castle_panel():
    case = CASES["castle_never"]
    assert_matches(fit(demo.PANEL, **case["arguments"]), case)


@pytest.mark.parametrize("covariates", [[], ["age"]])
def test_equals_two_way_fixed_effects_clustered_by_unit(engine, covariates):
    panel = clean_panel(40, starts=(0, 2004))
    ids, years = panel["id"].to_numpy(), panel["year"].to_numpy()
    periods = years[:, None] == np.setdiff1d(years, [2003])
    slopes = [panel["start"] > 0, *(panel[name] for name in covariates)]
    units = ids[:, None] == np.unique(ids)
    terms = (
        np.hstack([*(periods * one.to_numpy()[:, None] for one in slopes), periods, units]) * 1.0
    )
    influence = np.linalg.pinv(terms)
    theta = influence @ panel["y"].to_numpy()
    scores = (influence * (panel["y"].to_numpy() - terms @ theta)) @ units

    study = fit(panel, covariates=covariates, engine=engine)
    rows = study.event_time != -1
    np.testing.assert_allclose(study.estimate[rows], theta[:7], atol=1e-10)
    np.testing.assert_allclose(
        study.covariance[rows][:, rows], scores[:7] @ scores[:7].T, atol=1e-10
    )
    if covariates:
        path = study.covariate_paths().filter(rows)
        np.testing.assert_allclose(path["estimate"], theta[7:14], atol=1e-10)
        np.testing.assert_allclose(path["std_error"], np.linalg.norm(scores[7:14], axis=1))

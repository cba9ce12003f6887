"""What the register designs cannot do is refused by name, and a message names the real cause."""

import polars as pl
import pytest

import fdid_polars as fd
from tests.panels import assert_same, changed, clean_panel, fit

ID, YEAR, START = pl.col("id"), pl.col("year"), pl.col("start")
PANEL = clean_panel(120).with_columns(flag=ID % 2, y=pl.col("y") + 20)
DOSE = {"group": "w", "start": 2004}
SWITCHING = {"switching": "post", "controls": "not_yet"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"strata": "region", "covariates": "age"}, ["strata", "estimator='regression'"]),
        ({"strata": "region", "covariates": "age", "estimator": "ipw"}, ["strata", "'ipw'"]),
        ({"strata": "region", "unit": None}, ["strata", "unit=None"]),
        ({"strata": "region", **DOSE}, ["strata", "dose"]),
        ({"strata": "id"}, ["strata", "'id'"]),
        ({"strata": ["region", "trade"]}, ["'trade'"]),
        ({"strata": "start"}, ["no control in its strata"]),
        ({"at_risk": "flag", "unit": None}, ["at_risk", "unit=None"]),
        ({"at_risk": "age"}, ["'age'", "0", "1"]),
        ({"at_risk": ["flag", "post"]}, ["at_risk", "one column"]),
        ({"at_risk": "post"}, ["no unit at risk"]),
        ({"control_gap": (2, 2)}, ["control_gap", "controls='later'"]),
        ({"control_gap": (3, 2), "controls": "later"}, ["control_gap"]),
        ({"control_gap": (0.5, 2), "controls": "later"}, ["control_gap"]),
        ({"control_gap": (5, 5), "controls": "later"}, ["within its control gap"]),
        ({"control_gap": (2, 10**6), "controls": "later"}, ["control_gap"]),
        ({"strata": "region", "errors": "pooled"}, ["strata", "pooled"]),
        ({"reference": -(10**6)}, ["reference"]),
        ({"controls": "later", "group": "flag", "start": 2004}, ["controls='later'", "cohorts"]),
        ({"scale": "log"}, ["'level'", "'percent'"]),
        ({"scale": "percent", **DOSE}, ["scale='percent'", "dose"]),
        ({"scale": "percent", "cohort_covariance": "independent"}, ["percent", "independent"]),
        ({"trends": "multiplicative", "covariates": "age"}, ["multiplicative", "covariates"]),
        ({"trends": "multiplicative", **DOSE}, ["multiplicative", "dose"]),
        ({"eligible": "flag", "controls": "not_yet"}, ["eligible", "not_yet"]),
        ({"eligible": "flag", "controls": "later"}, ["eligible", "later"]),
        ({"eligible": "flag", "trends": "multiplicative"}, ["eligible", "multiplicative"]),
        ({"eligible": "flag", "errors": "pooled"}, ["eligible", "pooled"]),
        ({"eligible": "flag", **DOSE}, ["eligible", "dose"]),
        ({"eligible": "age"}, ["'age'", "0", "1"]),
        ({"eligible": "post"}, ["'post'", "within"]),
        ({"eligible": "flag", "switching": "post"}, ["eligible", "switching"]),
        ({**SWITCHING, "first_treated": "start"}, ["exactly one way"]),
        ({**SWITCHING, "unit": None}, ["switching", "unit=None"]),
        ({**SWITCHING, "scale": "percent"}, ["switching", "percent"]),
        ({**SWITCHING, "trends": "multiplicative"}, ["switching", "multiplicative"]),
        ({**SWITCHING, "covariates": "age"}, ["switching", "estimator='regression'"]),
        ({"cluster": ["county", "region"]}, ["cluster", "one column"]),
    ],
    ids=lambda one: "-".join(one) if isinstance(one, dict) else "",
)
def test_options_are_refused_by_name(options, words):
    assert_refused(PANEL, options, words)


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (PANEL.with_columns(y=pl.col("y") - pl.col("y").mean()), {"scale": "percent"}, ["0"]),
        (changed(PANEL, "y", START == 0, 0), {"trends": "multiplicative"}, ["no growth rate"]),
        (changed(PANEL, "flag", START == 0, 1), {"eligible": "flag"}, ["ineligible"]),
        (changed(PANEL, "post", YEAR == 2008, 0), {"treated": "post"}, ["switching="]),
        (PANEL.with_columns(school=ID % 12), {"unit": "school"}, ["unit=None"]),
        (changed(PANEL, "region", START == 0, None), {"by": "region"}, ["controls", "no level"]),
    ],
    ids=["percent of 0", "growth from 0", "all eligible", "switches off", "pupils", "no level"],
)
def test_data_are_refused_with_their_cause(rows, options, words, engine):
    assert_refused(rows, options | {"engine": engine}, words)


def assert_refused(rows, options, words):
    with pytest.raises(fd.FdidError) as refusal:
        fit(rows, **options)
    assert all(word in str(refusal.value) for word in words), refusal.value


def test_a_cluster_dates_the_rows_of_cross_sections(engine):
    rows = PANEL.with_columns(state=ID % 12).drop("id")
    options = {"unit": None, "cluster": "state", "engine": engine}
    assert_same(fit(rows, treated="post", **options), fit(rows, **options))

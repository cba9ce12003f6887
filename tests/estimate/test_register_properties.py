"""Random combinations of the register designs against the derivative in the weights."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fdid_polars as fd
from tests import by_weights
from tests.panels import assert_same, fit, shuffled
from tests.registers import SEEDS, design

OUT_OF_CORE = {"block_rows": 90, "memory_limit": 9000}


def fitted(wide, options, cross_sections, **run):
    rows, columns = wide.long()
    if cross_sections:
        rows, columns = rows.drop("id"), columns | {"unit": None}
    return fit(shuffled(rows) if "block_rows" in run else rows, **columns, **options, **run)


def assert_equals_dense(study, expected):
    assert_same(study, expected, 1e-8)
    for name in ("n_units", "n_clusters", "n_observations"):
        assert getattr(study, name) == getattr(expected, name), name
    cells, means = study.event_time != study.reference, study._record.means
    np.testing.assert_allclose(means.treated[cells], expected.treated[cells], rtol=1e-9)
    np.testing.assert_allclose(
        means.counterfactual[cells], expected.counterfactual[cells], rtol=1e-9
    )
    assert means.treated[~cells] == means.counterfactual[~cells]


def assert_same_account(study, other):
    """What is said of the sample and of few clusters."""
    assert study.sample.equals(other.sample)
    assert [one.code for one in study.notices] == [one.code for one in other.notices]
    few, other_few = study._record.small_sample, other._record.small_sample
    assert (few is None) == (other_few is None)
    for name, value in (vars(few) if few else {}).items():
        close = value if isinstance(value, str) else pytest.approx(value, rel=1e-7, nan_ok=True)
        assert getattr(other_few, name) == close, name


def check(seed, cross_sections, run):
    wide, options = design(seed, cross_sections)
    expected = by_weights.estimate(wide, **options, cross_sections=cross_sections)
    if expected is None:
        with pytest.raises(fd.FdidError, match=r"(?i)no |window|two cohorts"):
            fitted(wide, options, cross_sections, **run)
        return
    study = fitted(wide, options, cross_sections, **run)
    assert_equals_dense(study, expected)
    assert study.cohorts == tuple(2001 + g for g in expected.cohorts)
    for g, own in expected.cohorts.items():
        assert_equals_dense(study.cohort(2001 + g), own)
    if expected.treatment_change is not None:
        np.testing.assert_allclose(
            study._record.means.treatment_change, expected.treatment_change, atol=1e-12
        )
    if not cross_sections:
        counted = study.sample.filter(study.sample["status"].is_in(["used", "left out"]))
        assert counted["units"].sum() == len(wide.y)
    if run:
        assert_same_account(study, fitted(wide, options, cross_sections))


@settings(max_examples=50)
@given(SEEDS)
def test_panels(seed):
    check(seed, False, {})


@settings(max_examples=15)
@given(SEEDS)
def test_cross_sections(seed):
    check(seed, True, {})


@settings(max_examples=15)
@given(SEEDS, st.sampled_from([False, False, True]))
def test_the_lazy_engine(seed, cross_sections):
    check(seed, cross_sections, {"engine": "lazy"})


@settings(max_examples=12)
@given(SEEDS, st.sampled_from([False, False, True]))
def test_out_of_core(seed, cross_sections):
    check(seed, cross_sections, OUT_OF_CORE)

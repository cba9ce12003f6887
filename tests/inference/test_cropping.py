"""study.between keeps every estimate, cohort and method."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

import fdid_polars as fd
from tests.estimates import smooth_study
from tests.panels import assert_same, clean_panel, fit


@pytest.mark.parametrize("errors", ["sandwich", "jackknife"])
def test_a_crop_equals_the_window_that_all_cohorts_cover(panel, errors):
    options = {"covariates": "age", "weights": "w", "cluster": "county", "errors": errors}
    crop, window = fit(panel, window="all", **options).between(-3, 2), fit(panel, **options)
    assert_same(crop, window)
    assert_same(crop.cohort(2006), window.cohort(2006))
    assert vars(crop.overall_effect()) == approx(vars(window.overall_effect()))
    for table in ("by_cohort", "covariate_paths"):
        ours, theirs = (getattr(one, table)()["std_error"].to_numpy() for one in (crop, window))
        np.testing.assert_allclose(ours, theirs)
    ours, theirs = (one.honest(fd.trend_band(1, 1)).strict for one in (crop, window))
    assert ours.critical_value == approx(theirs.critical_value)
    assert ours.smallest_margins == approx(theirs.smallest_margins)


def test_the_multiplier_bootstrap_survives_crops_and_cohorts(panel):
    def value(study):
        return study.sup_band(method="multiplier").critical_value

    whole, window = fit(panel, window="all"), fit(panel)
    assert value(whole.between(-4, 3).between(-3, 2)) == approx(value(window))
    expected = approx(value(window.cohort(2004)))
    assert value(whole.between(-3, 2).cohort(2004)) == expected
    assert value(whole.cohort(2004).between(-3, 2)) == expected
    assert value(whole.between(-4, 3).cohort(2004).between(-3, 2)) == expected


def test_no_cohort_leaves(panel):
    whole = fit(panel, window="all")
    crop = whole.between(-4, 4)
    assert crop.cohorts == (2004, 2006) and crop.n_units == 60
    assert crop.tidy().equals(whole.tidy().filter(pl.col("event_time") >= -4))
    assert crop.sample.filter(status="used").equals(whole.sample.filter(status="used"))


def test_the_reference_and_the_calendar_stay():
    crop = fit(clean_panel(starts=(0, 2004))).between(1, 2)
    assert crop.tidy().select("event_time", "period").rows() == [
        (-1, "2003"),
        (1, "2005"),
        (2, "2006"),
    ]


def test_notices_speak_of_the_event_times_that_stay():
    whole = fit(clean_panel(60, starts=(2003, *[2006] * 9, *[0] * 10)), window="all")
    assert "event time 3, 4, 5 " in whole.warnings[0]
    assert "event time 3 " in whole.between(-5, 3).warnings[0]
    assert whole.between(-5, 2).notices == ()


@pytest.mark.parametrize("ends", [(2, 1), (-4, -2), (9, 12), ("0", 2), (None, 2), (np.nan, 2)])
def test_a_range_without_an_effect_is_refused(ends):
    with pytest.raises(fd.FdidError, match="Cannot crop"):
        smooth_study(range(-4, 4)).between(*ends)

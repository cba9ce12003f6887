"""study.between keeps every estimate and method, and counts what is left."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

import fdid_polars as fd
from tests.estimates import smooth_study
from tests.panels import FIXTURES, assert_same, clean_panel, codes, fit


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


def test_a_cohort_with_an_estimate_in_the_range_stays(panel):
    whole = fit(panel, window="all")
    crop = whole.between(-4, 4)
    assert crop.cohorts == (2004, 2006) and crop.n_units == 60
    assert crop.tidy().equals(whole.tidy().filter(pl.col("event_time") >= -4))
    assert crop.sample.filter(status="used").equals(whole.sample.filter(status="used"))


def entering(panel, lo, hi):
    """The cohorts and rows in any cell from lo to hi, against not-yet-treated controls."""
    starts = dict(panel.select("id", pl.col("start").replace(0, 9999)).rows())
    seen, cohorts, rows = set(panel.select("id", "year").rows()), set(), set()
    for cohort in set(starts.values()) - {9999}:
        for year in set(range(cohort + lo, cohort + hi + 1)) - {cohort - 1}:
            paired = [unit for unit in starts if {(unit, year), (unit, cohort - 1)} <= seen]
            treated = [unit for unit in paired if starts[unit] == cohort]
            controls = [unit for unit in paired if starts[unit] > max(year, cohort)]
            if treated and controls:
                cohorts.add(cohort)
                rows |= {(unit, at) for unit in treated + controls for at in (year, cohort - 1)}
    return tuple(sorted(cohorts)), rows


@pytest.mark.parametrize("engine", ["streaming", "lazy"])
def test_counts_are_of_what_enters_the_cropped_figures(engine, tmp_path):
    panel = clean_panel(80, starts=(0, 2003, 2005, 2007)).sample(fraction=0.6, seed=3)
    county = dict(panel.select("id", "county").rows())
    whole = fit(panel, window="all", controls="not_yet", cluster="county", engine=engine)
    loaded = fd.EventStudy.load(whole.save(tmp_path / "study.json"))
    for lo, hi in [(-6, 5), (-2, 0), (0, 0), (1, 3), (2, 2), (4, 5), (-4, 1)]:
        cohorts, rows = entering(panel, lo, hi)
        units = {unit for unit, _ in rows}
        for crop in (whole.between(lo, hi), loaded.between(lo - 1, hi + 1).between(lo, hi)):
            assert crop.cohorts == cohorts
            assert (crop.n_units, crop.n_observations) == (len(units), len(rows))
            assert crop.n_clusters == len({county[unit] for unit in units})
            assert crop.sample.filter(status="used")["units"].item() == len(units)
            assert crop.sample.filter(status="left out")["units"].sum() == len(county) - len(units)


def test_a_cohort_without_an_estimate_in_the_range_leaves():
    panel = clean_panel(24, starts=(0, 0, 0, 0, 2003, 2003, 2005, 2005))
    gone = (pl.col("start") == 2003) & (pl.col("year") > 2004)
    whole = fit(panel.filter(~gone), window="all")
    crop, alone = whole.between(2, 3), whole.cohort(2005).between(2, 3)
    assert crop.cohorts == (2005,) and crop.n_units == 18
    assert "Only 6 treated units" in " ".join(crop.warnings)
    assert crop.means().equals(alone.means().drop("period"))
    ours, theirs = (one.sup_band(method="multiplier") for one in (crop.cohort(2005), alone))
    assert ours.critical_value == approx(theirs.critical_value)


def test_a_count_of_clusters_that_a_crop_may_have_lowered_is_given_as_a_bound():
    panel = clean_panel(36, starts=(2004, *[0] * 5)).filter(
        (pl.col("id") != 6) | (pl.col("year") < 2006)
    )
    assert "At most 6 treated units" in codes(fit(panel).between(2, 3))["few_clusters"]


def test_counts_without_ranges_stay_or_become_unknown(panel):
    old = fd.EventStudy.load(FIXTURES / "study_v2_cohorts.json")
    assert old.between(0, 0).n_observations == old.n_observations
    crop = fit(panel, min_cell=5).between(0, 1)
    assert (crop.n_units, crop.n_observations) == (
        None,
        None,
    ) and "sample has" not in crop.caption()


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

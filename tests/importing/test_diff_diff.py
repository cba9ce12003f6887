"""diff-diff's event studies, imported and compared with our own fit of the same panel."""

import numpy as np
import polars as pl
import pytest

import fdid_polars as fd
from tests.panels import assert_same, codes, fit

dd = pytest.importorskip("diff_diff", reason="diff-diff comes with the extra 'dev'")
pytestmark = pytest.mark.filterwarnings("ignore")
COLUMNS = {"outcome": "y", "unit": "id", "time": "year"}


def fitted(estimator, panel):
    return estimator.fit(panel.to_pandas(), **COLUMNS, first_treat="start")


@pytest.mark.parametrize("anticipation", [0, 1])
def test_callaway_and_santanna(panel, anticipation):
    model = fitted(dd.CallawaySantAnna(base_period="universal", anticipation=anticipation), panel)
    ours = fit(panel, window="all", reference=-1 - anticipation)
    for given in (model, model.aggregate("event_study")):
        study = fd.EventStudy.from_model(given)
        assert (study.reference, study.df, study.notices) == (ours.reference, None, ())
        np.testing.assert_allclose(study.estimate, ours.estimate, atol=1e-12)
        np.testing.assert_allclose(study.covariance, ours.covariance, atol=1e-12)


def test_clusters_bring_their_degrees_of_freedom(panel):
    model = fitted(dd.CallawaySantAnna(base_period="universal", cluster="county"), panel)
    assert_same(fd.EventStudy.from_model(model), fit(panel, window="all", cluster="county"))


def test_sun_and_abraham(panel):
    study = fd.EventStudy.from_model(fitted(dd.SunAbraham(), panel))
    np.testing.assert_allclose(study.estimate, fit(panel, window="all").estimate, atol=1e-8)
    assert study.notices == ()


@pytest.mark.parametrize("name", ["MultiPeriodDiD", "TwoWayFixedEffects"])
def test_calendar_periods_become_event_times(panel, name):
    rows = panel.filter(pl.col("start") != 2006).with_columns(d=(pl.col("start") > 0) * 1)
    more = {"event_study": True} if name == "TwoWayFixedEffects" else {}
    model = getattr(dd, name)().fit(
        rows.to_pandas(), **COLUMNS, treatment="d", post_periods=[*range(2004, 2009)], **more
    )
    study = fd.EventStudy.from_model(model)
    assert study.event_time.tolist() == [*range(-3, 5)] and study.notices == ()
    np.testing.assert_allclose(study.estimate, fit(rows).estimate, atol=1e-8)


def test_another_baseline_gets_a_notice(panel):
    study = fd.EventStudy.from_model(fitted(dd.TwoStageDiD(), panel))
    assert [notice.code for notice in study.notices] == ["other_baseline"]


def test_what_is_no_path_from_one_reference_is_refused(panel):
    universal = fitted(dd.CallawaySantAnna(base_period="universal"), panel)
    for model, options, message in [
        (fitted(dd.CallawaySantAnna(), panel), {}, "not with one reference.*'universal'"),
        (fitted(dd.ImputationDiD(), panel), {}, "holds no covariance"),
        (dd.CallawaySantAnna(), {}, "not a fitted event study"),
        (universal, {"reference": -3}, "against event time -1"),
        (universal, {"terms": "e"}, "leave terms= out"),
    ]:
        with pytest.raises(fd.FdidError, match=message):
            fd.EventStudy.from_model(model, **options)


@pytest.mark.parametrize("anticipation", [0, 2])
def test_waves_two_years_apart_are_counted_as_in_the_panel(panel, anticipation):
    rows = panel.with_columns(pl.col("year", "start") * 2)
    model = fitted(dd.CallawaySantAnna(base_period="universal", anticipation=anticipation), rows)
    study, ours = (
        fd.EventStudy.from_model(model),
        fit(rows, window="all", reference=-1 - anticipation // 2),
    )
    assert study.event_time.tolist() == ours.event_time.tolist()
    assert (study.reference, set(codes(study))) == (ours.reference, {"event_times_counted"})
    np.testing.assert_allclose(study.estimate, ours.estimate, atol=1e-12)
    in_years = fd.EventStudy.from_model(model, reference=-2 - anticipation)
    assert in_years.event_time.tolist() == (2 * ours.event_time).tolist() and not in_years.notices


def test_a_missing_wave_gets_a_notice(panel):
    rows = panel.filter(pl.col("start") != 2006, pl.col("year") != 2006)
    relative = fitted(dd.CallawaySantAnna(base_period="universal"), rows)
    assert set(codes(fd.EventStudy.from_model(relative))) == {"uneven_levels"}
    calendar = dd.MultiPeriodDiD().fit(
        rows.with_columns(d=(pl.col("start") > 0) * 1).to_pandas(),
        **COLUMNS,
        treatment="d",
        post_periods=[2004, 2005, 2007, 2008],
    )
    study = fd.EventStudy.from_model(calendar)
    assert study.event_time.tolist() == fit(rows).event_time.tolist()
    assert "between 2005 and 2007" in codes(study)["uneven_periods"]

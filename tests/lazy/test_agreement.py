"""The public plans and event_study give the same numbers, and refuse the same panels."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fdid_polars as fd
from fdid_polars import lazy
from tests import brute_force
from tests.panels import assert_same, changed, clean_panel, fit, shuffled

COLUMNS = {"outcome": "y", "unit": "id", "time": "year", "first_treated": "start"}
ID, YEAR, START = pl.col("id"), pl.col("year"), pl.col("start")
PANEL, ONE_ROW = clean_panel(), (ID == 7) & (YEAR == 2005)
MODEL = {"covariates": "age", "weights": "w"}


def by_steps(rows, covariates=(), weights=None, cluster=None, **design):
    keep = [name for name in (covariates, weights, cluster) if name]
    differences = lazy.long_differences(rows, **COLUMNS, keep=keep, **design)
    model = {"covariates": covariates, "weights": weights}
    effects = lazy.event_effects(lazy.cohort_effects(differences, **model))
    surface = lazy.covariance_surface(lazy.scores(differences, **model), cluster=cluster)
    return fd.EventStudy.from_tables(effects.collect(), surface.collect())


def tenths(column):
    return (pl.col(column) - 2000) / 10 + 2000


def day(column):
    return pl.when(pl.col(column) > 0).then(pl.date(pl.col(column).clip(1), 1, 1))


ODD = {
    "Float32 periods": (
        PANEL.with_columns(tenths("year").cast(pl.Float32), start=tenths("start") * (START > 0)),
        {},
    ),
    "Float32 adoption": (
        PANEL.with_columns(tenths("year"), start=(tenths("start") * (START > 0)).cast(pl.Float32)),
        {},
    ),
    "dates and instants": (
        PANEL.with_columns(year=day("year"), start=day("start").cast(pl.Datetime("ns"))),
        {},
    ),
    "two zones": (
        PANEL.with_columns(
            year=day("year").cast(pl.Datetime("us", "UTC")),
            start=day("start").cast(pl.Datetime("ms", "UTC")).dt.convert_time_zone("Asia/Tokyo"),
        ),
        {},
    ),
    "NaN for never": (changed(PANEL, "start", START == 0, np.nan), {}),
    "a late date for never": (changed(PANEL, "start", START == 0, 9999), {}),
    "text ids, shuffled": (shuffled(PANEL.with_columns(pl.format("u{}", "id").alias("id"))), {}),
    "seven clusters": (PANEL.with_columns(county=ID % 7), {"cluster": "county"}),
    "a huge covariate": (PANEL.with_columns(pl.col("age") * 1e12 + 1e15), MODEL),
}


@pytest.mark.parametrize("name", ODD)
def test_odd_panels_give_one_result(name):
    rows, options = ODD[name]
    plain = PANEL.with_columns(county=ID % 7)
    columns = [options[one] for one in ("covariates",) if one in options]
    wide = brute_force.Wide.of(plain, columns, options.get("weights"), options.get("cluster"))
    for study in (by_steps(rows, **options), fit(rows, **options)):
        assert_same(study, brute_force.estimate(wide), 1e-9)


UNTIDY = {
    "NaN outcomes": (changed(PANEL, "y", ONE_ROW, np.nan), {}),
    "always treated": (changed(PANEL, "start", ID == 7, 1990), {}),
    "a unit without its covariate": (changed(PANEL, "age", ID == 7, None), MODEL),
    "a covariate that changes": (PANEL.with_columns(pl.col("age") + (ID * YEAR) % 5), MODEL),
    "a unit of weight 0": (changed(PANEL, "w", ID == 7, 0), MODEL),
    "a cohort that misses the window": (PANEL, {"window": (-2, 4)}),
    "no reference row": (PANEL.filter((START != 2004) | (YEAR != 2003)), {}),
    "later cohorts as controls": (PANEL.filter(START > 0), {"controls": "not_yet"}),
}


@pytest.mark.parametrize("name", UNTIDY)
def test_untidy_panels_give_one_result(name):
    rows, options = UNTIDY[name]
    assert_same(by_steps(rows, **options), fit(rows, **options))


BAD = {
    "no rows": (PANEL.clear(), {}, "no rows"),
    "no controls": (PANEL.filter(START > 0), {}, "no controls"),
    "nobody treated": (PANEL.filter(START == 0), {}, "No unit starts treatment"),
    "a NaN time": (changed(PANEL, "year", ONE_ROW, np.nan), {}, "null|NaN"),
    "a null unit": (changed(PANEL, "id", ONE_ROW, None), {}, "null"),
    "a duplicate": (pl.concat([PANEL, PANEL.filter(ONE_ROW)]), {}, "(?i)duplicate|2 rows"),
    "an infinite outcome": (changed(PANEL, "y", ONE_ROW, np.inf), {}, "infinite"),
    "a date that changes": (changed(PANEL, "start", ONE_ROW, 2005), {}, "within"),
    "a window past the data": (PANEL, {"window": (-20, 20)}, "No cohort covers"),
    "a window that none covers": (PANEL, {"window": (-5, 4)}, "No cohort covers"),
    "a reversed window": (PANEL, {"window": (2, -2)}, "must reach"),
    "a negative weight": (changed(PANEL, "w", ID == 7, -1), MODEL, "negative"),
    "an infinite covariate": (changed(PANEL, "age", ID == 7, np.inf), MODEL, "infinite"),
    "separation": (PANEL.with_columns(age=START == 2004), MODEL, "separate"),
    "no covariate among the treated": (changed(PANEL, "age", START > 0, None), MODEL, "missing"),
    "one cluster": (PANEL.with_columns(county=1), {"cluster": "county"}, "one cluster"),
    "unknown controls": (PANEL, {"controls": "all"}, "not_yet"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_panels_are_refused_alike(name, engine):
    rows, options, message = BAD[name]
    with pytest.raises(fd.FdidError, match=message):
        lazy.event_study(rows, **COLUMNS, **options, engine=engine).collect()
    with pytest.raises((fd.FdidError, pl.exceptions.InvalidOperationError), match=message):
        by_steps(rows, **options)


def test_a_covariate_that_a_cohort_lacks_is_not_blamed_on_separation():
    rows = changed(PANEL, "age", START == 2004, None)
    assert fit(rows, **MODEL).cohorts == (2006,)
    with pytest.raises(pl.exceptions.InvalidOperationError, match=r"cohort 2004.*is missing"):
        by_steps(rows, **MODEL)


def test_the_whole_fit_is_a_step_of_a_pipeline(tmp_path):
    rows = clean_panel(240).with_columns(z=-pl.col("y"))
    rows.write_parquet(tmp_path / "in.parquet")
    options = {**COLUMNS, "outcome": ["y", "z"], "by": "region", "covariates": "age"}
    (
        pl.scan_parquet(tmp_path / "in.parquet")
        .filter(YEAR > 2001)
        .fdid.event_study(**options, estimator="ipw", alpha=0.1)
        .filter(outcome="z", region="west")
        .drop("outcome", "region")
        .sink_parquet(tmp_path / "out.parquet")
    )
    alone = rows.filter(YEAR > 2001, region="west")
    expected = fit(alone, outcome="z", covariates="age", estimator="ipw").tidy(0.1)
    assert_frame_equal(pl.read_parquet(tmp_path / "out.parquet"), expected)


def test_several_fits_are_collected_together():
    plans = [PANEL.fdid.event_study(**COLUMNS, window=(-2, end)) for end in (0, 1, 2) * 3]
    assert pl.concat(plans).collect().height == 36
    assert [frame.height for frame in pl.collect_all(plans)] == [3, 4, 5] * 3


def test_cell_moments_by_hand():
    cells = PANEL.fdid.unit_paths(**COLUMNS, keep=["age", "w"]).fdid.cell_moments(**MODEL).collect()
    cell = cells.filter(cohort=2006, event_time=1).row(0, named=True)
    for side, start in (("treated", 2006), ("control", 0)):
        now, then = (PANEL.filter(start=start, year=year) for year in (2007, 2005))
        assert cell[f"{side}_weight"] == pytest.approx(now["w"].sum())
        for name, values in (("mean", now["y"] - then["y"]), ("age", now["age"])):
            assert cell[f"{side}_{name}"] == pytest.approx(np.average(values, weights=now["w"]))
    treated = PANEL.filter(START > 0, year=2001)
    assert cell["share"] == pytest.approx(cell["treated_weight"] / treated["w"].sum())
    assert (cell["treated"], cell["controls"]) == (20, 20)

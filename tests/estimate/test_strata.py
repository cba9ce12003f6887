"""Exact matching: what a stratum may be, who is left out, and the errors of thin strata."""

from datetime import date
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

from tests import by_weights
from tests.brute_force import Wide
from tests.panels import assert_same, changed, clean_panel, codes, fit, left_out, shuffled

ID, YEAR, START, CELL = map(pl.col, ("id", "year", "start", "cell"))
BALANCED = clean_panel(240).with_columns(cell=ID // 3 % 4)
PANEL = BALANCED.with_columns(y=pl.col("y") + CELL * YEAR / 5).filter((ID * 3 + YEAR) % 19 > 0)
NO_CONTROL = "treated, with no control in its stratum"


def dense(rows, **columns):
    wide = Wide.of(rows, **columns)
    stratum = rows.unique("id").sort("id")["cell"].to_numpy()
    wide.stratum = np.broadcast_to(stratum[:, None], wide.y.shape)
    return by_weights.estimate(wide, window="common")


def relabelled(labels, dtype=None):
    return [pl.lit(pl.Series(labels, dtype=dtype)).gather(CELL)]


LABELS = {
    "text": relabelled(["a", "A", "ä", "b"]),
    "codes": relabelled(["01", "1", "001", "1.0"]),
    "categorical": relabelled([*"dcba"], pl.Categorical),
    "enum": relabelled([*"abcd"], pl.Enum([*"edcba"])),
    "floats": relabelled([0.1, -0.1, 0.1 + 1e-15, 1e300]),
    "huge integers": relabelled([2**63 - 1, 2**63 - 2, -(2**63), -1]),
    "decimals": relabelled([Decimal(one) for one in ("1.10", "1.11", "0", "-1.10")]),
    "dates": relabelled([date(1960, 1, day) for day in range(1, 5)]),
    "bytes": relabelled([b"\xff", b"\xfe", b"a", b"b"]),
    "a Boolean and a number": [CELL > 1, CELL % 2],
    "two columns that swap": relabelled([1, 2, 1, 2]) + relabelled([2, 1, 1, 2]),
    "texts that join alike": relabelled(["a", "ab", "a", "ab"])
    + relabelled(["bc", "c", "c", "bc"]),
}


@pytest.fixture(scope="module")
def expected():
    return dense(PANEL)


@pytest.mark.parametrize("labels", LABELS)
def test_strata_of_any_type_and_of_several_columns(labels, engine, expected):
    columns = {f"s{place}": one for place, one in enumerate(LABELS[labels])}
    assert_same(fit(PANEL.with_columns(**columns), strata=[*columns], engine=engine), expected)


@pytest.mark.parametrize("covariates", [[], ["age", "region"]])
@pytest.mark.parametrize("controls", ["never", "not_yet"])
def test_it_is_the_regression_on_dummies(covariates, controls, engine):
    options = {"covariates": covariates, "estimator": "regression", "controls": controls}
    options |= {"weights": "w", "cluster": "county", "window": "all"}
    study = fit(PANEL, strata="cell", **options, engine=engine)
    dummies = fit(PANEL, categorical="cell", **options)
    assert_same(study, dummies)
    few, expected = study._record.small_sample, dummies._record.small_sample
    # The jackknives differ, since only dummies count as covariates with a leverage.
    for name in ("treated", "controls", "df"):
        np.testing.assert_allclose(getattr(few, name), getattr(expected, name), rtol=1e-9)


def test_the_jackknife_allows_for_the_slopes(engine):
    options = {"covariates": "age", "estimator": "regression", "errors": "jackknife"}
    one_stratum = fit(PANEL.with_columns(all=1), strata="all", **options, engine=engine)
    assert_same(one_stratum, fit(PANEL, **options))


def test_matched_pairs_are_the_mean_of_paired_differences(engine):
    rows = clean_panel(80, starts=(0, 2003, 0, 2006)).with_columns(pair=(ID - 1) // 2)
    y, start = rows["y"].to_numpy().reshape(80, 8), rows["start"].to_numpy()[::16] - 2001
    gaps = np.take_along_axis(y[::2] - y[1::2], start[:, None] + np.arange(-2, 3), axis=1)
    gaps = gaps - gaps[:, [1]]
    study = fit(rows, strata="pair", cluster="pair", engine=engine)
    np.testing.assert_allclose(study.estimate, gaps.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(study.covariance, np.cov(gaps.T) / 40, atol=1e-12)
    assert (study.n_units, study.n_observations, study.df) == (80, 400, 39)


@pytest.mark.parametrize(("baseline", "year"), [("first", 2001), (2002, 2002), ("reference", 2003)])
def test_the_baseline_says_when_a_stratum_is_read(baseline, year, engine):
    rows = clean_panel(120, starts=(0, 2004)).with_columns(cell=(ID // 2 * YEAR + ID // 7) % 3)
    settled = rows.with_columns(CELL.filter(year == YEAR).first().over("id"))
    assert_same(fit(rows, strata="cell", baseline=baseline, engine=engine), dense(settled))


@pytest.mark.parametrize(("unmatched", "share"), [(2, None), (40, "25%")])
def test_treated_units_without_a_control_are_counted(unmatched, share, engine):
    alone = (START > 0) & (3 * unmatched // 2 >= ID)
    study = fit(changed(BALANCED, "cell", alone, 9), strata="cell", engine=engine)
    assert_same(study, dense(BALANCED.filter(~alone)))
    assert left_out(study)[NO_CONTROL] == unmatched
    text = codes(study).get("unmatched_treated")
    assert f"{unmatched} treated units ({share})" in text if share else text is None


def test_controls_without_a_treated_unit_are_not_counted_as_used(engine):
    idle = (START == 0) & (ID <= 30)
    study, rest = (
        fit(changed(PANEL, "cell", idle, 9), strata="cell", engine=engine),
        PANEL.filter(~idle),
    )
    assert_same(study, dense(rest))
    assert study.n_units == dense(rest).n_units
    assert left_out(study)["no treated unit in its stratum"] == 10


@pytest.mark.parametrize("blank", [None, np.nan])
def test_a_missing_stratum_is_no_stratum(blank, engine):
    rows = changed(PANEL.cast({"cell": pl.Float64}), "cell", ID <= 12, blank)
    study = fit(rows, strata=["cell", "region"], engine=engine)
    assert_same(study, fit(PANEL.filter(ID > 12), strata=["cell", "region"]))
    assert "12 units" in codes(study)["units_left_out"]


def strata_of(treated, controls, strata=25):
    size = treated + controls
    rows = clean_panel(strata * size, starts=[2004] * treated + [0] * controls)
    return rows.with_columns(cell=(ID - 1) // size)


@pytest.mark.parametrize(
    ("treated", "controls", "is_thin"),
    [(1, 1, False), (1, 5, False), (3, 1, True), (5, 2, True), (10, 9, True), (11, 10, False)],
)
def test_thin_strata_are_clustered_by_stratum(treated, controls, is_thin, engine):
    rows = strata_of(treated, controls)
    study = fit(rows, strata="cell", engine=engine)
    assert_same(study, dense(rows, cluster="cell" if is_thin else None))
    assert ("clustered_by_stratum" in codes(study)) == is_thin
    assert study.n_clusters == (25 if is_thin else None)


@pytest.mark.parametrize(("weight", "is_thin"), [(0.8, False), (0.9, True)])
def test_thin_strata_matter_from_a_tenth_of_the_treated_weight(weight, is_thin):
    """The first stratum has three treated units of this weight, and the others 23 of weight 1."""
    rows = changed(strata_of(1, 3, strata=24), "start", ID <= 2, 2004)
    rows = rows.with_columns(w=pl.when(CELL == 0).then(weight).otherwise(1.0))
    assert ("clustered_by_stratum" in codes(fit(rows, strata="cell", weights="w"))) == is_thin


THIN = strata_of(3, 1)
MOVING = changed(THIN, "start", (CELL % 2 == 0) & (START > 0), 2006).with_columns(
    cell=pl.when((START == 0) & (YEAR > 2004)).then((CELL + 1) % 25).otherwise(CELL)
)


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        (strata_of(3, 1, strata=8), {}, "fewer than 20"),
        (THIN, {"cluster": "county"}, "'county' cut across"),
        (MOVING, {"baseline": "reference"}, "change strata"),
    ],
    ids=["few strata", "other clusters", "moving strata"],
)
def test_thin_strata_that_cannot_be_clustered_get_a_notice(rows, options, cause, engine):
    found = codes(fit(rows, strata="cell", **options, engine=engine))
    assert cause in found["thin_strata"] and "clustered_by_stratum" not in found


def test_clusters_that_hold_whole_strata_need_no_notice(engine):
    rows = THIN.with_columns(county=CELL // 2)
    study = fit(rows, strata="cell", cluster="county", engine=engine)
    assert_same(study, dense(rows, cluster="county"))
    assert not {"thin_strata", "clustered_by_stratum"} & set(codes(study))


@pytest.mark.parametrize("order", [pl.DataFrame.clone, shuffled])
def test_thin_strata_that_span_blocks_out_of_core(order):
    rows = THIN.with_columns(id=ID * 37 % 101).sort("id", "year")
    study = fit(
        order(rows).cast({"cell": pl.String}),
        strata="cell",
        weights="w",
        block_rows=60,
        memory_limit=4000,
    )
    assert_same(study, dense(rows, weights="w", cluster="cell"))


def test_a_lone_control_that_cohorts_share_makes_its_stratum_thin(engine):
    """Each cell has one treated unit and one control, so a rule by cell would find nothing thin."""
    rows = clean_panel(1000, starts=(2002, 2003, 2004, 2005, 0)).with_columns(cell=(ID - 1) // 5)
    walks = np.random.default_rng(0).normal(size=(1000, 8)).cumsum(axis=1)
    rows = rows.with_columns(y=walks.ravel())
    study = fit(rows, strata="cell", engine=engine)
    assert "clustered_by_stratum" in codes(study)
    assert_same(study, fit(rows, strata="cell", cluster="cell"))
    # At event time 3, a stratum has four treated changes of variance 4, and the mean of the
    # control's four, whose steps enter 1, 2, 3, 4, 3, 2 and 1 times.
    true_error = np.sqrt((4 / 4 + 44 / 16) / 200)
    assert study.std_error[-1] == pytest.approx(true_error, rel=0.12)
    by_unit = fit(rows, strata="cell", cluster="id")
    assert by_unit.std_error[-1] < 0.8 * true_error and "thin_strata" in codes(by_unit)


def test_pairs_with_different_dates_share_no_control(engine):
    rows = clean_panel(120, starts=(0, 2003, 0, 2006)).with_columns(cell=(ID - 1) // 2)
    study = fit(rows, strata="cell", engine=engine)
    assert not {"thin_strata", "clustered_by_stratum"} & set(codes(study))


@pytest.mark.parametrize("values", [[0, 0, 0], [0.1, 0.2, -0.3]], ids=["exactly", "rounded"])
def test_a_stratum_whose_controls_start_at_zero_has_no_growth_rate(values, engine):
    rows = BALANCED.filter(START != 2006).with_columns(pl.col("y") + 20)
    before = ID.replace_strict([12, 24, 36], values, default=0.0, return_dtype=pl.Float64)
    at_zero = (CELL == 0) & (START == 0) & (YEAR == 2003)
    rows = rows.with_columns(y=pl.when(at_zero).then(before).otherwise("y"))
    study = fit(rows, strata="cell", trends="multiplicative", engine=engine)
    assert_same(study, fit(rows.filter(CELL > 0), strata="cell", trends="multiplicative"))
    assert "20 treated units" in codes(study)["unmatched_treated"]

"""Panels as people bring them: ordinary ones give the clean result, ambiguous ones an error."""

from datetime import date, datetime

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import fdid_polars as fd
from tests import brute_force
from tests.panels import (
    YEARS,
    assert_same,
    changed,
    clean_panel,
    fit,
    left_out,
    shuffled,
    warned,
)

ID, YEAR, START = pl.col("id"), pl.col("year"), pl.col("start")
MONTHS = [(2010, 9), (2010, 10), (2010, 11), (2010, 12), (2011, 1), (2011, 2), (2011, 3), (2011, 4)]
QUARTERS = [(year, quarter) for year in (2010, 2011) for quarter in (1, 2, 3, 4)]
SPELLINGS = {
    "Date": [date(*month, 1) for month in MONTHS],
    "Datetime": [datetime(*month, 1, 12) for month in MONTHS],
    **{
        pattern: [date(*month, 1).strftime(pattern) for month in MONTHS]
        for pattern in ("%Y-%m-%d", "%Y-%m", "%b %Y", "%d.%m.%Y")
    },
    "2011m3": [f"{year}m{month}" for year, month in MONTHS],
    "2011Q3": [f"{year}Q{quarter}" for year, quarter in QUARTERS],
    "Q32011": [f"Q{quarter}{year}" for year, quarter in QUARTERS],
    "numbers as text": [str(number) for number in range(6, 14)],
}


def respelled(panel, periods):
    names = dict(zip(YEARS, periods, strict=True))
    return panel.with_columns(pl.col("year", "start").replace_strict(names, default=None))


@pytest.mark.parametrize(
    "ids",
    [
        *(ID.cast(dtype) for dtype in (pl.Int8, pl.UInt16, pl.Int32, pl.Int128, pl.Float32)),
        ID.cast(pl.UInt64) + pl.lit(2**63, pl.UInt64),
        ID + 2**60,
        ID.cast(pl.String),
        ID.cast(pl.String).cast(pl.Categorical),
        pl.when(ID == 8).then(pl.lit("007")).otherwise(ID.cast(pl.String)),
    ],
    ids=str,
)
@pytest.mark.parametrize("order", [pl.DataFrame.clone, shuffled])
def test_any_ids_in_any_order(panel, study, engine, ids, order):
    assert_same(fit(order(panel.with_columns(id=ids)), engine=engine), study)


@pytest.mark.parametrize("column", ["id", "year", "start", "county", "region"])
def test_a_false_sorted_flag_is_not_trusted(panel, engine, tmp_path, column):
    rows, path = shuffled(panel), tmp_path / "panel.parquet"
    claim = parquet.SortingColumn(rows.columns.index(column))
    parquet.write_table(rows.to_arrow(), path, sorting_columns=[claim])
    options = {"covariates": "region", "cluster": "county"}
    for data in (rows.set_sorted(column), rows.lazy().set_sorted(column), path):
        assert_same(fit(data, **options, engine=engine), fit(panel, **options))


@pytest.mark.parametrize(
    "names",
    [
        ("unit id", "a.b", "^y.*$", "*", "x [1]"),
        ("time", "unit", "adoption", "y0", "weight"),
        ("cohort", "event_time", "difference", "treatment", "period"),
    ],
)
def test_any_column_names(panel, engine, names):
    odd = pl.DataFrame(dict(zip(names, panel["id", "year", "y", "start", "age"], strict=True)))
    roles = ("unit", "time", "outcome", "first_treated", "covariates")
    study = fit(odd, **dict(zip(roles, names, strict=True)), engine=engine)
    assert_same(study, fit(panel, covariates="age"))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_time_is_ordered_as_time(panel, study, engine, spelling):
    periods = SPELLINGS[spelling]
    found = fit(shuffled(respelled(panel, periods)), engine=engine)
    assert_same(found, study)
    assert not found.warnings
    one_date = panel.filter(START != 2006)
    grouped = respelled(one_date.with_columns(group=START > 0), periods)
    assert_same(fit(grouped, group="group", start=periods[3], engine=engine), fit(one_date))


def test_dates_and_text_can_be_mixed(panel, study):
    dated = respelled(panel, SPELLINGS["Date"])
    assert_same(fit(dated.with_columns(START.dt.strftime("%b %Y"))), study)
    assert_same(fit(dated.with_columns(YEAR.dt.strftime("%Y-%m"))), study)


def test_ambiguous_day_and_month(panel, study):
    unclear = respelled(panel, [date(*month, 1).strftime("%m/%d/%Y") for month in MONTHS])
    with pytest.raises(fd.FdidError, match=r"'year'.*/01/201.*date_order="):
        fit(unclear)
    assert_same(fit(unclear, date_order="mdy"), study)


@pytest.mark.parametrize(
    ("periods", "gap"),
    [
        ([20101, 20102, 20103, 20104, 20112, 20113, 20114, 20121], "20104 and 20112"),
        ([date(2024, 1, day) for day in (2, 3, 4, 5, 8, 9, 10, 11)], "2024-01-05 and 2024-01-08"),
        ([1990, 1992, 1994, 1996, 1998, 2002, 2004, 2006], "1998 and 2002"),
    ],
)
def test_uneven_periods_are_counted_with_a_warning(panel, study, engine, periods, gap):
    found = fit(respelled(panel, periods), engine=engine)
    assert_same(found, study)
    assert warned(found, gap, "spacing='calendar'")


def test_calendar_spacing_keeps_true_distances(panel, engine):
    one_date = panel.filter(START != 2006)
    found = fit(one_date.filter(~YEAR.is_in([2003, 2007])), spacing="calendar", engine=engine)
    assert found.event_time.tolist() == [-3, -2, 0, 1, 2, 4]
    assert found.reference == -2
    full = fit(one_date).estimate
    np.testing.assert_allclose(found.estimate, full[[0, 1, 3, 4, 5, 7]] - full[1], atol=1e-12)
    with pytest.raises(fd.FdidError, match="one start date"):
        fit(panel, spacing="calendar", engine=engine)


@pytest.mark.parametrize("code", [None, np.nan, np.inf, 9999, 2009])
def test_codes_for_never_treated(panel, study, engine, code):
    assert_same(fit(changed(panel, "start", START == 0, code), engine=engine), study)


def test_other_codes_need_never_treated(panel, study, engine):
    coded = changed(panel, "start", START == 0, -99)
    assert_same(fit(coded, never_treated=-99, engine=engine), study)
    with pytest.raises(fd.FdidError, match="never_treated="):
        fit(coded, engine=engine)
    worded = changed(panel.cast({"start": pl.String}), "start", START == "0", "never")
    assert_same(fit(worded, never_treated="never", engine=engine), study)
    with pytest.raises(fd.FdidError, match="never_treated='never'"):
        fit(worded, engine=engine)


def test_zero_is_a_date_where_periods_surround_it(panel, engine):
    centred = changed(panel, "start", START == 0, None).with_columns(YEAR - 2004, START - 2004)
    assert fit(centred, engine=engine).cohorts == (0, 2)


@pytest.mark.parametrize("start", [1990, 2001])
def test_always_treated_units_are_left_out_and_counted(panel, engine, start):
    early = changed(changed(panel, "start", ID <= 3, start), "post", ID <= 3, 1)
    for treatment in ({}, {"treated": "post"}):
        found = fit(early, **treatment, controls="not_yet", engine=engine)
        assert_same(found, fit(panel.filter(ID > 3), controls="not_yet"))
        assert left_out(found) == {"treated in or before its first observed period": 3}


def test_adoption_between_waves_counts_from_the_next(panel, study, engine):
    waves = panel.with_columns(YEAR * 2, start=pl.when(START > 0).then(2 * START - 1))
    assert_same(fit(waves, engine=engine), study)


def test_no_never_treated_unit(panel, engine):
    with pytest.raises(fd.FdidError, match=r'controls="not_yet" or controls="last"'):
        fit(panel.filter(START > 0), engine=engine)


@pytest.mark.parametrize("words", [(False, True), (0.0, 1.0), ("No", "YES"), ("false", "True")])
def test_spellings_of_treated(panel, study, engine, words):
    spelled = panel.with_columns(pl.col("post").replace_strict(dict(enumerate(words))))
    assert_same(fit(spelled, treated="post", engine=engine), study)


@pytest.mark.parametrize("order", [pl.DataFrame.clone, shuffled])
@pytest.mark.parametrize(
    ("column", "value", "options", "message"),
    [
        ("post", 0, {"treated": "post"}, "'post' switches off again for id 7"),
        ("start", 2005, {}, "'start' changes within id 7"),
        ("start", None, {}, "'start' changes within id 7"),
        ("w", 3.0, {"group": "w", "start": 2004}, "'w' changes within id 7"),
        ("county", 99, {"cluster": "county"}, "'county' changes within id 7"),
        ("year", 2006, {}, "id 7 has 2 rows for year 2006"),
        ("post", 2, {"treated": "post"}, "'post' holds 2"),
    ],
)
def test_a_faulty_unit_is_named(panel, engine, order, column, value, options, message):
    faulty = order(changed(panel, column, (ID == 7) & (YEAR == 2007), value))
    for block_rows in (None, 11):
        with pytest.raises(fd.FdidError, match=message):
            fit(faulty, **options, engine=engine, block_rows=block_rows)


@pytest.mark.parametrize("memory", ["1GB", 2000])
def test_a_duplicate_far_from_its_twin(engine, memory):
    panel = clean_panel(300)
    twin = changed(panel.filter(ID == 2, YEAR == 2003), "y", pl.lit(True), None)
    with pytest.raises(fd.FdidError, match="id 2 has 2 rows for year 2003"):
        fit(pl.concat([panel, twin]), engine=engine, block_rows=100, memory_limit=memory)


def test_holes_give_pairwise_differences(panel, study, engine):
    holes = (
        ((ID == 1) & (YEAR == 2003)) | ((ID == 3) & (YEAR == 2005)) | ((ID == 2) & (YEAR == 2008))
    )
    expected = brute_force.estimate(brute_force.Wide.of(panel.filter(~holes)))
    for holed in (
        panel.filter(~holes),
        *(changed(panel, "y", holes, gap) for gap in (None, np.nan)),
    ):
        found = fit(holed, engine=engine)
        assert_same(found, expected)
        cells = found.sample.filter(status="cell").select(
            "cohort", "event_time", "treated", "controls"
        )
        assert {(2004, 0, 19, 20), (2004, 1, 19, 19), (2006, 2, 19, 19)} <= set(cells.rows())
        assert found.sample.filter(status="missing")["observations"].item() == 3
        assert sum(left_out(found).values()) == 1  # Unit 1 lacks its reference period.
        dropped = fit(holed, balance="drop", engine=engine)
        assert_same(dropped, fit(panel.filter(ID > 3)))
        assert sum(left_out(dropped).values()) == 3
    assert_same(fit(panel, balance="drop", engine=engine), study)


def test_a_period_that_the_first_rows_lack(panel):
    late = panel.filter((YEAR != 2002) | (ID > 30))
    assert_same(fit(late, block_rows=20), brute_force.estimate(brute_force.Wide.of(late)))


@pytest.mark.parametrize("order", [pl.DataFrame.clone, shuffled])
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("y", -np.inf, "'y' is infinite in 16 rows"),
        ("age", np.inf, "'age' is infinite in 16 rows"),
        ("w", -1.0, "'w' has a negative weight in 16 rows"),
        ("id", None, "'id' is null in 16 rows"),
        ("year", None, "'year' is null in 16 rows"),
    ],
)
def test_impossible_values_are_counted(panel, engine, order, column, value, message):
    faulty = order(changed(panel, column, ID.is_in([5, 50]), value))
    with pytest.raises(fd.FdidError, match=message):
        fit(faulty, weights="w", covariates="age", engine=engine, block_rows=50)


@pytest.mark.parametrize("order", [pl.DataFrame.clone, pl.DataFrame.reverse, shuffled])
def test_varying_covariates_and_weights_take_the_first_observed_value(panel, engine, order):
    drifting = panel.with_columns(pl.col("age", "w") + (YEAR - 2002) * ID / 100)
    drifting = changed(changed(drifting, "age", YEAR == 2001, None), "w", YEAR == 2001, None)
    found = fit(order(drifting), covariates="age", weights="w", engine=engine, block_rows=70)
    assert_same(found, fit(panel, covariates="age", weights="w"))
    assert warned(found, "'age' varies", "60 units") and warned(found, "'w' varies")


@pytest.mark.parametrize("column", ["age", "region", "w", "county"])
def test_units_without_a_covariate_weight_or_cluster_are_counted(panel, engine, column):
    options = {"covariates": ["age", "region"], "weights": "w", "cluster": "county"}
    found = fit(changed(panel, column, ID <= 4, None), **options, engine=engine)
    assert_same(found, fit(panel.filter(ID > 4), **options))
    [(reason, count)] = left_out(found).items()
    assert repr(column) in reason and count == 4 and warned(found, reason)
    with pytest.raises(fd.FdidError, match=f"no controls.*20 units: missing .* '{column}'"):
        fit(changed(panel, column, START == 0, None), **options, engine=engine)


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Enum(["west", "east", "north"])])
def test_text_covariates_become_dummies(panel, engine, dtype):
    dummies = panel.with_columns(**{name: pl.col("region") == name for name in ("north", "west")})
    found = fit(panel.cast({"region": dtype}), covariates="region", engine=engine)
    assert_same(found, brute_force.estimate(brute_force.Wide.of(dummies, ["north", "west"])))
    assert set(found.covariate_paths()["covariate"]) == {"region=north", "region=west"}


def test_numbers_can_be_categories(panel, engine):
    coded = panel.with_columns(pl.col("region").rank("dense"))
    assert_same(fit(coded, categorical="region", engine=engine), fit(panel, covariates="region"))


def test_redundant_covariates_are_dropped_with_a_warning(panel, engine):
    extra = panel.with_columns(months=12 * pl.col("age") + 1, constant=0.1)
    found = fit(extra, covariates=["age", "months", "constant"], engine=engine)
    assert_same(found, fit(panel, covariates="age"))
    assert warned(found, "collinear", "'months'") and warned(found, "as constant", "'constant'")
    assert found.covariate_paths().filter(covariate="months", event_time=0)["estimate"][0] is None


@pytest.mark.parametrize("split", [START == 2006, (START == 2006) * 100 + pl.col("age")], ids=str)
def test_a_separating_covariate_is_named_with_its_cohort(panel, engine, split):
    with pytest.raises(fd.FdidError, match=r"'split' separates .* cohort 2006"):
        fit(panel.with_columns(split=split), covariates="split", engine=engine)


def test_clusters_hold_on_an_unbalanced_panel(panel, engine):
    holed = panel.filter((ID + YEAR) % 11 > 0)
    found = fit(holed, cluster="county", engine=engine)
    assert_same(found, brute_force.estimate(brute_force.Wide.of(holed, cluster="county")))
    assert (found.n_clusters, found.df) == (23, 22)


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        ((START == 0) | (ID < 7), {}, "4 treated units"),
        ((START > 0) | (ID < 10), {}, "3 control units"),
        (ID > 0, {"cluster": "region"}, "3 treated clusters"),
        ((START != 2006) | (ID == 2), {}, "one treated unit is in cohort 2006"),
    ],
)
def test_few_units_give_a_result_and_a_warning(panel, engine, rows, options, words):
    with pytest.warns(fd.FdidWarning, match=f"{words}.*too small"):
        found = fd.event_study(
            panel.filter(rows),
            outcome="y",
            unit="id",
            time="year",
            first_treated="start",
            engine=engine,
            **options,
        )
    assert warned(found, words) and np.isfinite(found.covariance).all()


def test_one_period_before_and_one_after(panel, engine):
    short = fit(panel.filter(YEAR.is_in([2003, 2004])), engine=engine)
    result = short.honest(fd.fixed_band(-0.1, 0.1))
    assert result.published.validated is result.strict.validated is None
    assert "cannot be validated" in " ".join(result.warnings)
    assert result.published.critical_value == pytest.approx(short.pointwise_band().critical_value)
    with pytest.raises(fd.FdidError, match="needs an estimate before"):
        short.honest(fd.trend_band(1, 1))


def test_an_outcome_without_variance_in_some_period(panel, engine):
    flat = changed(panel.filter(START != 2006), "y", YEAR.is_in([2002, 2003, 2005]), 0.1)
    found = fit(flat, engine=engine)
    assert warned(found, "no variance at event time -2, 1")
    result = found.honest(fd.trend_band(0.5, 0.5))
    for verdict in (result.published, result.strict):
        assert 1.9 < verdict.critical_value < 4 and 0 <= verdict.relevance_p_value <= 1
    assert "nan" not in str(result).lower()


@pytest.mark.parametrize("order", [pl.DataFrame.clone, shuffled])
def test_swapped_time_and_unit_are_refused(engine, order):
    with pytest.raises(fd.FdidError, match=r"'id' has more than 2,500 distinct.*swapped"):
        fit(order(clean_panel(3000)), unit="year", time="id", engine=engine)


def test_raw_timestamps_are_refused(engine):
    stamped = clean_panel(600).with_columns(year=pl.int_range(pl.len()).cast(pl.Datetime("ms")))
    with pytest.raises(fd.FdidError, match="round raw timestamps"):
        fit(stamped, treated="post", engine=engine)


def test_a_misspelt_column_gets_the_closest_name(panel, engine):
    with pytest.raises(fd.FdidError, match=r"no column 'yaer'.*Did you mean 'year'"):
        fit(panel, time="yaer", engine=engine)


def test_an_empty_table(panel, engine):
    with pytest.raises(fd.FdidError, match="no rows"):
        fit(panel.clear(), engine=engine)


@pytest.mark.parametrize(
    "convert",
    [
        pl.DataFrame.lazy,
        pl.DataFrame.to_arrow,
        pl.DataFrame.to_pandas,
        lambda panel: panel.to_pandas().set_index(["id", "year"]),
        lambda panel: panel.to_arrow().to_reader(100),
    ],
)
def test_tables_of_other_libraries(panel, study, engine, convert):
    assert_same(fit(convert(shuffled(panel)), engine=engine), study)


@pytest.mark.parametrize("order", [pl.DataFrame.clone, shuffled])
@pytest.mark.parametrize("block_rows", [None, 40])
def test_a_plan_that_can_be_read_once_is_never_half_read(panel, study, engine, order, block_rows):
    once = pl.scan_arrow_c_stream(
        pa.RecordBatchReader.from_stream(order(panel).to_arrow().to_reader(4))
    )
    try:
        assert_same(fit(once, engine=engine, block_rows=block_rows), study)
    except fd.FdidError as error:
        assert "collect" in str(error)


def test_a_wild_period_outside_the_window_costs_no_digits(panel, engine):
    wild = changed(panel, "y", (YEAR == 2001) & (ID % 4 == 0), 99_999_999.0)
    assert_same(fit(wild, window=(-2, 2), engine=engine), fit(panel, window=(-2, 2)), 1e-6)

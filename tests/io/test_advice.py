"""Following a message's advice about input gives the right result.

Advice on files, time and cells is followed beside its own case, in the other modules here.
"""

import ast
import re
from datetime import date

import polars as pl
import pyarrow as pa
import pytest

import fdid_polars as fd
from fdid_polars.io import faults
from tests.io.checks import refusal
from tests.panels import ROOT, YEARS, assert_same, changed, clean_panel, fit, warned

ID, YEAR, START, Y = pl.col("id"), pl.col("year"), pl.col("start"), pl.col("y")
ONE_ROW = (ID == 7) & (YEAR == 2007)


def advised(message, name):
    """The last value that a message gives for an option."""
    return ast.literal_eval(re.findall(rf"{name}=(\[.*?\]|'.*?'|-?\d+)", str(message))[-1])


def test_codes_for_never_add_up(panel, study):
    words = pl.when(ID % 2 == 0).then(pl.lit("never")).otherwise(pl.lit("not treated"))
    table = panel.with_columns(
        start=pl.when(START > 0).then(START.cast(pl.String)).otherwise(words)
    )
    first = advised(refusal(table), "never_treated")
    both = advised(refusal(table, never_treated=first), "never_treated")
    assert_same(fit(table, never_treated=both), study)


def test_a_code_that_leaves_no_controls(panel, study):
    table = changed(panel, "start", START == 0, -99)
    code = advised(refusal(table, "no controls", "20 units"), "never_treated")
    assert_same(fit(table, never_treated=code), study)


def test_adoption_only_in_the_last_period():
    panel = clean_panel(40, starts=(0, 2008))
    table = panel.with_columns(start=pl.when(START > 0).then(pl.date(START, 7, 1)))
    way = advised(refusal(table, "No unit starts", "20 units"), "partial_period")
    assert_same(fit(table, partial_period=way), fit(panel))


def test_adoption_that_is_written_only_once_treated(panel, study):
    table = panel.with_columns(start=pl.when(pl.col("post") == 1).then(START))
    refusal(table, "changes within", "Repeat the first treated period", "treated=")
    assert_same(fit(table.with_columns(START.max().over("id"))), study)
    assert_same(fit(table, treated="post"), study)


def test_a_column_in_the_wrong_argument(panel, study):
    refusal(panel, "holds 2004", "first_treated=", treated="start")
    refusal(panel, "changes within", "treated=", group="post", start=2004)
    coded = panel.with_columns(pl.col("post") + 1)
    refusal(coded, "holds 2", "Recode it", treated="post")
    assert_same(fit(coded.with_columns(pl.col("post") - 1), treated="post"), study)


def test_treatment_that_switches_off(panel, study):
    table = changed(panel, "post", ONE_ROW, 0)
    refusal(table, "id 7", "keep it at 1", treated="post")
    assert_same(fit(table.with_columns(pl.col("post").cum_max().over("id")), treated="post"), study)


def test_duplicates_that_are_copies_parts_or_other_units(panel, study):
    copied = pl.concat([panel, panel.filter(ONE_ROW)])
    halves = pl.concat([panel.with_columns(Y / 2)] * 2)
    shared = panel.with_columns(id=ID % 30, site=ID > 30)
    for table, words, repaired in (
        (copied, "remove copies", copied.unique()),
        (halves, "aggregate parts", halves.group_by("id", "year", "start").agg(Y.sum())),
        (shared, "an id of its own", shared.with_columns(id=pl.format("{} {}", "site", ID))),
    ):
        refusal(table, words)
        assert_same(fit(repaired), study)


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [("y", float("-inf"), "set those values to null"), ("y", "<5", "leave the cell empty")],
)
def test_a_value_that_is_emptied_is_a_missing_row(panel, column, value, words):
    table = panel.cast({column: pl.String}) if isinstance(value, str) else panel
    refusal(changed(table, column, ONE_ROW, value), words)
    assert_same(fit(changed(table, column, ONE_ROW, None)), fit(panel.filter(~ONE_ROW)))


def test_a_cluster_that_changes(panel):
    table = changed(panel, "county", ONE_ROW, 99)
    refusal(table, "the one that it starts in", cluster="county")
    first = table.with_columns(pl.col("county").first().over("id"))
    assert_same(fit(first, cluster="county"), fit(panel, cluster="county"))


def test_a_covariate_that_varies(panel):
    table = panel.with_columns(pl.col("age") + (YEAR - 2003) * (ID % 7))
    assert warned(fit(table, covariates="age"), "varies", "baseline=")
    assert_same(fit(table, covariates="age", baseline=2003), fit(panel, covariates="age"))


def test_raw_timestamps_once_rounded():
    panel = clean_panel(400)
    stamps = pl.datetime(YEAR, 1, 1) + pl.duration(minutes=pl.int_range(pl.len()))
    table = panel.with_columns(year=stamps)
    refusal(table, "round raw timestamps")
    assert_same(fit(table.with_columns(YEAR.dt.truncate("1y"))), fit(panel))


def test_a_stream_once_collected(panel, study):
    def stream():
        return pl.scan_arrow_c_stream(
            pa.RecordBatchReader.from_stream(panel.cast({"y": pl.String}))
        )

    refusal(stream(), "collect")
    assert_same(fit(stream().collect()), study)


@pytest.mark.parametrize(
    ("periods", "reading"),
    [
        ([20101, 20102, 20111, 20112, 20121, 20122, 20131, 20132], "years and quarters"),
        ([201003, 201004, 201101, 201102, 201103, 201104, 201201, 201202], "years and months"),
        ([2009, 2010, 2011, 2012, 2101, 2102, 2103, 2104], "plain numbers"),
    ],
)
def test_a_gap_between_codes_says_how_they_are_read(panel, periods, reading):
    names = dict(zip(YEARS, periods, strict=True))
    table = panel.with_columns(pl.col("year", "start").replace(names))
    assert warned(fit(table), f"read as {reading}", "write the dates")


def test_a_period_that_is_named_by_its_last_day_can_be_skipped(panel):
    table = panel.with_columns(
        pl.date(YEAR, 12, 31).alias("year"), start=pl.when(START > 0).then(pl.date(START, 7, 1))
    )
    assert warned(fit(table), "to count the next, give their adoption dates as that one's")
    found = fit(table.with_columns(start=pl.date(START.dt.year() + 1, 12, 31)))
    assert found.cohorts == (date(2005, 12, 31), date(2007, 12, 31)) and not found.notices


def test_two_decimal_marks_are_not_sent_to_the_option(panel):
    table = panel.with_columns(y=pl.lit("1,234"), w=pl.lit("1.5"), age=pl.lit("1,5"))
    error = refusal(table, "write all numbers one way", outcome=["y", "age"], weights="w")
    assert "decimal=" not in str(error)


def test_no_message_about_input_spells_an_option_for_python_alone():
    options = "|".join(fd.event_study.__kwdefaults__)
    for path in (ROOT / "fdid_polars" / "io").glob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and id(node) not in docstrings:
                is_table_value = node.value == faults.INCOMPLETE
                assert is_table_value or not re.search(rf"\b({options})=", str(node.value)), path

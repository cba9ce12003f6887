"""What a pipeline needs of a fit: notices as data, outcomes that fail alone, no repeated work."""

import json
import logging
import pickle
import warnings

import polars as pl
import pyarrow as pa
import pytest
from polars.io.plugins import register_io_source

import fdid_polars as fd
from fdid_polars.cli import main
from tests.panels import assert_same, fit

COLUMNS = {"outcome": "y", "unit": "id", "time": "year", "first_treated": "start"}
FAULTS = {
    "empty": pl.lit(None, pl.Float64),
    "infinite": pl.when(pl.col("id") == 7).then(float("inf")).otherwise("y"),
    "text": pl.format("SECRET{}", "id"),
}


def test_a_warning_carries_its_notices_code(panel):
    with pytest.warns(fd.FdidWarning) as caught:
        study = fd.event_study(panel.with_columns(one=1), **COLUMNS, covariates="one")
    assert study.notices
    pairs = [(one.message.code, str(one.message)) for one in caught]
    assert pairs == [(notice.code, notice.text) for notice in study.notices]
    assert pickle.loads(pickle.dumps(caught[0].message)).code == study.notices[0].code


@pytest.mark.parametrize("bad", [*FAULTS, "absent"])
def test_an_outcome_that_fails_is_skipped_by_name(panel, study, engine, bad, tmp_path):
    rows = panel.with_columns(**FAULTS, again="y")
    options = {"outcome": ["y", bad, "again"], "engine": engine}
    with pytest.raises(fd.FdidError, match=bad) as raised:
        fit(rows, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        studies = fd.event_study(rows, **COLUMNS | options, on_error="skip")
    assert list(studies) == ["y", "again"]
    (warning,) = [one.message for one in caught if one.message.code == "outcome_not_fitted"]
    assert str(raised.value).removeprefix(f"{bad}: ") in str(warning)
    for one in studies.values():
        assert_same(one, study)
        assert one.notices[-1].code == "outcome_not_fitted" and bad in one.notices[-1].text
        stored = pickle.dumps(one) + one.save(tmp_path / "study.json").read_bytes()
        assert b"SECRET" not in stored


def test_skipping_reads_a_stream_once_and_needs_one_outcome_that_fits(panel, study):
    rows = panel.with_columns(**FAULTS)
    stream = pa.RecordBatchReader.from_stream(rows)
    assert_same(fit(stream, outcome=["text", "y"], on_error="skip")["y"], study)
    for outcome in (["text", "infinite"], "text"):
        with pytest.raises(fd.FdidError, match="text"):
            fit(rows, outcome=outcome, on_error="skip")


def test_a_skipped_outcome_does_not_move_the_commands_folders(panel, tmp_path, capsys):
    panel.with_columns(**FAULTS).write_parquet(tmp_path / "panel.parquet")
    flags = "--outcome infinite y --unit id --time year --first-treated start --on-error skip"
    command = ["fit", str(tmp_path / "panel.parquet"), *flags.split(), "--json", "--out"]
    assert main([*command, str(tmp_path / "out")]) == 0
    printed = capsys.readouterr()
    assert list(json.loads(printed.out)) == ["y"] and "'infinite' is not fitted. " in printed.err
    assert [folder.name for folder in (tmp_path / "out").iterdir()] == ["2-y"]


def test_the_lazy_fit_gives_each_studys_notices_as_a_column(panel):
    rows = panel.with_columns(one=pl.when(pl.col("id") % 2 == 0).then(1).otherwise("age"))
    rows = rows.with_columns(half=pl.col("id") % 2)
    options = {**COLUMNS, "covariates": "one", "by": "half"}
    plan = fd.lazy.event_study(rows.lazy(), **options, notices=True)
    table = plan.collect()
    assert table.schema == plan.collect_schema()
    studies = fd.event_study(rows, **options)
    assert studies[0].notices != studies[1].notices
    for level, notices in table.select("half", "notices").iter_rows():
        assert notices == [{"code": one.code, "text": one.text} for one in studies[level].notices]


@pytest.mark.parametrize("how", ["streaming", "in-memory"])
def test_a_plan_used_twice_fits_once_and_anew_on_each_collect(panel, study, how):
    reads, scale = [], [1.0]

    def source(columns, *_):
        reads.append(columns)
        yield panel.with_columns(pl.col("y") * scale[0]).select(columns or pl.all())

    plan = fd.lazy.event_study(register_io_source(source, schema=panel.schema), **COLUMNS)
    plan.collect(engine=how)
    one_fit = len(reads)
    before, after = plan.filter(pl.col("event_time") < 0), plan.filter(pl.col("event_time") >= 0)
    for scale[0] in (2.0, 3.0):
        reads.clear()
        both = pl.concat([before, after]).collect(engine=how)
        assert both["estimate"].to_list() == pytest.approx(scale[0] * study.estimate)
        pl.collect_all([before.select("estimate"), after.head(1)], engine=how)
        assert len(reads) == 2 * one_fit


def test_passes_and_their_times_go_to_the_logger(panel, tmp_path, caplog):
    panel.write_parquet(tmp_path / "panel.parquet")
    with caplog.at_level(logging.INFO, "fdid_polars"):
        fit(tmp_path, cluster="county", progress=False)
    steps = {one.step: one for one in caplog.records if one.name == "fdid_polars"}
    assert (steps["Listing"].count, steps["Reading"].count, steps["Errors"].count) == (1, 480, 60)
    assert all(f"{one.seconds:.3f} s" in one.getMessage() for one in steps.values())

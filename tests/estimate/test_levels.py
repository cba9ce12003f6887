"""by=: each level's study is that of its rows alone."""

import json
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.io.plugins import register_io_source

import fdid_polars as fd
from fdid_polars.cli import main
from tests.panels import assert_same, changed, clean_panel, codes, fit, shuffled

ID, YEAR, REGION = pl.col("id"), pl.col("year"), pl.col("region")
ROWS = clean_panel(300).filter((ID * YEAR) % 31 > 0)
ROWS = changed(ROWS, "y", (ID % 31 == 1) & (YEAR == 2002), None)


def assert_as_alone(studies, rows, by, **options):
    for level, study in studies.items():
        alone = fit(rows.filter(pl.col(by) == level), **options)
        assert_same(study, alone)
        assert study.sample.equals(alone.sample)


@pytest.mark.parametrize("order", [pl.DataFrame.clone, shuffled])
@pytest.mark.parametrize(
    "options",
    [
        {"engine": "lazy"},
        {"memory_limit": 9000, "block_rows": 200, "errors": "jackknife"},
        {"covariates": "age", "weights": "w", "cluster": "county", "estimator": "doubly_robust"},
        {"unit": None, "cluster": "county", "window": "all"},
        {"unit": None, "covariates": "age", "controls": "not_yet"},
    ],
    ids=str,
)
def test_levels_equal_separate_fits(order, options):
    studies = fit(order(ROWS), by="region", **options)
    assert list(studies) == ["east", "north", "west"]
    assert_as_alone(studies, ROWS, "region", **options)


@pytest.mark.parametrize(
    ("level", "keys"),
    [
        (ID % 2 == 0, [False, True]),
        (ID % 2 - 1, [-1, 0]),
        (ID % 2 / 2, [0.0, 0.5]),
        ((ID % 2).cast(pl.String).cast(pl.Categorical), ["0", "1"]),
        (pl.date(2000, 1, ID % 2 + 1), [date(2000, 1, 1), date(2000, 1, 2)]),
    ],
)
def test_levels_keep_their_type(level, keys):
    rows = ROWS.with_columns(k=level)
    studies = fit(rows, by="k")
    assert [(key, type(key)) for key in studies] == [(key, type(key)) for key in keys]
    assert_as_alone(studies, rows, "k")


def test_all_levels_and_outcomes_share_one_scan():
    reads, rows = [], ROWS.with_columns(z=pl.col("y") ** 2)

    def source(columns, *_):
        reads.append(columns)
        yield rows.select(columns)

    studies = fit(register_io_source(source, schema=rows.schema), outcome=["y", "z"], by="region")
    assert reads[1:] == [["id"]]  # Only the count that shows that the stream did not end early.
    assert_as_alone(studies["z"], rows, "region", outcome="z")


def test_a_unit_may_be_in_several_levels(engine):
    rows = pl.concat(
        [ROWS.with_columns(sex=pl.lit(sex), y=pl.col("y") ** len(sex)) for sex in ("f", "mm")]
    )
    for order in (rows, rows.sort("id", "year"), shuffled(rows)):
        assert_as_alone(fit(order, by="sex", engine=engine), rows, "sex")


def test_levels_may_have_different_periods():
    rows = ROWS.filter((REGION != "east") | (YEAR % 2 == 0))
    assert_as_alone(fit(rows, by="region"), rows, "region")


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (ROWS.filter((REGION != "east") | (pl.col("start") > 0)), "no controls"),
        (pl.concat([ROWS, ROWS.filter(REGION == "east").head(1)]), "2 rows"),
        (changed(ROWS, "y", (REGION == "east") & (YEAR == 2003), np.inf), "infinite"),
    ],
)
def test_a_level_that_cannot_be_fitted_is_named(rows, cause):
    with pytest.warns(fd.FdidWarning, match=f"region = east is not fitted.*{cause}"):
        studies = fd.event_study(
            rows, outcome="y", unit="id", time="year", first_treated="start", by="region"
        )
    assert list(studies) == ["north", "west"] and "level_not_fitted" in codes(studies["west"])
    assert_as_alone(studies, rows, "region")


def test_no_level_can_be_fitted():
    with pytest.raises(fd.FdidError, match="No level can be fitted"):
        fit(ROWS, by="start")


def test_units_without_a_level_are_counted():
    rows = changed(ROWS, "region", ID <= 4, None)
    studies = fit(rows, by="region")
    assert "4 units" in codes(studies["east"])["no_level"]
    assert_as_alone(studies, rows, "region")


def test_levels_from_the_command_line(tmp_path, capsys):
    ROWS.write_csv(tmp_path / "panel.csv")
    flags = "--outcome y --cross-sections --time year --first-treated start --by region "
    flags += "--covariates age --estimator ipw --reference -2 --errors jackknife --json --out"
    assert not main(["fit", str(tmp_path / "panel.csv"), *flags.split(), str(tmp_path / "out")])
    assert "west" in json.dumps(json.loads(capsys.readouterr().out))
    saved = {
        path.parent.name[2:]: fd.EventStudy.load(path) for path in tmp_path.rglob("study.json")
    }
    assert len(list(tmp_path.rglob("balance.csv"))) == 3
    assert sorted(saved) == ["east", "north", "west"]
    options = {"covariates": "age", "estimator": "ipw", "reference": -2, "errors": "jackknife"}
    assert_as_alone(saved, ROWS, "region", unit=None, **options)


@pytest.mark.parametrize("shares_ids", [False, True])
def test_many_levels_keep_their_own_periods(shares_ids):
    k, year = pl.col("k"), pl.col("year")
    rows = clean_panel(55 * 12).with_columns(k=(pl.col("id") - 1) // 12)
    rows = rows.filter((year < 2008) | (k == 0), (year != 2002) | (k != 1))
    rows = rows.with_columns(pl.col("id") % 12) if shares_ids else rows
    studies = fit(rows, by="k", window="all")
    assert len(studies) == 55
    for level in (0, 1, 2, 54):
        assert_same(studies[level], fit(rows.filter(k == level), window="all"))


def test_outcomes_share_a_logit_only_where_their_holes_are_alike():
    holes = {name: pl.when(pl.col("id") != gone).then("y") for name, gone in (("a", 3), ("b", 6))}
    rows = ROWS.with_columns(**holes, c=holes["b"] * 2)
    options = {"covariates": "age", "estimator": "doubly_robust"}
    for name, study in fit(rows, outcome=["a", "b", "c"], **options).items():
        assert_same(study, fit(rows, outcome=name, **options), 1e-9)

"""Codes that look like numbers are never a quantity."""

import polars as pl
import pytest

import fdid_polars as fd
from tests.panels import assert_same, clean_panel, codes, fit

ID = pl.col("id")


def typed(rows, folder):
    return rows


def all_text(rows, folder):
    return rows.cast(pl.String)


def csv(rows, folder):
    rows.write_csv(folder / "panel.csv")
    return folder / "panel.csv"


def workbook(rows, folder):
    rows.write_excel(folder / "panel.xlsx")
    return folder / "panel.xlsx"


@pytest.mark.parametrize("source", [typed, all_text, csv, workbook])
@pytest.mark.parametrize("spellings", [["01001", "36061", "06037"], ["01.11", "47.11", "10.2"]])
def test_codes_with_leading_zeros_get_dummies(panel, tmp_path, source, spellings):
    coded = panel.with_columns(pl.col("region").replace(["east", "north", "west"], spellings))
    study = fit(source(coded, tmp_path), covariates="region")
    assert_same(study, fit(panel, covariates="region"))
    assert set(codes(study)) == {"numbers_as_levels"}


@pytest.mark.parametrize(("source", "first"), [(typed, 1001), (typed, 36001), (csv, 1001)])
def test_past_the_limit_the_refusal_names_strata(tmp_path, source, first):
    rows = clean_panel(402).with_columns(code=(first + ID % 201).cast(pl.String).str.zfill(5))
    for options in ({"covariates": "code"}, {"categorical": "code"}):
        with pytest.raises(fd.FdidError, match=r"'code' is categorical.*200 levels.*strata="):
            fit(source(rows, tmp_path), **options)


def test_amounts_in_a_text_file_stay_amounts(panel, tmp_path):
    rows = panel.with_columns(share=pl.col("w") / 10)
    options = {"covariates": ["share", "county"]}
    assert_same(study := fit(csv(rows, tmp_path), **options), fit(rows, **options))
    assert not study.notices


def test_one_leading_zero_among_thousands_of_codes_is_seen(tmp_path):
    rows = clean_panel(5000).with_columns(code=(14_999 - ID).cast(pl.String).str.zfill(5))
    with pytest.raises(fd.FdidError, match="strata="):
        fit(csv(rows, tmp_path), covariates="code")

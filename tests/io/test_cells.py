"""Cells and labels: one table gives one result, or one refusal, in every format."""

import zipfile

import pandas as pd
import polars as pl
import pytest
import xlsxwriter
import xlwt

from fdid_polars.cli import main
from tests.io.checks import refusal, warned_live
from tests.panels import assert_same, changed, codes, fit, left_out, warned

ID, YEAR, START, Y = pl.col("id"), pl.col("year"), pl.col("start"), pl.col("y")
ERRORS = ["#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#N/A"]


def write_xlsx(table, path):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("notes").write(0, 0, "Wages")
        sheet = book.add_worksheet("data")
        for row, cells in enumerate([table.columns, *table.rows()]):
            for column, cell in enumerate(cells, 1):
                if cell in ERRORS:
                    sheet.write_formula(row, column, "=Z99", None, cell)
                else:
                    sheet.write(row, column, cell)


@pytest.fixture
def forms(tmp_path):
    def all_forms(table):
        table.write_csv(tmp_path / "panel.csv")
        table.write_parquet(tmp_path / "panel.parquet")
        write_xlsx(table, tmp_path / "panel.xlsx")
        return [table, *(tmp_path / f"panel.{kind}" for kind in ("csv", "parquet", "xlsx"))]

    return all_forms


def with_text(panel, column, rows, text):
    texts = pl.when(rows).then(pl.lit(text)).otherwise(pl.col(column).cast(pl.String))
    return panel.with_columns(texts.alias(column))


OPTIONS = {
    "start": {},
    "y": {},
    "year": {},
    "id": {},
    "post": {"treated": "post"},
    "w": {"weights": "w"},
    "age": {"covariates": "age"},
    "region": {"covariates": "region"},
    "county": {"cluster": "county"},
}


@pytest.mark.parametrize("column", OPTIONS)
def test_an_error_cell_is_named_in_any_column(panel, forms, column):
    for data in forms(with_text(panel, column, ID == 2, "#REF!")):
        row = "row 10 of" if str(data).endswith(("csv", "xlsx")) else "row 9"
        error = refusal(data, repr(column), "'#REF!'", row, "Repair", **OPTIONS[column])
        assert "never_treated" not in str(error) and "categorical" not in str(error)


@pytest.mark.parametrize("text", [*ERRORS, "#BEZUG!", "#####", "Err:502"])
def test_no_error_makes_controls_of_the_treated(panel, forms, text):
    for data in forms(with_text(panel, "start", ID == 2, text))[1::2]:
        refusal(data, "'start'", repr(text), "Repair")


def test_a_failed_look_up_may_be_named_as_never(panel, study, forms):
    for data in forms(with_text(panel, "start", START == 0, "#N/A")):
        refusal(data, "never_treated='#N/A'")
        assert_same(fit(data, never_treated="#N/A"), study)


@pytest.mark.parametrize("column", ["y", "county", "region"])
def test_a_failed_look_up_is_missing_with_a_notice(panel, forms, column):
    expected = fit(changed(panel, column, ID == 2, None), **OPTIONS[column])
    for data in forms(with_text(panel, column, ID == 2, "#N/A")):
        assert_same(found := fit(data, **OPTIONS[column]), expected)
        assert warned(found, repr(column), "'#N/A'", "missing")


def test_an_error_in_an_unused_column_does_no_harm(panel, study, forms):
    for data in forms(with_text(panel, "age", ID == 2, "#REF!")):
        assert_same(fit(data), study)


def test_errors_in_other_workbooks(panel, tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data", cell_overwrite_ok=True)
    for row, cells in enumerate([panel.columns, *panel.rows()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    sheet.row(9).set_cell_error(1, "#REF!")
    book.save(tmp_path / "panel.xls")
    refusal(tmp_path / "panel.xls", "'start'", "'#REF!' (row 10 of")

    def cell(value):
        if value != "#REF!":
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p>'
        return (
            '<table:table-cell table:formula="of:=Z9" office:value-type="string" '
            'office:string-value="" calcext:value-type="error"><text:p>#REF!</text:p>'
        )

    rows = "".join(
        "<table:table-row>"
        + "".join(f"{cell(value)}</table:table-cell>" for value in row)
        + "</table:table-row>"
        for row in [panel.columns, *with_text(panel, "start", ID == 2, "#REF!").rows()]
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext")
    )
    with zipfile.ZipFile(tmp_path / "panel.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><table:table table:name="data">{rows}'
            "</table:table></office:document-content>",
        )
    refusal(tmp_path / "panel.ods", "'start'", "'#REF!' (row 10 of")


def test_a_formula_without_its_value_is_not_empty(panel, tmp_path):
    table = with_text(panel, "start", ID == 2, "=2000+6").to_pandas()
    table.to_excel(tmp_path / "panel.xlsx", engine="openpyxl", index=False)
    refusal(tmp_path / "panel.xlsx", "'start'", "never calculated", "row 10")


def test_merged_cells_hold_for_all_their_rows(panel, study, tmp_path):
    table = panel.to_pandas().set_index(["id", "start", "year"])
    table.to_excel(tmp_path / "panel.xlsx", engine="xlsxwriter")
    assert_same(fit(tmp_path / "panel.xlsx"), study)


def test_headers_in_another_case(panel, study, forms):
    for data in forms(panel.rename({"year": "Year", "id": " ID", "y": "Y\u00a0"})):
        assert_same(fit(data), study)
    for data in forms(panel.with_columns(Year=YEAR, YEAR=0).drop("year")):
        refusal(data, "'year' could mean 'Year', 'YEAR'")
        assert_same(fit(data, time="Year"), study)
    refusal(panel, "no column 'Y'", outcome=["y", "Y"])


NUMBERS = {
    "brackets": lambda value: f"({-value:,.1f})" if value < 0 else f"{value:,.1f} ",
    "trailing minus": lambda value: f"{abs(value):.1f}{'-' * (value < 0)}",
    "dollars": lambda value: f"(${-value:,.2f})" if value < 0 else f"${value:,.2f}",
    "euros": lambda value: f"{value:_.2f} €".replace(".", ",").replace("_", "."),
    "percent": lambda value: f"{100 * value:.0f}%",
    "full-width": lambda value: "".join(chr(0xFEE0 + ord(one)) for one in f"{value:.1f}"),
    "typographic": lambda value: f"{value:_.1f}".replace("-", "\u2212").replace("_", "\u202f"),
}


@pytest.mark.parametrize("spelling", NUMBERS)
def test_numbers_in_dress(panel, forms, spelling):
    amounts = panel.with_columns((Y * 1000 - 3000).round(1))
    texts = amounts.with_columns(y=pl.Series(map(NUMBERS[spelling], amounts["y"])))
    for data in forms(texts)[:2]:
        assert_same(fit(data), fit(amounts))


@pytest.mark.parametrize(("one", "other"), [("(1.5)", "-2"), ("5%", "0.05"), ("$5", "€5")])
def test_numbers_in_two_dresses_are_refused(panel, one, other):
    refusal(with_text(panel.with_columns(y=pl.lit(other)), "y", ID == 2, one), one, other)


@pytest.mark.parametrize(
    ("row", "at", "words"),
    [
        ({"id": "Total", "y": "99.5"}, 480, ("'Total'", "row 482 of")),
        ({"id": "Total", "year": "962160", "start": "9", "y": "99.5"}, 480, ("row 482 of",)),
        ({"y": "99.5"}, 480, ("is null in 1 row", "row 482 of")),
        ({"id": "no.", "year": "years", "start": "years", "y": "USD"}, 0, ("row 2 of", "units")),
        ({"start": "-", "y": "USD"}, 0, ("row 2 of", "remove those rows")),
        ({"id": "id", "year": "year", "start": "start", "y": "y"}, 80, ("row 82 of",)),
    ],
)
def test_a_row_that_is_not_data_is_named(panel, forms, row, at, words):
    texts = panel.cast(pl.String)
    table = pl.concat([texts[:at], pl.DataFrame([row]), texts[at:]], how="diagonal")
    for data in forms(table)[1::2]:
        refusal(data, *words)


def test_totals_for_each_period_get_a_notice(panel, forms):
    for data in forms(with_text(panel, "id", ID == 3, "Total")):
        assert "totals_as_unit" in codes(fit(data))


def test_a_short_row_and_an_open_quote_are_named(panel, tmp_path):
    lines = panel.select("id", "year", "start", "y", "region").write_csv().splitlines()
    path = tmp_path / "panel.csv"
    path.write_text("\n".join([*lines, "Source: a survey"]))
    refusal(path, "Source: a survey", "row 482")
    path.write_text("\n".join([*lines[:400], '50,2008,2006,1.5,"east', *lines[401:]]))
    refusal(path, "Row 401", "quote")


@pytest.mark.parametrize("twin", ["u7 ", " u7", "u7\t", "u7\u00a0", "u\u200b7"])
def test_ids_that_differ_by_white_space_are_one(panel, study, forms, twin):
    named = panel.with_columns(id=pl.format("u{}", ID))
    table = changed(named, "id", (ID == "u7") & (YEAR > 2004), twin)
    for data in (*forms(table), table.cast({"id": pl.Categorical})):
        assert_same(found := fit(data, block_rows=50), study)
        if not str(data).endswith(("csv", "xlsx")):
            assert warned_live(found, "'id'", repr(twin), "differ only by white space")


@pytest.mark.parametrize("role", ["cluster", "covariates"])
@pytest.mark.parametrize("twin", ["Zürich ", "Zu\u0308rich"])
def test_other_labels_that_look_the_same_are_one(panel, forms, role, twin):
    table = changed(panel, "region", pl.col("region") == "east", "Zürich")
    mixed = changed(table, "region", (pl.col("region") == "Zürich") & (ID > 30), twin)
    for data in forms(mixed):
        assert_same(fit(data, **{role: "region"}), fit(panel, **{role: "region"}))


@pytest.mark.parametrize("role", ["cluster", "covariates"])
def test_labels_that_differ_by_case_get_a_notice(panel, forms, role):
    table = changed(panel, "region", (pl.col("region") == "east") & (ID > 30), "East")
    for data in forms(table):
        assert warned_live(fit(data, **{role: "region"}), "'East', 'east'", "read as different")


@pytest.mark.parametrize(
    ("role", "code"),
    [("unit", "NA"), ("cluster", "NA"), ("covariates", "NA"), ("cluster", "NULL"), ("unit", "nan")],
)
def test_na_among_words_is_a_label(panel, forms, role, code):
    column = "id" if role == "unit" else "region"
    named = panel.with_columns(id=pl.format("u{}", ID))
    table = changed(named, column, pl.col(column).is_in(["u7", "east"]), code)
    for data in forms(table):
        assert_same(found := fit(data, **{role: column}), fit(panel, **{role: column}))
        assert warned(found, repr(column), repr(code), "read as a label")


@pytest.mark.parametrize("code", ["NA", ".", ""])
def test_na_among_numbers_is_missing(panel, forms, code):
    for data in forms(with_text(panel, "county", ID <= 3, code)):
        found = fit(data, cluster="county")
        assert_same(found, fit(panel.filter(ID > 3), cluster="county"))
        assert left_out(found) == {"missing cluster 'county'": 3}
    for data in forms(with_text(panel, "id", ID == 3, code)):
        refusal(data, "'id' is null in 8 rows")


def test_levels_have_one_type_in_all_formats(panel, forms):
    for levels, keys in ((ID % 2, [0, 1]), (ID > 30, [False, True])):
        for data in forms(panel.with_columns(half=levels)):
            studies = fit(data, by="half")
            assert [(key, type(key)) for key in studies] == [(key, type(key)) for key in keys]
            assert_same(studies[keys[1]], fit(panel.filter(levels == keys[1])))


def test_whole_ids_that_were_written_as_floats(panel, tmp_path):
    one_date = panel.filter(START != 2006)
    treated = {"treated_units": one_date.filter(START > 0)["id"].unique().to_list(), "start": 2004}
    with_text(one_date.cast({"id": pl.Float64}), "id", (ID == 1) & (YEAR > 2003), "1").write_csv(
        tmp_path / "panel.csv"
    )
    assert_same(fit(tmp_path / "panel.csv", **treated), fit(one_date))


@pytest.mark.parametrize("other", ["csv", "parquet"])
def test_leading_zeros_in_only_some_files(panel, tmp_path, other):
    padded = panel.filter(YEAR < 2005).with_columns(ID.cast(pl.String).str.zfill(5))
    padded.write_csv(tmp_path / "a.csv")
    getattr(panel.filter(YEAR >= 2005), f"write_{other}")(tmp_path / f"b.{other}")
    refusal(tmp_path, "'00001'", "a.csv", f"b.{other}")


def test_covariates_that_are_text(panel, forms):
    expected = fit(changed(panel, "age", ID == 2, None), covariates="age")
    for data in forms(with_text(panel, "age", ID == 2, "NA")):
        assert_same(fit(data, covariates="age"), expected)
    for data in forms(with_text(panel, "age", ID == 2, "unknown")):
        refusal(data, "'age' mixes numbers and words", "'unknown' (row ", covariates="age")
    letters = panel.with_columns(pl.col("region").replace({"east": "F", "north": "N", "west": "T"}))
    for data in forms(letters):
        assert_same(fit(data, covariates="region"), fit(panel, covariates="region"))
    born = panel.with_columns(born=(100 * pl.col("age")).round().cast(pl.Int32).cast(pl.Date))
    assert_same(fit(forms(born)[1], covariates="born"), fit(panel, covariates="age"))
    coded = panel.with_columns(pl.col("region").rank("dense").cast(pl.String))
    assert_same(found := fit(coded, covariates="region"), fit(panel, covariates="region"))
    assert set(codes(found)) == {"numbers_as_levels"}
    assert not fit(coded, categorical="region").notices


SCRIPTS = {
    "cp932": ("都道府県", ["東京都", "大阪府", "北海道、札幌"]),
    "gb18030": ("省份", ["北京市", "上海市", "广东省"]),
    "cp949": ("지역", ["서울특별시", "부산광역시", "경기도"]),
    "cp1251": ("регион", ["Москва", "Санкт-Петербург", "Новосибирская область"]),
}


@pytest.mark.parametrize("encoding", SCRIPTS)
def test_another_encoding_is_named(panel, tmp_path, encoding):
    name, labels = SCRIPTS[encoding]
    table = panel.with_columns(pl.col("region").replace(["east", "north", "west"], labels))
    path, expected = tmp_path / "panel.csv", fit(panel, covariates="region")
    path.write_bytes(table.rename({"region": name}).write_csv().encode(encoding))
    refusal(path, f"encoding={encoding!r}", covariates=name)
    refusal(path, "'utf-8'", f"encoding={encoding!r}", covariates=name, encoding="utf-8")
    assert_same(fit(path, covariates=name, encoding=encoding), expected)
    path.write_bytes(table.write_csv().encode(encoding))
    if encoding == "cp932":
        refusal(path, "Shift-JIS", "encoding='cp932'", covariates="region")
    else:
        assert_same(found := fit(path, covariates="region"), expected)
        assert set(codes(found)) == {"encoding"}


def test_an_old_mac_file_is_not_taken_for_another_script(panel, tmp_path):
    table = changed(panel, "region", pl.col("region") == "east", "Genève, Besançon")
    (tmp_path / "panel.csv").write_bytes(table.write_csv().encode("mac_roman"))
    refusal(tmp_path / "panel.csv", "encoding='mac_roman'")


def test_two_encodings_in_one_file(panel, tmp_path):
    table = changed(panel, "region", pl.col("region") == "east", "Zürich")
    late = table[240:].write_csv(include_header=False).encode("cp1252")
    (tmp_path / "panel.csv").write_bytes(table[:240].write_csv().encode() + late)
    refusal(tmp_path / "panel.csv", "mixes encodings", "Save all of it as UTF-8")


@pytest.mark.parametrize(
    "write",
    [
        lambda table: table.write_csv(separator=" "),
        lambda table: table.write_csv(quote_style="always").replace(",", ", "),
        lambda table: f"sep=;\n{table.write_csv(separator=';')}",
        lambda table: f"```csv\n{table.write_csv()}```\n",
        lambda table: "\ufeff" + table.write_csv(quote_style="always"),
        lambda table: table.write_json(),
    ],
)
def test_more_kinds_of_text(panel, study, tmp_path, write):
    (tmp_path / "panel.txt").write_text(write(panel), encoding="utf-8")
    assert_same(fit(tmp_path / "panel.txt", encoding="utf-8"), study)


def test_the_command_line_advises_flags(panel, tmp_path, capsys):
    months = {year: f"{year - 2000:02d}/01/2011" for year in range(2001, 2009)}
    table = panel.with_columns(
        YEAR.replace_strict(months),
        START.replace_strict(months, default="never"),
        y=pl.Series(f"{50_000 + 1000 * value:,.0f}" for value in panel["y"]),
    )
    with pd.ExcelWriter(tmp_path / "book.xlsx", engine="xlsxwriter") as book:
        for name in ("old", "new"):
            table.to_pandas().to_excel(book, sheet_name=name)
    command = ["fit", str(tmp_path / "book.xlsx"), "--outcome", "y", "--unit", "id"]
    command += ["--time", "year", "--first-treated", "start"]
    for advice in ("--sheet", "--date-order mdy", "--never-treated never", "--decimal ."):
        assert main(command) == 2
        error = capsys.readouterr().err
        assert advice in error and "=" not in error
        command += [*advice.split(), "New"][:2]
    assert main(command) == 0
    rounded = panel.with_columns((Y * 1000).round())
    assert f"{fit(rounded).estimate[-1]:.4g}" in capsys.readouterr().out

"""Publication tables in each format."""

import csv
import re
import shutil
import subprocess

import openpyxl
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import fdid_polars as fd
from fdid_polars.present.tables.cells import one_line
from tests.estimates import independent, smooth_study
from tests.panels import fit
from tests.present.reading import Page

AWKWARD = ["=1+1", r"50% & $5_a #1 {b} \input{x} ~^", "<b>|*a*[1](x)`", "[a] -- β ≥ é\nnext"]
# By hand: the mean is 2 with error sqrt(2) / 2 * 0.5, and intervals are 1.96 errors wide.
SMALL = independent([-2, 0, 1], [-0.25, 1, 3], error=0.5)
SMALL_ROWS = [
    ["-2", "-0.25", "(0.50)", "-1.23", "0.73"],
    ["-1", "ref."],
    ["0", "1.00", "(0.50)", "0.02", "1.98"],
    ["1", "3.00", "(0.50)", "2.02", "3.98"],
    ["Average, 0 to 1", "2.00", "(0.35)", "1.31", "2.69"],
]


def rows_of(path):
    text = path.read_text("utf-8")
    if path.suffix == ".tex":
        text = text.replace(r"\phantom{)}", "").replace("$-$", "-")
        lines = [line.removesuffix(r"\\").split("&") for line in text.splitlines() if "&" in line]
        return [[cell.strip() for cell in line if cell.strip()] for line in lines]
    return Page(MarkdownIt().enable("table").render(text) if path.suffix == ".md" else text).rows


@pytest.mark.parametrize("suffix", ["tex", "md", "html"])
def test_each_format_holds_the_same_figures(tmp_path, suffix):
    assert rows_of(SMALL.save_table(tmp_path / f"table.{suffix}"))[-5:] == SMALL_ROWS


def test_a_workbook_holds_exact_numbers(tmp_path):
    book = openpyxl.load_workbook(SMALL.save_table(tmp_path / "table.XLSX"))
    time, estimate, error, lower, _ = book["Table"][4]
    assert (time.value, estimate.value, error.value) == (-2, -0.25, 0.5)
    assert (
        lower.value == pytest.approx(-0.25 - 1.959964 * 0.5) and error.number_format == "(#,##0.00)"
    )
    assert [cell.value for cell in book["Data"][1]] == SMALL.tidy().columns


def test_a_csv_is_the_tidy_table_and_negative_periods_stay_numbers(panel, tmp_path):
    early = panel.filter(pl.col("start") != 2006).with_columns(pl.col("year") - 2011)
    study = fit(early, treated="post")
    found = pl.read_csv(study.save_table(tmp_path / "table.csv"))
    assert found["period"].to_list() == [*range(-10, -2)]
    assert found["estimate"].to_list() == study.estimate.tolist()


@pytest.mark.parametrize("name", ["table.docx", "table.txt", "table"])
def test_another_suffix_is_refused(result, tmp_path, name):
    for shown in (result, result.study, fd.compare({"a": result})):
        with pytest.raises(fd.FdidError, match=r"'\.tex', '\.md', '\.html', '\.csv', '\.xlsx'"):
            shown.save_table(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_an_honest_table_has_counts_verdicts_and_no_band_before_treatment(adjusted, tmp_path):
    path = adjusted.save_table(tmp_path / "table.html", digits=4, over=(1, 2))
    rows = {label: cells for label, *cells in rows_of(path)}
    assert [rows[name] for name in ("Observations", "Units", "Clusters")] == [
        ["400"],
        ["60"],
        ["23"],
    ]
    tidy = adjusted.tidy()["strict_lower", "strict_upper", "reference_lower", "reference_upper"]
    assert rows["2"][2:] == [f"{one:.4f}" for one in tidy.row(-1)]
    assert rows["-3"][2:] == [f"{one:.4f}" for one in tidy.row(0)[2:]]
    honest = adjusted.average(1, 2)
    assert rows["Honest 95% interval"] == [f"[{honest.lower:.4f}, {honest.upper:.4f}]"]
    assert rows["Average, 1 to 2"][0] == f"{adjusted.study.estimate[-2:].mean():.4f}"
    assert not adjusted.strict.validated and rows["Strict verdict"][0].endswith(
        "band not validated"
    )
    assert "Fang-Liebl verdict" in rows


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"digits": -1}, "whole number"),
        ({"title": 3}, "must be text"),
        ({"over": (0, 9)}, "from 0 to 1"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, message):
    with pytest.raises(fd.FdidError, match=message):
        SMALL.save_table(tmp_path / "table.tex", **options)


@given(st.integers(-8, 8))
def test_decimal_points_line_up_at_any_scale(power):
    text = str(fd.compare({"a": smooth_study(range(-3, 3), scale=10.0**power)}))
    figures = re.findall(r"^((?:-?\d| ) .* \(?-?[\d,]+)([.\d]*)\)?$", text, re.M)
    assert len(figures) == 11 and len({(len(left), len(right)) for left, right in figures}) == 1
    assert all(re.search("[1-9]", left[2:] + right) for left, right in figures if "(" in left)


def test_users_text_stays_text(tmp_path):
    both, expected = fd.compare(dict.fromkeys(AWKWARD, SMALL)), ["Event time", *AWKWARD]
    assert rows_of(both.save_table(tmp_path / "t.html"))[0] == expected
    assert rows_of(both.save_table(tmp_path / "t.md"))[0] == list(map(one_line, expected))
    book = openpyxl.load_workbook(both.save_table(tmp_path / "t.xlsx"))
    assert [cell.value for cell in book["Table"][2]] == expected
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    assert (
        list(csv.reader(both.save_table(tmp_path / "t.csv").open(encoding="utf-8")))[1][0]
        == "'=1+1"
    )
    assert r"\input{" not in both.save_table(tmp_path / "t.tex").read_text("utf-8")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
def test_latex_compiles_and_fits_the_page(adjusted, tmp_path):
    shown = {
        "honest": adjusted,
        "long": smooth_study(range(-50, 46)).honest(fd.trend_band(1, 1)),
        "wide": fd.compare(dict.fromkeys("abcdefg", adjusted)),
        "awkward": fd.compare(dict.fromkeys(AWKWARD, SMALL)),
    }
    for name, one in shown.items():
        one.save_table(tmp_path / f"{name}.tex", title=AWKWARD[1])
    inputs = "".join(rf"\input{{{name}}}\clearpage" for name in shown)
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{inputs}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "paper"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and not re.search("Overfull|too large", done.stdout), done.stdout
    assert len(rows_of(tmp_path / "long.tex")) > 96

"""The examples in the README, the docs and examples/ all run, and print what is shown."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import polars as pl
import pytest

import fdid_polars as fd
from fdid_polars.cli import main
from manual import tutorials
from tests.panels import ROOT, assert_same, fit, outside_data

PAGES = {page.name: page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
NOTICE_CODE = re.compile(r'(?:Notice\(\s*|_naming\([^"()]*)"(\w+)"')
PRESENT = {
    "distributed": find_spec("distributed"),
    "pyspark": find_spec("pyspark") and shutil.which("java"),
    "pyfixest": find_spec("pyfixest"),
}


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[name].read_text("utf-8"), re.S)


def python(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_a_pages_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
    monkeypatch.setenv("PYTHONUTF8", "1")
    examples = blocks(name, "python")
    absent = [module for module, found in PRESENT.items() if not found and module in str(examples)]
    runnable = [code for code in examples if not any(module in code for module in absent)]
    printed = python(tmp_path, "-c", "\n".join(runnable))
    assert not re.search(r"\bnan\b", printed, re.I)
    for line in "".join(blocks(name, "sh")).splitlines():
        if line.startswith("fdid "):
            assert main(shlex.split(line)[1:]) == 0
    if absent:
        pytest.skip(f"ran all examples but those that need {' or '.join(absent)}")


def shape_and_numbers(spec):
    """Apart, since last digits differ between runs. The version of Vega-Lite is left out."""
    numbers = []
    text = json.dumps({**spec, "$schema": None})
    for place, name in enumerate(spec["datasets"]):  # Each is named by a hash of all its digits.
        text = text.replace(name, f"data-{place}")
    shape = json.loads(text, parse_float=lambda number: numbers.append(float(number)))
    return shape, numbers


@pytest.mark.parametrize("page", tutorials.TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_shows_what_its_code_gives(page):
    refresh = "Run: python -m manual.tutorials"
    found = tutorials.run(page)
    assert "```text" in found.text and found.specs
    assert found.text == page.read_text("utf-8"), refresh
    for file, spec in found.specs.items():
        shape, numbers = shape_and_numbers(spec)
        kept_shape, kept_numbers = shape_and_numbers(json.loads(file.read_text("utf-8")))
        assert shape == kept_shape, refresh
        np.testing.assert_allclose(numbers, kept_numbers, rtol=1e-4, atol=1e-6, err_msg=refresh)


def test_a_tutorials_stale_output_is_replaced(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nprint(1 + 1)\n```\n\n```text\n3\n```\n\nSo.\n")
    assert tutorials.run(page).text == page.read_text().replace("3", "2")


def test_there_is_a_line_for_every_notice_code():
    codes = {"version_1"}  # A migration writes this one into the saved form.
    for file in ROOT.glob("fdid_polars/**/*.py"):
        codes |= set(NOTICE_CODE.findall(file.read_text("utf-8")))
    documented = re.findall(r"^\| `(\w+)` \|", PAGES["notices.md"].read_text("utf-8"), re.M)
    assert set(documented) == codes


@pytest.mark.parametrize("page", [*PAGES.values(), *tutorials.TUTORIALS], ids=lambda one: one.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings
            ]


def test_the_readme_lists_every_page():
    pages = {page.relative_to(ROOT).as_posix() for page in ROOT.glob("docs/**/*.md")}
    assert pages <= set(re.findall(r"\]\(([^)#]+)", PAGES["README.md"].read_text("utf-8")))


def test_the_pipeline_example_equals_event_study(tmp_path):
    assert "Strict verdict" in python(tmp_path, ROOT / "examples/pipeline.py", ".")
    rows = pl.read_parquet(tmp_path / "panel.parquet").filter(pl.col("time") >= 3)
    expected = fit(
        rows.with_columns(pl.col("y") * 100),
        **{name: name for name in ("unit", "time", "first_treated", "cluster")},
        covariates="x1",
        controls="not_yet",
        window=(-4, 4),
    )
    files = tmp_path / "effects.parquet", tmp_path / "covariance.parquet"
    assert_same(fd.EventStudy.from_tables(*files), expected)
    assert "vega-lite" in json.loads((tmp_path / "honest.vl.json").read_text())["$schema"]


@pytest.mark.parametrize("suffix", ["rda", "csv"])
def test_the_case_studies_example(tmp_path, suffix):
    for file in outside_data().glob(f"*.{suffix}"):
        shutil.copy(file, tmp_path)
    home, bargain = python(tmp_path, ROOT / "examples/case_studies.py", ".").split("Duty")
    assert "from event time 24 to 44" in home and "not validated" not in home
    assert "not validated" in bargain and "No significant effect" in bargain


def test_the_paper_figure_example_finds_the_true_effect(tmp_path):
    python(tmp_path, ROOT / "examples/paper_figure.py", ".")
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    assert "x1 and x2 by the doubly robust estimator" in (tmp_path / "caption.txt").read_text()
    table = (tmp_path / "table.tex").read_text().replace("$-$", "-")
    rows = np.array(re.findall(r"^(-?\d) & (-?[\d.]+)\S* & \(([\d.]+)\)", table, re.M), float)
    times, estimates, errors = rows.T
    assert times.tolist() == [-5, -4, -3, -2, 0, 1, 2, 3, 4, 5] and errors.max() < 0.1
    assert (abs(estimates - fd.simulate.StaggeredDesign().beta(times)) < 3.5 * errors).all()

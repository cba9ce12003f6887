"""The examples in the README, the docs, the docstrings and examples/ all run."""

import ast
import doctest
import inspect
import json
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fdid_polars as fd
from fdid_polars.cli import main
from tests.panels import ROOT, assert_same, fit, outside_data

PAGES = {page.name: page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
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


def prompts(module_name):
    """How many lines of examples a module's source holds."""
    source = Path(find_spec(module_name).origin).read_text("utf-8")
    return len(re.findall(r"^\s*>>> ", source, re.M))


MODULES = ["fdid_polars", *(one.name for one in pkgutil.walk_packages(fd.__path__, "fdid_polars."))]


@pytest.mark.parametrize("name", [name for name in MODULES if prompts(name)])
def test_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(name))
    assert not failed
    assert attempted >= prompts(name), "doctest skips, or does not find, some of the examples"


def test_the_walk_reaches_every_module():
    assert len(MODULES) == len(list(Path(fd.__file__).parent.rglob("*.py")))


def test_the_reference_names_every_public_name_and_argument():
    names = {*fd.__all__, *fd.lazy.__all__, *fd.simulate.__all__}
    for public in map(vars(fd).get, fd.__all__):
        members = [public] if inspect.isfunction(public) else []
        if inspect.isclass(public) and not issubclass(public, Exception):
            names |= {*dir(public), *inspect.get_annotations(public)}
            members += [one for name, one in inspect.getmembers(public, callable) if name[0] != "_"]
        names |= {name for member in members for name in inspect.signature(member).parameters}
    code = " ".join(re.findall(r"`([^`]+)`", PAGES["reference.md"].read_text("utf-8")))
    assert {name for name in names if name[0] != "_"} - set(re.findall(r"\w+", code)) == {"self"}


def test_the_references_defaults_are_the_real_ones():
    section = PAGES["reference.md"].read_text("utf-8").split("\n## ")[1]
    stated = dict(re.findall(r"^\| `(\w+)` \| `([^`]+)` \|", section, re.M))
    parameters = inspect.signature(fd.event_study).parameters
    defaults = {
        name: one.default for name, one in parameters.items() if one.default is not one.empty
    }
    expected = {name: default for name, default in defaults.items() if default not in (None, ())}
    assert {name: ast.literal_eval(text) for name, text in stated.items()} == expected


def test_every_notice_code_is_in_the_reference_or_on_inputs():
    sources = "".join(file.read_text("utf-8") for file in ROOT.glob("fdid_polars/**/*.py"))
    codes = set(re.findall(r'Notice\(\s*"(\w+)"', sources))
    assert "few_clusters" in codes
    pages = "".join(PAGES[name].read_text("utf-8") for name in ("reference.md", "inputs.md"))
    undocumented = codes - set(re.findall(r"`(\w+)`", pages))
    assert not undocumented


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    page = PAGES[name]
    for file, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / file).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / file).read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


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

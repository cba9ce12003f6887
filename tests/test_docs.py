"""The examples in the README, the docs, the docstrings and examples/ all run."""

import doctest
import inspect
import re
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec

import polars as pl
import pytest

import fdid_polars as fd
from fdid_polars.api import fitting, study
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
    python(tmp_path, "-c", "\n".join(runnable))
    for line in "".join(blocks(name, "sh")).splitlines():
        if line.startswith("fdid "):
            assert main(shlex.split(line)[1:]) == 0
    if absent:
        pytest.skip(f"ran all examples but those that need {' or '.join(absent)}")


@pytest.mark.parametrize("module", [fitting, study, fd.lazy, fd.simulate])
def test_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


def test_the_reference_names_everything_public():
    names = [*fd.__all__, *fd.lazy.__all__, *fd.simulate.__all__]
    names += inspect.signature(fd.event_study).parameters
    for kind in (fd.EventStudy, fd.HonestResult, fd.Verdict, fd.Band, fd.ReferenceBand):
        names += [name for name in (*vars(kind), *kind.__annotations__) if name[0] != "_"]
    words = set(re.findall(r"\w+", PAGES["reference.md"].read_text("utf-8")))
    assert not set(names) - words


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
    assert_same(fd.EventStudy.from_tables(*files, df=79), expected)


def test_the_case_studies_example(tmp_path):
    home, bargain = python(tmp_path, ROOT / "examples/case_studies.py", outside_data()).split(
        "Duty"
    )
    assert "from event time 24 to 44" in home and "not validated" not in home
    assert "not validated" in bargain and "No significant effect" in bargain

"""One file, put into a copy of the package, adds a kind of reference band."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.estimates import independent
from tests.panels import ROOT
from tests.present.reading import Page

TOY = """
import numpy as np

from fdid_polars.inference.reference.band import ReferenceBand
from fdid_polars.inference.reference.registry import register
from fdid_polars.inference.reference.shape import Line, Shape, margins_around


class Earliest(Shape):
    kind = "earliest"

    def lines(self, times, end):
        level = self.band.options["share"] * np.eye(len(times))[0]
        return [Line(intercept=level, slope=np.zeros(len(times)))]

    def extent(self):
        return f"{margins_around(*self.margins)} a share of the earliest estimate"


@register(Earliest)
def earliest_band(lower, upper, share=1.0):
    return ReferenceBand("earliest", lower, upper, options={"share": share})
"""
USE = """
import fdid_polars as fd
from fdid_polars.cli import main
from fdid_polars.inference.reference.earliest import earliest_band

main("honest study.json --band earliest --lower 1 --upper 2 --share 0.5 --json".split())
study = fd.EventStudy.load("study.json")
study.honest(earliest_band(1, 2)).save_report("report.html")
study.honest().save_explorer("explorer.html")
"""


def test_it_reaches_the_command_the_report_and_the_explorer(tmp_path):
    package = shutil.copytree(ROOT / "fdid_polars", tmp_path / "fdid_polars")
    (package / "inference/reference/earliest.py").write_text(TOY)
    independent([-3, -2, 0], [0.8, 0, 9]).save(tmp_path / "study.json")
    done = subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    last = json.loads(done.stdout)["table"][-1]
    assert (last["reference_lower"], last["reference_upper"]) == pytest.approx((-0.6, 2.4))
    assert last["strict_lower"] == pytest.approx(9 - 1.959964 * 1.25**0.5)
    report, explorer = (
        Page((tmp_path / f"{name}.html").read_text("utf-8")) for name in ("report", "explorer")
    )
    assert "1 below and 2 above a share of the earliest estimate" in " ".join(report.texts)
    choice = next(one for one in explorer.specs[0]["params"] if one["name"] == "kind")
    assert "earliest" in choice["bind"]["options"]

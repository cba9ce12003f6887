"""examples/register_study.py finds the losses that the register was drawn with."""

import re
import runpy
import sys

import numpy as np

import fdid_polars as fd
from tests.panels import ROOT


def test_from_yearly_files_to_a_figure_and_a_table(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["register_study.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples/register_study.py"))
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    assert "matched exactly to controls on year of birth" in (tmp_path / "caption.txt").read_text()
    table = re.sub(r"\\phantom\{[^}]*\}", "", (tmp_path / "table.tex").read_text())
    table = table.replace("$-$", "-")
    three = r" & \(?(-?[\d.]+)\)?\S*" * 3
    rows = np.array(re.findall(rf"^(-?\d){three} \\\\\S*\n *{three}", table, re.M), float)
    times, estimates, errors = rows[:, 0], rows[:, 1:4], rows[:, 4:]
    assert times.tolist() == [-5, -4, -3, -2, 0, 1, 2, 3, 4, 5] and errors.max() < 2
    women, men = (fd.simulate.RegisterDesign().beta(times, sex) for sex in "fm")
    assert (abs(estimates - np.array([women, men, women - men]).T) < 3.5 * errors).all()

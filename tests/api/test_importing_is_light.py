"""Importing the package, and fitting, load no library that they do not need."""

import subprocess
import sys

import pytest

import fdid_polars as fd

PROGRAM = """
import sys
import polars as pl
import fdid_polars as fd

def loaded():
    return [name for name in ("numpy", "scipy.special", "altair") if name in sys.modules]

print(loaded(), hasattr(pl.LazyFrame, "fdid"))
rows = [(i, t, (i * t) % 7, 2 * (i % 2)) for i in range(40) for t in (1, 2)]
panel = pl.DataFrame(rows, schema=["id", "t", "y", "g"], orient="row")
fd.event_study(panel, outcome="y", unit="id", time="t", first_treated="g")
print(loaded())
"""


def test_libraries_are_loaded_on_first_use():
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], text=True)
    assert printed.splitlines() == ["[] True", "['numpy']"]


def test_every_public_name_is_found_and_no_other():
    assert all(getattr(fd, name).__name__.endswith(name) for name in fd.__all__)
    assert set(fd.__all__) < set(dir(fd))
    with pytest.raises(AttributeError, match="event_studies"):
        fd.event_studies  # noqa: B018

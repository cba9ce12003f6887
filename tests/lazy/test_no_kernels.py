"""engine="lazy" enters no function of kernels/, so the engines are two independent paths."""

import os
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import polars as pl
import pytest

from fdid_polars import kernels
from tests.panels import clean_panel, fit

KERNELS = f"{Path(kernels.__file__).parent}{os.sep}"
ID, YEAR = pl.col("id"), pl.col("year")
ROWS = clean_panel(120).with_columns(
    y=pl.col("y") + 20, z=-pl.col("y"), flag=ID % 2, family=(ID - 1) // 3, name=pl.format("u{}", ID)
)
ROWS = ROWS.filter((ID > 5) | (YEAR != 2002))
FULL = {"covariates": ["age", "region"], "weights": "w", "cluster": "county"}
DESIGNS = [
    {"unit": "name", "treated": "post", "balance": "drop", "controls": "last"},
    {**FULL, "estimator": "doubly_robust", "baseline": "reference", "errors": "jackknife"},
    {**FULL, "unit": None, "estimator": "ipw", "reference": -2},
    {"group": "w", "start": 2004, "covariates": "age", "baseline": 2002},
    {"treated_units": [1, 2], "start": 2004, "errors": "pooled"},
    {**FULL, "strata": "flag", "estimator": "regression", "at_risk": "flag", "window": "all"},
    {"strata": "family", "trends": "multiplicative", "scale": "percent"},
    {"controls": "later", "control_gap": (2, 2), "cohort_covariance": "independent"},
    {"eligible": "flag", "min_cell": 5},
    {"switching": "post", "controls": "not_yet"},
    {"outcome": ["y", "z"], "by": "flag", "joint": True},
]


@contextmanager
def kernels_entered():
    entered = set()

    def watch(frame, event, _):
        if event == "call" and frame.f_code.co_filename.startswith(KERNELS):
            entered.add(frame.f_code.co_qualname)

    before = sys.getprofile(), threading.getprofile()
    sys.setprofile(watch)
    threading.setprofile(watch)
    try:
        yield entered
    finally:
        sys.setprofile(before[0])
        threading.setprofile(before[1])


@pytest.mark.parametrize("options", DESIGNS, ids="-".join)
def test_a_lazy_fit_enters_no_kernel(options):
    with kernels_entered() as entered:
        fit(ROWS, **options, engine="lazy")
    assert not entered


def test_nor_do_its_multiplier_draws_from_a_file(tmp_path):
    ROWS.write_csv(tmp_path / "panel.csv")
    with kernels_entered() as entered:
        fit(tmp_path / "panel.csv", **FULL, engine="lazy").sup_band(method="multiplier")
    assert not entered


def test_the_watch_sees_the_streaming_engine():
    with kernels_entered() as entered:
        fit(ROWS, engine="streaming")
    assert entered

"""Panels and comparisons that many tests share."""

import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fdid_polars as fd

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
YEARS = range(2001, 2009)
TREATMENTS = {"first_treated", "treated", "switching", "group", "treated_units"}


def outside_data(name=""):
    """A file of the R packages fdid and did. They are GPL, so they lie beside the checkout."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the folder ../shared/data is absent")
    return folder / name


def causaldata(name):
    return next(Path(find_spec("causaldata").origin).parent.rglob(name))


def case_study(name):
    reference = {"work_from_home": -1, "duty_to_bargain": -2}[name]
    files = (outside_data(f"{name}_{part}.csv") for part in ("estimates", "covariance"))
    return fd.EventStudy.from_tables(*files, reference=reference)


def clean_panel(units=60, seed=0, starts=(0, 2004, 2006)):
    """Balanced over 2001 to 2008, with an effect of 1. `start` is 0 for the never treated."""
    generator = np.random.default_rng(seed)
    ids = np.arange(1, units + 1)
    facts = pl.DataFrame(
        {
            "id": ids,
            "start": np.array(starts)[ids % len(starts)],
            "age": generator.normal(40, 5, units).round(2),
            "w": generator.uniform(0.5, 2, units).round(2),
            "county": generator.permutation(units) % 23,
            "region": generator.choice(["east", "north", "west"], units),
        }
    )
    rows = facts.join(pl.DataFrame({"year": YEARS}), how="cross").sort("id", "year")
    post = (pl.col("start") > 0) & (pl.col("year") >= pl.col("start"))
    noise = pl.Series(generator.normal(size=rows.height))
    outcome = (post + pl.col("id") / 10 + noise).round(4)
    return rows.with_columns(y=outcome, post=post.cast(pl.Int64))


def fit(data, **options):
    """A study of a panel with the columns of `clean_panel`. Warnings stay on the result."""
    defaults = {"outcome": "y", "unit": "id", "time": "year"}
    if not TREATMENTS & set(options):
        defaults["first_treated"] = "start"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.FdidWarning)
        return fd.event_study(data, **defaults | options)


def changed(panel, column, rows, value):
    return panel.with_columns(
        pl.when(rows).then(pl.lit(value)).otherwise(pl.col(column)).alias(column)
    )


def shuffled(panel, seed=1):
    return panel.sample(fraction=1, shuffle=True, seed=seed)


def assert_same(study, other, tolerance=1e-10):
    np.testing.assert_array_equal(study.event_time, other.event_time)
    for name in ("estimate", "covariance"):
        expected = getattr(other, name)
        scale = tolerance * np.abs(expected).max()
        np.testing.assert_allclose(getattr(study, name), expected, rtol=0, atol=scale, err_msg=name)
    assert study.df == (other.df and pytest.approx(other.df, rel=1e-9))  # A sum of floats.


def warned(study, *words):
    return any(all(word in text for word in words) for text in study.warnings)


def codes(study):
    return {notice.code: notice.text for notice in study.notices}


def left_out(study):
    return dict(study.sample.filter(status="left out").select("reason", "units").rows())

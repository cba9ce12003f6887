"""Kernels that stand in for one polars call give what that call gives."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal, assert_series_equal

from fdid_polars.kernels import columns
from fdid_polars.kernels.columns import gathered
from fdid_polars.kernels.sums_by_key import sums_by_key

KEYS = [
    pl.Series([3, 4, 6]),
    pl.Series([-128, -127, None], dtype=pl.Int8),
    pl.Series([255, 254, None], dtype=pl.UInt8),
    pl.Series([2**64 - 1, 2**64 - 2], dtype=pl.UInt64),
    pl.Series([2**60, 2**60 + 1]),
    pl.Series([-1.0, 0.0, None]),
    pl.Series([1.0, 1.5, 2.0]),
    pl.Series([1.0, np.inf, np.nan]),
    pl.Series([None], dtype=pl.Float64),
    pl.Series(["a", "b", None]),
]


@pytest.fixture(autouse=True, scope="module", params=[1, 10**6], ids=["visited", "joined"])
def chunks(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(columns, "_LONG_CHUNK", request.param)
        yield


def in_chunks(rows, size):
    return pl.concat(rows.iter_slices(size), rechunk=False)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(KEYS), min_size=1, max_size=3), st.integers(1, 300), st.booleans())
def test_sums_by_key(values, size, with_nulls):
    generator = np.random.default_rng(size)
    keys = {f"k{at}": one[generator.integers(len(one), size=200)] for at, one in enumerate(values)}
    rows = pl.DataFrame({**keys, "y": generator.normal(size=200)})
    if with_nulls:
        rows = rows.with_columns(y=pl.when(pl.col("y") > -1).then("y"))
    expected = rows.group_by(*keys).agg(pl.col("y").sum(), count=pl.len().cast(pl.Float64))
    found = sums_by_key(in_chunks(rows, size), list(keys))
    assert_frame_equal(found.sort(*keys), expected.sort(*keys), abs_tol=1e-12, rel_tol=0)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.sampled_from(KEYS), st.sets(st.integers(0, 49)), st.integers(1, 60))
def test_gathered(values, places, size):
    column = values[np.random.default_rng(size).integers(len(values), size=50)]
    rows = np.array(sorted(places), dtype=np.int64)
    found = gathered(in_chunks(column.to_frame(), size).to_series(), rows)
    assert_series_equal(found, column[rows])

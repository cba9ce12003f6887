"""The hash table of ids, against a dictionary."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdid_polars.kernels.id_index import _FIBONACCI, HashedIds

_INVERSE = pow(int(_FIBONACCI), -1, 2**64)
# Ids whose hashes share their high bits, their low bits, or lie at the ends of the range.
HASHES = st.builds(
    lambda high, low: ((high << 60) + low) % 2**64, st.integers(0, 15), st.integers(-3, 3)
)
IDS = (
    st.sampled_from([0, 2**64 - 1])
    | st.integers(0, 2**64 - 1)
    | HASHES.map(lambda hash_: hash_ * _INVERSE % 2**64)
)


@given(st.lists(st.lists(IDS, min_size=1, max_size=40), min_size=1, max_size=6))
def test_each_id_keeps_one_row_of_its_own(batches):
    index, rows = HashedIds(capacity=1000, expected=1, seed=0), {}
    for ids in batches * 2:
        places = index.places(pl.Series(ids, dtype=pl.UInt64)).tolist()
        assert places == [rows.setdefault(*pair) for pair in zip(ids, places, strict=True)]
        assert index.ids.gather(places).to_list() == ids
    assert sorted(rows.values()) == list(range(len(rows))) == list(range(index.size))


@pytest.mark.parametrize("expected", [1, 50_000])
@pytest.mark.parametrize("step", [1, 2**32, 2**47 - 1, _INVERSE])
def test_many_evenly_spaced_ids(step, expected):
    """The last kind all share one slot of the first table. Too few expected make it grow."""
    ids = np.arange(50_000, dtype=np.uint64) * np.uint64(step) - np.uint64(step)
    rows = np.random.default_rng(0).permutation(np.tile(ids, 3))
    index = HashedIds(capacity=len(ids), expected=expected, seed=0)
    places = np.concatenate([index.places(pl.Series(part)) for part in np.split(rows, 30)])
    assert index.size == len(ids) and np.array_equal(index.ids.to_numpy()[places], rows)

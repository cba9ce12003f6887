"""The hash table of ids, against a dictionary."""

import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from fdid_polars.kernels.id_index import _FIBONACCI, HashedIds

_INVERSE = pow(int(_FIBONACCI), -1, 2**64)
# Ids whose hashes share their high bits, their low bits, or lie at the ends of the range.
HASHES = st.builds(
    lambda high, low: ((high << 60) + low) % 2**64, st.integers(0, 15), st.integers(-3, 3)
)
IDS = st.integers(0, 2**64 - 1) | HASHES.map(lambda hash_: hash_ * _INVERSE % 2**64)


@given(st.lists(st.lists(IDS, min_size=1, max_size=40), min_size=1, max_size=6))
def test_each_id_keeps_one_row_of_its_own(batches):
    index, rows = HashedIds(capacity=1000, expected=1, seed=0), {}
    for ids in batches * 2:
        places = index.places(pl.Series(ids, dtype=pl.UInt64)).tolist()
        assert places == [rows.setdefault(*pair) for pair in zip(ids, places, strict=True)]
        assert index.ids.gather(places).to_list() == ids
    assert sorted(rows.values()) == list(range(len(rows))) == list(range(index.size))

"""Units between passes: none is lost, the budget holds, and pieces are as large as it allows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdid_polars.kernels.units import Units
from fdid_polars.run.spill import SpillFile
from fdid_polars.run.store import UnitStore

UNIT_BYTES = 3 * 8 + 8 + 1 + 8 + 8


def numbered(first, count):
    """Every array of a unit follows from its number."""
    number = np.arange(first, first + count)
    return Units(
        outcome=number[:, None] + np.array([0.0, 0.25, 0.5]),
        group=number % 3,
        complete=number % 2 == 0,
        values={"weight": -1.0 * number[:, None]},
        cluster=(number * 7 % 5).astype(np.uint64),
    )


def numbers_of(units):
    number = units.outcome[:, 0].astype(int)
    whole = numbered(0, number.max() + 1)
    for name in ("outcome", "group", "complete", "cluster"):
        assert np.array_equal(getattr(units, name), getattr(whole, name)[number])
    assert np.array_equal(units.values["weight"][:, 0], -number)
    return number.tolist()


@given(
    st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 30)), max_size=25),
    st.integers(0, 200),
    st.integers(1, 60),
)
def test_every_unit_comes_back_whole_under_its_name(additions, budget, piece):
    starts = np.cumsum([0, *(count for _, count in additions)]).tolist()
    added = [(name, at, count) for (name, count), at in zip(additions, starts, strict=False)]
    with SpillFile(None) as file:
        store = UnitStore(file, budget * UNIT_BYTES, piece * UNIT_BYTES)
        store.fill((name, numbered(at, count)) for name, at, count in added)
        held = [one for name in "abc" for one in store.places(name) if isinstance(one, Units)]
        assert sum(map(len, held)) <= budget
        for name in "abc":
            found = [n for place in store.places(name) for n in numbers_of(store.read(place))]
            own = (range(at, at + count) for one, at, count in added if one == name)
            assert sorted(found) == [number for numbers in own for number in numbers]


@pytest.mark.parametrize("names", [1, 5, 20])
def test_many_names_still_get_full_pieces(names):
    with SpillFile(None) as file:
        store = UnitStore(file, budget=2000 * UNIT_BYTES, piece_bytes=100 * UNIT_BYTES)
        store.fill((name, numbered(at, 10)) for at in range(0, 500, 10) for name in range(names))
        sizes = {len(store.read(place)) for name in range(names) for place in store.places(name)}
    assert sizes == {100}


def test_arranged_units_are_in_the_order_of_groups_and_clusters():
    units = numbered(0, 40_000).arranged()  # Several tiles.
    pairs = list(zip(units.group.tolist(), units.cluster.tolist(), strict=True))
    assert pairs == sorted(pairs) and sorted(numbers_of(units)) == list(range(40_000))
    assert units.arranged() is units

    backwards = units.take(np.arange(len(units))[::-1])
    assert numbers_of(backwards) == numbers_of(units)[::-1]
    assert np.array_equal(backwards.arranged().group, units.group)
    assert np.array_equal(Units.concat([units, units]).arranged().group, units.group.repeat(2))

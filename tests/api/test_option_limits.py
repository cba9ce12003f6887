"""Options that would size a huge table, or understate errors, are refused before any reading."""

import pytest

import fdid_polars as fd

COLUMNS = {"outcome": "y", "unit": "unit", "time": "time", "first_treated": "first_treated"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"reference": -10_001}, "down to -10,000"),
        ({"controls": "later", "control_gap": (1, 10_001)}, "hi <= 10,000"),
        ({"controls": "later", "control_gap": (10_001, None)}, "hi <= 10,000"),
        ({"errors": "pooled", "strata": "region"}, "errors='pooled' does not go with strata="),
    ],
)
def test_refused_by_name(options, words):
    with pytest.raises(fd.FdidError, match=words):
        fd.event_study("never-read.parquet", **COLUMNS, **options)

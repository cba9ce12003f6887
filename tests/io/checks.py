"""What a fit said, for tests of input."""

import pytest

import fdid_polars as fd
from tests.panels import fit


def refusal(data, *words, **options):
    """The error of a fit, which must hold all these words."""
    with pytest.raises(fd.FdidError) as caught:
        fit(data, **options)
    assert [word for word in words if word not in str(caught.value)] == [], str(caught.value)
    return caught.value


def warned_live(study, *words):
    """Like `warned`, with the details that only the live warning has."""
    texts = [notice._live().text for notice in study.notices]
    return any(all(word in text for word in words) for text in texts)

"""Reference bands: the bias that the researcher is prepared to allow for."""

from fdid_polars.inference.reference.band import (
    NO_BAND,
    ReferenceBand,
    anticipation_band,
    combined_band,
    fixed_band,
    trend_band,
    validation_end,
    with_margins,
)
from fdid_polars.inference.reference.centres import centres_of, edges
from fdid_polars.inference.reference.shape import FIXED_BAND

__all__ = [
    "FIXED_BAND",
    "NO_BAND",
    "ReferenceBand",
    "anticipation_band",
    "centres_of",
    "combined_band",
    "edges",
    "fixed_band",
    "trend_band",
    "validation_end",
    "with_margins",
]

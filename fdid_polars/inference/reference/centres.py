"""A reference band laid on a study's curve."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.errors import ArgumentError
from fdid_polars.inference.curve import Centres, Curve
from fdid_polars.inference.reference.band import ReferenceBand, centre_weights


def centres_of(band: ReferenceBand, curve: Curve) -> Centres:
    source = band._training
    if source is None or _same(source, curve):
        weights = centre_weights(band, curve)
        return Centres(weights @ curve.record.estimate, weights, np.zeros((len(weights), 2, 0)))
    if source.reference != curve.reference:
        raise ArgumentError(
            f"The band was trained on a study with reference period {source.reference:g}, and "
            f"this one's is {curve.reference:g}; use studies with the same reference."
        )
    weights = centre_weights(band, source)
    unrelated = np.zeros((len(weights), 2, len(curve.times)))
    source = source.strict
    df = source.df_of(weights) if source.small else None
    return Centres(weights @ source.record.estimate, unrelated, weights @ source.root, df)


def edges(band: ReferenceBand, centres: Centres, times: Floats) -> tuple[Floats, Floats]:
    low, high = band._shape.offsets(times)
    lines = centres.at(times)
    return (lines + low).min(axis=1), (lines + high).max(axis=1)


def _same(one: Curve, other: Curve) -> bool:
    """Training on the study itself must not pass for an independent sample."""
    names = ("event_time", "estimate", "covariance")
    return np.array_equal(one.times, other.times) and all(
        np.allclose(getattr(one.record, name), getattr(other.record, name), rtol=1e-8, atol=0)
        for name in names
    )

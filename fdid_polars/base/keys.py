"""64-bit keys for ids that are the same on every machine, version and integer width.

Seeded draws and shuffles across machines rest on them, so polars' own hash will not do.
"""

from __future__ import annotations

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Keys

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def mix(values: Keys) -> Keys:
    """The SplitMix64 step (Steele, Lea and Flood 2014): one-to-one, so integers never collide."""
    mixed = values + _GOLDEN
    mixed ^= mixed >> np.uint64(30)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    mixed ^= mixed >> np.uint64(27)
    mixed *= np.uint64(0x94D049BB133111EB)
    mixed ^= mixed >> np.uint64(31)
    return mixed


def id_keys(ids: pl.Series) -> Keys:
    """Keys for ids without nulls. 7, 7.0 and '7' share one; '007' has another."""
    if ids.dtype.is_integer():
        return mix(ids.to_numpy().astype(np.uint64))
    distinct = ids.unique()
    whole = distinct.cast(pl.Int64, strict=False)
    is_whole = (whole.cast(ids.dtype) == distinct).fill_null(False).to_numpy()
    keys = mix(whole.fill_null(0).to_numpy().astype(np.uint64))
    others = distinct.filter(~is_whole)
    if len(others):
        keys[~is_whole] = (
            mix(mix(others.to_numpy().view(np.uint64))) if ids.dtype.is_float() else _text(others)
        )
    if not len(ids):
        return keys
    return ids.replace_strict(distinct, pl.Series(keys), return_dtype=pl.UInt64).to_numpy()


def label_keys(labels: pl.Series) -> Keys:
    """The same for labels of any type, such as dates."""
    if labels.dtype.is_temporal() or labels.dtype == pl.Boolean:
        labels = labels.to_physical().cast(pl.Int64)
    elif labels.dtype.is_float():
        labels = labels.cast(pl.Float64)
    elif not labels.dtype.is_integer() or labels.dtype in (pl.Int128, pl.UInt128):
        labels = labels.cast(pl.String)
    return id_keys(labels)


def _text(texts: pl.Series) -> Keys:
    # The appended byte keeps every string non-empty, which reduceat needs.
    ended = texts + "|"
    lengths = ended.str.len_bytes().to_numpy().astype(np.int64)
    characters = np.frombuffer(ended.str.join("").item().encode(), dtype=np.uint8)
    starts = np.cumsum(lengths) - lengths
    places = np.arange(len(characters)) - np.repeat(starts, lengths)
    terms = mix((places * 256 + characters).astype(np.uint64))
    return mix(np.add.reduceat(terms, starts))

"""The covariance of the interpolated curve, on a grid of tiles."""

from __future__ import annotations

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Floats
from fdid_polars.inference.curve import Curve


def surface_table(curve: Curve, tiles: int, correlation: bool) -> pl.DataFrame:
    """A row for each tile, of about ``tiles`` a side: its middle ``s``, ``t``, edges and value."""
    sides = [_tiles(curve, side.knots, tiles) for side in (curve.pre, curve.post)]
    starts, ends, middles = (np.concatenate(parts) for parts in zip(*sides, strict=True))
    basis = curve.basis(middles)
    surface = basis @ curve.record.covariance @ basis.T
    if correlation:
        errors = np.sqrt(np.maximum(np.diag(surface), 0))
        errors[errors <= 1e-7 * errors.max()] = np.nan
        surface = surface / np.outer(errors, errors)
    rows, columns = (index.ravel() for index in np.indices(surface.shape))
    return pl.DataFrame(
        {
            **{"s": middles[columns], "s_from": starts[columns], "s_to": ends[columns]},
            **{"t": middles[rows], "t_from": starts[rows], "t_to": ends[rows]},
            "value": surface.ravel(),
        }
    ).drop_nans()


def _tiles(curve: Curve, knots: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    if len(knots) == 1:
        half = np.diff(curve.times).min() / 4
        return knots - half, knots + half, knots
    share = np.ptp(knots) / (np.ptp(curve.pre.knots) + np.ptp(curve.post.knots))
    edges = np.linspace(knots[0], knots[-1], max(int(share * count), 1) + 1)
    return edges[:-1], edges[1:], (edges[:-1] + edges[1:]) / 2

"""Sums over draws of products between event times: the covariance surface.

A public plan does not know its event times until it runs. So a draw's row holds a *tile* of a few
columns, and rows are joined with themselves: a join this many times squared smaller than one of
single scores.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import polars as pl

TILE = 7
SLOTS = range(TILE)
_KEYS = ("curve", "draw", "tile")


def in_slot(layer: str, slot: int) -> pl.Expr:
    return pl.col(f"{layer} {slot}")


def tiled(rows: pl.LazyFrame, layers: Sequence[str]) -> pl.LazyFrame:
    """Layers summed by ``curve``, ``draw`` and ``column``, with a row for each tile of columns."""
    slot = pl.col("column") % TILE
    return (
        rows.with_columns(tile=pl.col("column") // TILE)
        .group_by(_KEYS)
        .agg(
            pl.when(slot == place).then(layer).otherwise(0.0).sum().alias(f"{layer} {place}")
            for layer, place in product(layers, SLOTS)
        )
    )


def outer_sums(
    tiles: pl.LazyFrame, left: Sequence[pl.Expr], right: Sequence[pl.Expr] | None = None
) -> pl.LazyFrame:
    """``curve``, ``column``, ``other`` and ``sum``, from an expression for each slot.

    Without ``right`` it is the symmetric product of ``left`` with itself. Pairs that no draw has
    may be absent.
    """

    def side(slots: Sequence[pl.Expr]) -> pl.LazyFrame:
        return tiles.select(*_KEYS, **{f"{place}": one for place, one in enumerate(slots)})

    is_upper = pl.col("tile") <= pl.col("tile'") if right is None else pl.lit(True)
    pair = pl.col("variable").cast(pl.Int32)
    sums = (
        side(left)
        .join(side(right or left), on=["curve", "draw"], suffix="'")
        .filter(is_upper)
        .group_by("curve", "tile", "tile'")
        .agg(
            (pl.col(f"{one}") * pl.col(f"{other}'")).sum().alias(f"{one * TILE + other}")
            for one, other in product(SLOTS, SLOTS)
        )
        .unpivot(index=["curve", "tile", "tile'"], value_name="sum")
        .select(
            "curve",
            "sum",
            column=pl.col("tile") * TILE + pair // TILE,
            other=pl.col("tile'") * TILE + pair % TILE,
        )
    )
    if right is not None:
        return sums
    upper = sums.filter(pl.col("column") <= pl.col("other")).cache()
    lower = upper.filter(pl.col("column") < pl.col("other"))
    return pl.concat([upper, lower.with_columns(column="other", other="column")])


def inner_sums(tiles: pl.LazyFrame, slots: Sequence[pl.Expr]) -> pl.LazyFrame:
    """``curve``, ``column`` and ``sum``."""
    return (
        tiles.with_columns(**{f"{place}": one for place, one in enumerate(slots)})
        .group_by("curve", "tile")
        .agg(pl.col(f"{place}").sum() for place in SLOTS)
        .unpivot(index=["curve", "tile"], value_name="sum")
        .select("curve", "sum", column=_column())
    )


def untiled(tiles: pl.LazyFrame, slots: Sequence[pl.Expr]) -> pl.LazyFrame:
    """``curve``, ``draw``, ``column`` and ``value``, where the value is not 0."""
    return (
        tiles.select(*_KEYS, **{f"{place}": one for place, one in enumerate(slots)})
        .unpivot(index=_KEYS)
        .filter(pl.col("value") != 0)
        .select("curve", "draw", "value", column=_column())
    )


def _column() -> pl.Expr:
    return pl.col("tile") * TILE + pl.col("variable").cast(pl.Int32)

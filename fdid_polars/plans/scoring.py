"""Step 4 as a plan: from each unit's scores to their cross-products."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Floats
from fdid_polars.plans.members import UnitFrames
from fdid_polars.plans.products import SLOTS, in_slot, inner_sums, outer_sums, tiled, untiled
from fdid_polars.plans.summing import each_side
from fdid_polars.plans.usage import counted, places_of, visits
from fdid_polars.steps.columns import added_up, is_zero
from fdid_polars.steps.scoring import Draws, Inner, Outer, Product, Scored, Scoring, View


def scored(frames: UnitFrames, scoring: Scoring) -> Scored:
    products, layers = {}, cell_layers(frames, scoring)
    for place, view in enumerate(scoring.views):
        rows, names = curve_layers(layers, view)
        tiles = tiled(rows, names).collect().lazy()
        by_slot = [
            scoring.products(Draws({name: in_slot(name, slot) for name in names})) for slot in SLOTS
        ]
        for name, product in by_slot[0].items():
            if not any(map(is_zero, product)):
                found = _summed(tiles, [one[name] for one in by_slot], view)
                for curve, width in enumerate(view.widths):
                    products[place, curve, name] = found[curve][(slice(width),) * (found.ndim - 1)]
    return replace(counted(frames, scoring), products=products)


def cell_layers(frames: UnitFrames, scoring: Scoring) -> pl.LazyFrame:
    """``draw``, ``cell`` and each layer. A draw may have several rows for a cell."""
    draw, sides = "cluster" if scoring.drawn_by == "cluster" else "unit", []
    for members in each_side(frames, scoring.tables):
        layers = scoring.scores(members).layers
        sides.append(members.frame().select("cell", draw=draw, **layers))
    rows = pl.concat(sides, how="diagonal").with_columns(pl.exclude("draw", "cell").fill_null(0.0))
    return rows.group_by("draw", "cell").sum().collect().lazy() if draw == "cluster" else rows


def curve_layers(layers: pl.LazyFrame, view: View) -> tuple[pl.LazyFrame, list[str]]:
    """``curve``, ``draw``, ``column`` and the curves' layers, with their names."""
    present = layers.collect_schema()
    factors, terms = {}, dict[str, list[pl.Expr]]()
    for place, (target, source, factor) in enumerate(view.loadings):
        if source in present:
            factors[f"factor {place}"] = factor
            terms.setdefault(target, []).append(pl.col(source) * pl.col(f"factor {place}"))
    rows = layers.join(places_of(view).with_columns(**factors), on="cell", build_side="force_right")
    targets = {target: added_up(own) for target, own in terms.items()}
    return rows.select("curve", "draw", "column", **targets), list(targets)


def layers_by_draw(
    frames: UnitFrames, scoring: Scoring
) -> Iterator[tuple[int, pl.Series, dict[str, Floats]]]:
    """For each curve of the first view: its draws, and its layers as columns by those draws."""
    view = scoring.views[0]
    rows, names = curve_layers(cell_layers(frames, scoring), view)
    sums = rows.group_by("curve", "draw", "column").sum().collect()
    for (curve,), own in sums.partition_by("curve", as_dict=True).items():
        draws = own.select("draw").unique().with_row_index("place")
        own, layers = own.join(draws, on="draw"), {}
        for name in names:
            layers[name] = np.zeros((view.widths[curve], draws.height))
            layers[name][own["column"].to_numpy(), own["place"].to_numpy()] = own[name].to_numpy()
        yield curve, draws["draw"], layers


def _summed(tiles: pl.LazyFrame, by_slot: Sequence[Product], view: View) -> Floats:
    """By curve, padded to the widest."""
    first, width = by_slot[0], max(view.widths)
    factors: list[Any] = list(zip(*by_slot, strict=True))
    if isinstance(first, Outer):
        sums = outer_sums(tiles, factors[0], None if first.left is first.right else factors[1])
        return _as_array(sums, ("curve", "column", "other"), (len(view.widths), width, width))
    if isinstance(first, Inner):
        sums = inner_sums(tiles, [left * right for left, right in zip(*factors, strict=True)])
        return _as_array(sums, ("curve", "column"), (len(view.widths), width))
    entries = untiled(tiles, factors[0]).with_columns(count=1.0)
    return visits(entries, ["draw"], (len(view.widths), width, width))


def _as_array(sums: pl.LazyFrame, axes: tuple[str, ...], shape: tuple[int, ...]) -> Floats:
    inside = sums.filter(
        pl.col(axis) < size for axis, size in zip(axes, shape, strict=True)
    ).collect()
    found = np.zeros(shape)
    found[tuple(inside[axis].to_numpy() for axis in axes)] = inside["sum"].to_numpy()
    return found

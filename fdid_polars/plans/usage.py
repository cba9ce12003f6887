"""Who enters which cells, counted in polars."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Floats
from fdid_polars.plans.members import UnitFrames
from fdid_polars.plans.summing import each_side
from fdid_polars.steps.scoring import Scored, Scoring, Usage, View

_COUNT = pl.col("count")


def counted(frames: UnitFrames, scoring: Scoring) -> Scored:
    frames = _one_of_each_kind(frames) if scoring.groups_decide else frames
    frames = (
        frames
        if "count" in frames.units
        else replace(frames, units=frames.units.with_columns(count=1.0))
    )
    entries, marked = [], list[pl.LazyFrame]()
    for members in each_side(frames, scoring.tables):
        scores = scoring.scores(members)
        rows = members.frame()
        if scores.entered is not None:
            entries.append(
                rows.filter(scores.entered != 0).select("unit", "group", "count", "cell")
            )
        marked += [
            rows.filter(values != 0).select("unit", "group", "count", mark=pl.lit(name))
            for name, values in scores.marks.items()
        ]
    entered = pl.concat(entries).collect().lazy()
    usage = [_usage(entered, scoring, view) for view in scoring.views]
    return Scored({}, usage, _units_by(pl.concat(marked), "mark") if marked else {})


def visits(entries: pl.LazyFrame, items: Sequence[str], shape: tuple[int, ...]) -> Floats:
    """``Visits`` by curve, from rows of ``curve``, ``column``, ``count`` and what names an item."""
    same_item = pl.all_horizontal(
        pl.col(name).shift(-1) == pl.col(name) for name in ("curve", *items)
    )
    steps = (
        entries.select("curve", *items, "column", "count")
        .unique(["curve", *items, "column"])
        .sort("curve", *items, "column")
        .group_by("curve", "column", next=pl.when(same_item).then(pl.col("column").shift(-1)))
        .agg(_COUNT.sum())
        .collect()
    )
    found = np.zeros(shape)
    for rows, other in ((steps, "column"), (steps.drop_nulls("next"), "next")):
        places = tuple(rows[name].to_numpy() for name in ("curve", "column", other))
        np.add.at(found, places, rows["count"].to_numpy())
    return found


def places_of(view: View) -> pl.LazyFrame:
    places = {"curve": view.curve.astype(np.int32), "column": view.column.astype(np.int32)}
    return pl.LazyFrame(places).with_columns(cell=pl.int_range(pl.len()))


def _usage(entered: pl.LazyFrame, scoring: Scoring, view: View) -> Usage:
    entries, shape = (
        entered.join(places_of(view), on="cell"),
        (len(view.widths), *[max(view.widths)] * 2),
    )
    observations = np.zeros(shape)
    if view.counts_periods:
        cells = scoring.tables.cells.lazy()
        periods = pl.concat(cells.select("cell", period=name) for name in ("period", "base"))
        observations = visits(entries.join(periods, on="cell"), ["unit", "period"], shape)
    return Usage(visits(entries, ["unit"], shape), observations, _units_by(entries, "curve"))


def _units_by(entries: pl.LazyFrame, name: str) -> dict:  # type: ignore[type-arg]
    counts = entries.unique([name, "unit"]).group_by(name, "group").agg(_COUNT.sum()).collect()
    return {(key, group): count for key, group, count in counts.rows()}


def _one_of_each_kind(frames: UnitFrames) -> UnitFrames:
    """Units of one group that are seen in the same periods enter the same cells."""
    units = frames.units.group_by("group", "pattern").agg(
        pl.all().first(), count=pl.len().cast(pl.Float64)
    )
    if frames.rows is None:
        return UnitFrames(units, None)
    return UnitFrames(units, frames.rows.join(units, on="unit", how="semi"))

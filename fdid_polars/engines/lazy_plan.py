"""The engine that runs the defining expressions of ``fdid_polars.lazy``."""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np
import polars as pl

from fdid_polars import lazy
from fdid_polars.base.arrays import Floats, Ints
from fdid_polars.engines.any_order import Extent
from fdid_polars.engines.identify import Cells, identify
from fdid_polars.engines.layout import Layout, lay_out
from fdid_polars.engines.lazy_units import checked_rows, describe_groups, describe_units, kept_units
from fdid_polars.engines.moments import CellMoments
from fdid_polars.engines.report import Report
from fdid_polars.engines.scores import Products, Spread, Usage
from fdid_polars.io.columns import Columns
from fdid_polars.io.reading import collect
from fdid_polars.lazy.differences import CELL, unfiltered_differences

_FIRST_ROWS = 1 << 18


def fit_lazy(source: pl.LazyFrame, columns: Columns) -> list[Report]:
    design = columns.options
    Extent.of(source.head(_FIRST_ROWS), design.time)  # Refuses swapped columns before a full scan.
    periods = Extent.of(source, design.time).periods(columns)
    rows = checked_rows(source, columns, periods)
    units, shared_tally = describe_units(rows, columns, periods)
    regressors = [f"r{place}" for place in range(len(columns.regressors))]
    reports = []
    for role, name in zip(design.outcome_roles, design.outcome, strict=True):
        tally = shared_tally.copy()
        kept = kept_units(units, role, design, periods, tally)
        layout = lay_out(columns, periods, describe_groups(kept, regressors), tally)
        differences = _differences(rows, kept, role, columns, regressors)
        cells = identify(layout, _cell_moments(differences, layout, regressors))
        used = _in_used_cells(differences, cells, regressors)
        coefficients, spread = _estimate(used, cells, regressors)
        _count(used, cells, spread.usage)
        _remove_cluster_factor(spread, design.cluster is not None)
        reports.append(Report(name, cells, coefficients, spread, tally))
    return reports


def _differences(
    rows: pl.LazyFrame,
    units: pl.DataFrame,
    role: str,
    columns: Columns,
    regressors: list[str],
) -> pl.DataFrame:
    """Every cell, empty sides included. Rows of units left out stay, so no period is lost."""
    keep = ["group", "weight", *regressors, *(["cluster"] if "cluster" in units else [])]
    panel = rows.select("unit", "period", role).join(
        units.lazy().select("unit", "dose", *keep), on="unit", how="left"
    )
    return collect(
        unfiltered_differences(
            panel,
            outcome=role,
            unit="unit",
            time="period",
            first_treated=pl.col("group").fill_null(0),
            dose="dose",
            keep=keep,
            controls=columns.options.controls,
        )
    )


def _places(frame: pl.DataFrame, layout: Layout) -> tuple[Ints, Ints]:
    cohort = np.searchsorted(layout.cohorts, frame["cohort"].to_numpy())
    return cohort, frame["event_time"].to_numpy() - layout.offsets[0]


def _cell_moments(differences: pl.DataFrame, layout: Layout, regressors: list[str]) -> CellMoments:
    """Counts and Gram matrices, from which the window and redundant covariates are chosen."""
    means = np.array([layout.groups[cohort].mean for cohort in layout.cohorts])
    terms = [pl.lit(1.0)] + [
        pl.col(name) - pl.col("cohort").replace_strict(layout.cohorts, means[:, place])
        for place, name in enumerate([*regressors, "treatment"])
    ]
    pairs = list(combinations_with_replacement(range(len(terms)), 2))
    treated, weight = pl.col("treatment") != 0, pl.col("weight")
    sums = collect(
        differences.lazy()
        .filter(pl.col("event_time").is_between(layout.offsets[0], layout.offsets[-1]))
        .with_columns(term.alias(f"term{place}") for place, term in enumerate(terms))
        .group_by(CELL)
        .agg(
            *(
                (weight * pl.col(f"term{a}") * pl.col(f"term{b}")).sum().alias(f"{a} {b}")
                for a, b in pairs
            ),
            treated=treated.sum(),
            controls=(~treated).sum(),
            treated_weight=(weight * treated).sum(),
        )
    )
    moments, cells = CellMoments.empty(layout), _places(sums, layout)
    moments.units[0][cells], moments.units[1][cells] = sums["treated"], sums["controls"]
    moments.treated_weight[cells] = sums["treated_weight"]
    for a, b in pairs:
        moments.gram[..., a, b][cells] = moments.gram[..., b, a][cells] = sums[f"{a} {b}"]
    return moments


def _in_used_cells(differences: pl.DataFrame, cells: Cells, regressors: list[str]) -> pl.DataFrame:
    layout = cells.layout
    cohort, column = np.nonzero(cells.used)
    chosen = pl.DataFrame(
        {
            "cohort": np.array(layout.cohorts)[cohort],
            "event_time": layout.offsets[column],
            **{
                f"{name} kept": ~cells.dropped[cohort, column, place]
                for place, name in enumerate(regressors)
            },
        }
    )
    return differences.join(chosen, on=CELL).with_columns(
        pl.col(name) * pl.col(f"{name} kept") for name in regressors
    )


def _estimate(used: pl.DataFrame, cells: Cells, regressors: list[str]) -> tuple[Floats, Spread]:
    layout, spread = cells.layout, Spread.empty(cells)
    cluster = "cluster" if "cluster" in used else None
    targets = ["treatment", *regressors]
    coefficients = np.zeros((len(layout.cohorts), len(targets), len(layout.offsets)))
    for place, target in enumerate(targets):
        others = [name for name in (*regressors, "treatment") if name != target]
        effects = collect(
            lazy.cohort_effects(used.lazy(), covariates=others, weights="weight", regressor=target)
        )
        coefficients[:, place][_places(effects, layout)] = effects["estimate"].fill_null(0)
        scores = collect(
            lazy.scores(used.lazy(), covariates=others, weights="weight", regressor=target)
        ).lazy()
        pooled = collect(lazy.covariance_surface(scores, cluster=cluster))
        _fill(spread.pooled, pooled, place, layout.offsets[cells.reach.start])
        surfaces = collect(lazy.covariance_surface(scores, cluster=cluster, by_cohort=True))
        for (cohort,), surface in surfaces.group_by("cohort"):
            index = layout.cohorts.index(cohort)
            _fill(spread.cohorts[index], surface, place, layout.offsets[cells.spans[index].start])
    return coefficients, spread


def _fill(products: Products, surface: pl.DataFrame, target: int, first: int) -> None:
    rows, columns = (
        surface[name].to_numpy() - first for name in ("event_time", "other_event_time")
    )
    values = surface["covariance"].fill_null(0).to_numpy()
    if target == 0:
        products.effect[rows, columns] = values
    else:
        products.paths[target - 1, rows[rows == columns]] = values[rows == columns]


def _count(used: pl.DataFrame, cells: Cells, usage: Usage) -> None:
    treated = pl.col("treatment") != 0

    def distinct(name: str) -> list[pl.Expr]:
        sides = {"treated": treated, "controls": ~treated, "all": treated | ~treated}
        return [pl.col(name).filter(side).n_unique().alias(key) for key, side in sides.items()]

    for group, count in used.group_by("group").agg(pl.col("unit").n_unique()).rows():
        usage.by_group[group] = count
    for cohort, *counts, _ in used.group_by("cohort").agg(distinct("unit")).rows():
        usage.by_cohort[cells.layout.cohorts.index(cohort)] = counts
    if "cluster" in used:
        for cohort, *counts in used.group_by("cohort").agg(distinct("cluster")).rows():
            usage.clusters[cells.layout.cohorts.index(cohort)] = counts
        usage.clusters[-1] = used.select(distinct("cluster")).row(0)


def _remove_cluster_factor(spread: Spread, clustered: bool) -> None:
    """The report applies G / (G - 1) for every engine; the lazy surface already has it."""
    counts = spread.usage.clusters[:, 2]
    for products, count in zip([*spread.cohorts, spread.pooled], counts, strict=True):
        if clustered and count > 1:
            products.effect[...] *= (count - 1) / count
            products.paths[...] *= (count - 1) / count

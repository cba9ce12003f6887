"""How cells are averaged into a curve, as plain arithmetic."""

from __future__ import annotations

from fdid_polars.steps.columns import Column


def share(treated_weight: Column, total_weight: Column) -> Column:
    """omega_g: a cell's part of W, the treated weight in all cells at its event time."""
    return treated_weight / total_weight


def share_score(cell_value: Column, average: Column, total_weight: Column) -> Column:
    """(beta_g - beta) / W: times its weight, what a treated unit adds as shares are estimated."""
    return (cell_value - average) / total_weight


def cluster_factor(clusters: Column) -> Column:
    """G / (G - 1), and 1 for a single cluster."""
    return clusters / (clusters - 1 + (clusters == 1))

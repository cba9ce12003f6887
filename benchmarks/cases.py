"""The panels that the speed benchmarks use."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from fdid_polars.simulate import StaggeredDesign

ONE = StaggeredDesign(cohorts=[11], never=0.5)
EIGHT = range(8, 16)


@dataclass(frozen=True)
class Case:
    title: str
    design: StaggeredDesign
    order: str = "unit"
    ids: str = "consecutive"
    options: dict = field(default_factory=dict)
    most_floors: float | None = None
    least_speedup: float | None = None


CASES = {
    "unit": Case("Sorted by unit", ONE, most_floors=3, least_speedup=10),
    "period": Case("Sorted by period", ONE, "period", most_floors=8, least_speedup=8),
    "shuffled": Case("Shuffled", ONE, "shuffled", most_floors=8, least_speedup=10),
    "clusters": Case(
        "Sorted; 8 cohorts, 3 covariates, 3,000 clusters",
        StaggeredDesign(EIGHT, covariates=3, clusters=3000),
        options={"covariates": ["x1", "x2", "x3"], "cluster": "cluster"},
        most_floors=12,
        least_speedup=10,
    ),
    "missing": Case(
        "Sorted; 8 cohorts, 10% of rows missing, string ids",
        StaggeredDesign(EIGHT, missing=0.1),
        ids="text",
        most_floors=12,
        least_speedup=10,
    ),
    "sparse": Case("Shuffled, ids spread over 64 bits", ONE, "shuffled", ids="sparse"),
}


def write(case, units, folder):
    """Write the panel as Parquet files in a new folder, never holding much of it in memory."""
    folder = Path(folder)
    folder.mkdir(parents=True)
    source = case.design.write_parquet(folder / "panel.parquet", units)
    if case.order == "unit" and case.ids == "consecutive":
        return folder
    rows, unit = pl.scan_parquet(source), pl.col("unit")
    if case.ids == "text":
        rows = rows.with_columns("P" + unit.cast(pl.String).str.zfill(9))
    if case.ids == "sparse":
        rows = rows.with_columns(unit.hash())
    if case.order == "unit":
        rows.sink_parquet(folder / "rows.parquet")
    elif case.order == "period":
        for time in range(1, case.design.periods + 1):
            rows.filter(time=time).sink_parquet(folder / f"{time:03}.parquet")
    else:
        parts = -(-units * case.design.periods // 25_000_000)
        for part in range(parts):
            piece = rows.filter(pl.struct("unit", "time").hash() % parts == part).collect()
            order = np.random.default_rng(part).permutation(piece.height)
            piece[order].write_parquet(folder / f"{part:03}.parquet")
    source.unlink()
    return folder

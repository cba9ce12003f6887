"""The panels that the speed benchmarks use."""

from dataclasses import dataclass, field, replace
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
    contender: str = "fdid"
    fewer_units: int = 1
    most_gb: float | None = None
    floor: str = "floor"
    columns: dict = field(default_factory=dict)
    """Expressions for further columns, or for other values of the simulated ones."""
    only: pl.Expr | None = None


FULL = StaggeredDesign(EIGHT, covariates=2, clusters=3000, weights=True)
ADJUSTED = {"covariates": ["x1", "x2"], "weights": "weight", "cluster": "cluster"}
MONTHLY = StaggeredDesign(np.linspace(51, 149, 50).astype(int), periods=200, missing=0.05)
LAZY = {"engine": "lazy"}
FOUR = StaggeredDesign()
UNIT, TIME = pl.col("unit"), pl.col("time")
OUTCOMES = {f"y{k}": pl.col("y") * k + (UNIT * 31 + TIME).hash(k) / 2.0**64 for k in range(1, 20)}
POSITIVE = {"y": pl.col("y") + 100}


def label(count):
    return (UNIT.hash() % count).cast(pl.Int64)


def matching(strata, most_floors):
    return Case(
        f"{strata:,} strata, four cohorts, window (-5, 5)",
        FOUR,
        options={"strata": "stratum", "window": [-5, 5]},
        columns={"stratum": label(strata)},
        most_floors=most_floors,
        most_gb=1,
    )


def design(title, options, **columns):
    return Case(f"Four cohorts, {title}", FOUR, options=options, columns=columns, most_floors=10)


CASES = {
    "unit": Case("Sorted by unit", ONE, most_floors=2, least_speedup=20),
    "period": Case("By period", ONE, "period", most_floors=3.5, least_speedup=10),
    "shuffled": Case("Shuffled", ONE, "shuffled", most_floors=4, least_speedup=10),
    "clusters": Case(
        "8 cohorts, two covariates, weights, 3,000 clusters",
        FULL,
        options=ADJUSTED,
        most_floors=4,
        least_speedup=10,
    ),
    "robust": Case(
        "The same, doubly robust",
        FULL,
        options=ADJUSTED | {"estimator": "doubly_robust"},
        most_floors=15,
        least_speedup=10,
    ),
    "short": Case(
        "8 periods, 7 cohorts, every event time",
        StaggeredDesign(range(2, 9), periods=8),
        options={"window": "all"},
        least_speedup=10,
    ),
    "sparse": Case("Random 64-bit ids, shuffled", ONE, "shuffled", "sparse", most_floors=6),
    "text": Case(
        "Text ids, by period, a tenth of the rows missing",
        replace(ONE, missing=0.1),
        "period",
        "text",
        most_floors=6,
    ),
    "monthly": Case(
        "200 months, 50 cohorts, 5% missing, window (-24, 24)",
        MONTHLY,
        options={"window": [-24, 24]},
        most_floors=6,
        fewer_units=10,
    ),
    "sections": Case(
        "Repeated cross-sections, 3,000 clusters",
        StaggeredDesign(EIGHT, clusters=3000),
        "period",
        "none",
        {"unit": None, "cluster": "cluster"},
        most_floors=3,
    ),
    "levels": Case(
        "`by=` with ten levels, against one fit as the floor",
        ONE,
        options={"by": "level"},
        most_floors=1.5,
        floor="one_study",
        columns={"level": label(10)},
    ),
    "many-levels": Case(
        "`by=` with 500 levels, one with an extra year, against one fit",
        ONE,
        options={"by": "level"},
        most_floors=15,
        floor="one_study",
        columns={"level": label(500)},
        only=(ONE.periods > TIME) | (pl.col("level") == 0),
    ),
    "outcomes": Case(
        "20 outcomes of 5 million rows, doubly robust, against one",
        FULL,
        options=ADJUSTED | {"estimator": "doubly_robust", "outcome": ["y", *OUTCOMES]},
        most_floors=8,
        fewer_units=4,
        floor="one_study",
        columns=OUTCOMES,
    ),
    "four": Case(
        "Four cohorts, two covariates, weights, 3,000 clusters",
        replace(FULL, cohorts=FOUR.cohorts),
        options=ADJUSTED,
        most_floors=4,
    ),
    "strata": matching(10_000, 10),
    "thin-strata": matching(300_000, 15),
    "later": design('`controls="later"`', {"controls": "later", "window": "all"}),
    "at-risk": design("`at_risk=`", {"at_risk": "risk"}, risk=(UNIT * 31 + TIME).hash() % 4 > 0),
    "percent": design('`scale="percent"`', {"scale": "percent"}, **POSITIVE),
    "growth": design('`trends="multiplicative"`', {"trends": "multiplicative"}, **POSITIVE),
    "triple": design("`eligible=`", {"eligible": "eligible"}, eligible=label(2)),
    "switching": design(
        "`switching=`",
        {"switching": "on", "first_treated": None, "controls": "not_yet"},
        on=(TIME - pl.col("first_treated")).is_between(0, 5).fill_null(False).cast(pl.Int64),
    ),
    "lazy": Case('`engine="lazy"`', ONE, options=LAZY, most_floors=40, most_gb=2.5),
    "lazy-full": Case(
        "The same, with 8 cohorts, covariates, weights, clusters and holes",
        replace(FULL, missing=0.1),
        options=ADJUSTED | LAZY,
    ),
    "steps": Case(
        "`long_differences`, `scores`, `covariance_surface`", ONE, most_floors=60, contender="steps"
    ),
    "steps-full": Case(
        "The same steps, with 8 cohorts, covariates, weights, clusters and holes",
        replace(FULL, missing=0.1),
        options=ADJUSTED,
        contender="steps",
    ),
}


def write(case, units, folder):
    """Write the panel as Parquet files in a new folder, never holding much of it in memory."""
    folder = Path(folder)
    folder.mkdir(parents=True)
    source = case.design.write_parquet(folder / "panel.parquet", units // case.fewer_units)
    if case.order == "unit" and case.ids == "consecutive" and not case.columns:
        return folder
    rows, unit = pl.scan_parquet(source), pl.col("unit")
    if case.ids == "text":
        rows = rows.with_columns("P" + unit.cast(pl.String).str.zfill(9))
    if case.ids == "sparse":
        rows = rows.with_columns(unit.hash())
    if case.ids == "none":
        rows = rows.drop("unit")
    rows = rows.with_columns(**case.columns)
    if case.only is not None:
        rows = rows.filter(case.only)
    if case.order == "unit":
        rows.sink_parquet(folder / "rows.parquet")
    elif case.order == "period":
        for time in range(1, case.design.periods + 1):
            rows.filter(time=time).sink_parquet(folder / f"{time:03}.parquet")
    elif case.order == "period only":
        for time in range(1, case.design.periods + 1):
            piece = rows.filter(time=time).collect().sample(fraction=1, shuffle=True, seed=time)
            piece.write_parquet(folder / f"{time:03}.parquet")
    else:
        parts = -(-units * case.design.periods // 25_000_000)
        for part in range(parts):
            piece = rows.filter(pl.struct("unit", "time").hash() % parts == part).collect()
            order = np.random.default_rng(part).permutation(piece.height)
            piece[order].write_parquet(folder / f"{part:03}.parquet")
    source.unlink()
    return folder

"""The estimator inside a polars pipeline, from scan_parquet to sink_parquet.

python examples/pipeline.py FOLDER
"""

import argparse
from pathlib import Path

import polars as pl

import fdid_polars as fd
from fdid_polars import lazy


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where the panel and the results go")
    folder = parser.parse_args().folder
    design = fd.simulate.StaggeredDesign(covariates=1, clusters=80, missing=0.05)
    panel = design.write_parquet(folder / "panel.parquet", units=2000)

    differences = lazy.long_differences(
        pl.scan_parquet(panel).filter(pl.col("time") >= 3),
        outcome=pl.col("y") * 100,
        unit="unit",
        time="time",
        first_treated="first_treated",
        keep=["x1", "cluster"],
        controls="not_yet",
        window=(-4, 4),
    )
    effects = lazy.event_effects(lazy.cohort_effects(differences, covariates="x1"))
    surface = lazy.covariance_surface(lazy.scores(differences, covariates="x1"), cluster="cluster")
    # Nothing is read until here. Run together, the two sinks can share their common steps.
    outputs = folder / "effects.parquet", folder / "covariance.parquet"
    pl.collect_all(
        [effects.sink_parquet(outputs[0], lazy=True), surface.sink_parquet(outputs[1], lazy=True)]
    )

    # Any later job can draw the bands from the two small files.
    df = pl.read_parquet(outputs[1])["df"][0]
    print(fd.EventStudy.from_tables(*outputs, df=df).honest(fd.trend_band(30, 30)))


if __name__ == "__main__":
    main()

"""A fit inside a polars pipeline: scan, filter, fit, sink, and a Vega-Lite spec for a report.

python examples/pipeline.py FOLDER
"""

import argparse
from pathlib import Path

import polars as pl

import fdid_polars as fd
from fdid_polars import lazy

COLUMNS = {"outcome": "y", "unit": "unit", "time": "time", "first_treated": "first_treated"}
DESIGN = {"controls": "not_yet", "window": (-4, 4)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where the panel and the results go")
    folder = parser.parse_args().folder
    design = fd.simulate.StaggeredDesign(covariates=1, clusters=80, missing=0.05)
    panel = design.write_parquet(folder / "panel.parquet", units=2000)
    rows = pl.scan_parquet(panel).filter(pl.col("time") >= 3).with_columns(pl.col("y") * 100)

    # The whole fit is one step. Nothing is read until the sink runs. With engine="lazy" it runs in
    # polars, through the same plans as the steps below; the default streams, and is faster.
    fit = lazy.event_study(
        rows, **COLUMNS, **DESIGN, covariates="x1", cluster="cluster", engine="lazy"
    )
    fit.sink_parquet(folder / "effects.parquet")

    # Its parts are steps too. Bands need this one: the covariance of all event times.
    (
        rows.fdid.long_differences(**COLUMNS, **DESIGN, keep=["x1", "cluster"])
        .fdid.scores(covariates="x1")
        .fdid.covariance_surface(cluster="cluster")
        .sink_parquet(folder / "covariance.parquet")
    )

    # Any later job can draw the bands from the two small files.
    study = fd.EventStudy.from_tables(folder / "effects.parquet", folder / "covariance.parquet")
    result = study.honest(fd.trend_band(30, 30))
    fd.save_chart(result.chart(), folder / "honest.vl.json")
    print(result)


if __name__ == "__main__":
    main()

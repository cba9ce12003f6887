"""Panels written as files and folders."""

import polars as pl

YEAR = pl.col("year")
WRITERS = {
    "parquet": pl.DataFrame.write_parquet,
    "arrow": pl.DataFrame.write_ipc,
    "csv": pl.DataFrame.write_csv,
    "json": pl.DataFrame.write_ndjson,
}


def write(table, path, kind=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    WRITERS[kind or path.suffix[1:]](table, path)
    return path


def hive(table, root, key="year", kind="parquet"):
    for (value,), part in table.group_by(key):
        text = "__HIVE_DEFAULT_PARTITION__" if value is None else value
        write(part.drop(key), root / f"{key}={text}" / f"part-0.{kind}")
    return root


def halves(panel):
    return panel.filter(YEAR < 2005), panel.filter(YEAR >= 2005)

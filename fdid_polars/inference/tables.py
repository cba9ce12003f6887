"""A study's numbers as tidy polars frames."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Floats
from fdid_polars.base.record import CovariateBalance, Means, Record, SampleCount
from fdid_polars.inference import few_clusters
from fdid_polars.inference.bands import time_column
from fdid_polars.inference.distributions import Student


def with_intervals(record: Record, estimate: Floats, error: Floats, alpha: float) -> pl.DataFrame:
    """For figures at each of the record's event times."""
    small = few_clusters.requested(record)
    times = record.event_time
    dfs = np.nan_to_num(small.df, nan=1).tolist() if small else [record.df] * len(times)
    reach = np.array([Student(df).critical(alpha / 2) for df in dfs]) * error
    p_values = [
        2 * Student(df).tail(abs(value) / spread) if spread > 0 else np.nan
        for value, spread, df in zip(estimate, error, dfs, strict=True)
    ]
    columns = {
        "event_time": time_column(times),
        "estimate": estimate,
        "std_error": error,
        "lower": estimate - reach,
        "upper": estimate + reach,
        "p_value": np.array(p_values),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def estimates(record: Record, alpha: float) -> pl.DataFrame:
    errors = np.sqrt(np.diag(record.covariance))
    return with_intervals(record, record.estimate, errors, alpha)


def with_calendar(table: pl.DataFrame, record: Record) -> pl.DataFrame:
    """For a table with one row for each event time."""
    if record.calendar is None:
        return table
    return table.with_columns(period=pl.Series(record.calendar))


def by_cohort(record: Record, alpha: float) -> pl.DataFrame:
    tables = []
    for cohort in record.cohorts:
        is_cell = pl.col("event_time") != record.reference
        cells: dict[str, Any] = {
            "share": cohort.share,
            "treated": cohort.treated,
            "controls": cohort.controls,
        }
        tables.append(
            estimates(cohort.record, alpha).select(
                pl.lit(pl.Series([cohort.period])).first().alias("cohort"),
                pl.all(),
                *(
                    pl.when(is_cell).then(pl.Series(values)).alias(name)
                    for name, values in cells.items()
                ),
            )
        )
    return pl.concat(tables, how="vertical_relaxed")


def covariate_paths(record: Record, alpha: float) -> pl.DataFrame:
    return pl.concat(
        with_intervals(record, path.estimate, path.std_error, alpha).select(
            pl.lit(path.name).alias("covariate"), pl.all()
        )
        for path in record.paths
    )


def means(record: Record, found: Means) -> pl.DataFrame:
    columns = {
        "event_time": time_column(record.event_time),
        "treated": found.treated,
        "counterfactual": found.counterfactual,
    }
    if found.treatment_change is not None:
        columns["treatment_change"] = found.treatment_change
    return with_calendar(pl.DataFrame(columns), record)


def balance(record: Record) -> pl.DataFrame:
    names = CovariateBalance._fields
    schema = {name: pl.String if name in names[:2] else pl.Float64 for name in names}
    return pl.DataFrame([tuple(row) for row in record.balance], schema=schema, orient="row")


def sample_totals(record: Record) -> pl.DataFrame:
    schema = dict(zip(SampleCount._fields, (pl.String, pl.String, pl.Int64, pl.Int64), strict=True))
    return pl.DataFrame([tuple(row) for row in record.sample], schema=schema, orient="row")


def sample(record: Record) -> pl.DataFrame:
    if not record.cohorts:
        return sample_totals(record)
    cells = (
        by_cohort(record, 0.05)
        .drop_nulls("treated")
        .select(
            "cohort",
            "event_time",
            "treated",
            "controls",
            status=pl.lit("cell"),
            units=pl.col("treated") + pl.col("controls"),
        )
    )
    return pl.concat([sample_totals(record), cells], how="diagonal")


def cell_ranges(record: Record) -> pl.DataFrame:
    """The fewest and the most units in any cell of each cohort."""
    extremes = [
        extreme.alias(f"{side}_{name}")
        for side in ("treated", "controls")
        for name, extreme in (("fewest", pl.col(side).min()), ("most", pl.col(side).max()))
    ]
    return by_cohort(record, 0.05).group_by("cohort", maintain_order=True).agg(extremes)

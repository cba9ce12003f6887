"""Which runner a source and the options call for."""

from __future__ import annotations

import sys
from typing import Any

from fdid_polars.base.errors import ArgumentError
from fdid_polars.io.source import ReadOptions, open_source
from fdid_polars.run.by_expressions import LazyRunner
from fdid_polars.run.local import LocalRunner
from fdid_polars.run.remote import RemoteRunner
from fdid_polars.run.runner import Runner
from fdid_polars.spec.options import Options


def runner_for(data: Any, client: Any, options: Options) -> Runner:
    spark = sys.modules.get("pyspark.sql")
    on_spark = spark is not None and isinstance(data, spark.DataFrame)
    if not on_spark and client is None:
        source = open_source(data, options.roles, ReadOptions(options.encoding, options.sheet))
        return (LazyRunner if options.engine == "lazy" else LocalRunner)(source, options)
    if options.engine == "lazy":
        raise ArgumentError(
            "engine='lazy' runs on one machine; leave engine= out on Dask or Spark."
        )
    if not on_spark:
        from fdid_polars.run.on_dask import DaskMachines

        return RemoteRunner(DaskMachines(client, data, options), options)
    if client is not None:
        raise ArgumentError("A Spark DataFrame runs on its own session; leave client= out.")
    from fdid_polars.run.on_spark import SparkMachines

    return RemoteRunner(SparkMachines(data, options), options)

"""Which runner a source and the options call for."""

from __future__ import annotations

import sys
from typing import Any

from fdid_polars.base.errors import ArgumentError
from fdid_polars.io.origin import Origin
from fdid_polars.io.source import ReadOptions, open_source
from fdid_polars.run.local import LocalRunner
from fdid_polars.run.remote import RemoteRunner
from fdid_polars.run.runner import Runner
from fdid_polars.spec.options import Options


def open_panel(data: Any, client: Any, options: Options) -> tuple[Runner, Origin]:
    """The runner, and what its source was when it was listed."""
    spark = sys.modules.get("pyspark.sql")
    on_spark = spark is not None and isinstance(data, spark.DataFrame)
    if options.engine == "lazy" and (on_spark or client is not None):
        raise ArgumentError(
            "engine='lazy' runs on one machine; leave engine= out on Dask or Spark."
        )
    if on_spark:
        if client is not None:
            raise ArgumentError("A Spark DataFrame runs on its own session; leave client= out.")
        from fdid_polars.run.on_spark import SparkMachines

        return RemoteRunner(SparkMachines(data, options), options), Origin.of_table(data)
    reading = ReadOptions(
        encoding=options.encoding,
        sheet=options.sheet,
        storage=options.storage_options,
        spill_dir=options.spill_dir,
        on_workers=client is not None,
    )
    if client is None:
        source = open_source(data, options.roles, reading)
        return LocalRunner(source, options), source.origin
    from fdid_polars.run.on_dask import DaskMachines, check_arguments

    check_arguments(client, data)
    source = open_source(data, options.roles, reading)
    return RemoteRunner(DaskMachines(client, source, options), options), source.origin

"""Other libraries' tables. Only the columns used are converted, so the others may be anything."""

from __future__ import annotations

import os
import re
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import polars as pl

from fdid_polars.base.errors import ArgumentError, PanelError
from fdid_polars.io.headers import by_position, column_positions
from fdid_polars.io.origin import Origin
from fdid_polars.io.reading import (
    DATA,
    Chunks,
    collect,
    inner_batches,
    is_fed_by_python,
    reading,
    scan_chunks,
)
from fdid_polars.io.streams import CountedStream
from fdid_polars.io.trees import Disk, Stamp

_BATCH_ROWS = 1 << 17
_COVARIATE = re.compile(r"x\d+")
_DUCKDB_TURN = threading.RLock()
"""Fits of relations take turns, since nothing tells which of them share a connection."""


def open_table(data: Any, roles: Mapping[str, str]) -> tuple[pl.LazyFrame, Origin]:
    origin = Origin.of_table(data)
    if isinstance(data, pl.LazyFrame | pl.DataFrame):
        header = data.collect_schema().names()
        frame = by_position(data.lazy(), column_positions(header, roles, DATA))
        if isinstance(data, pl.DataFrame) or not is_fed_by_python(frame):
            return frame, origin
        schema, stream = frame.collect_schema(), _stream_plan(frame)
    elif _is_a(data, "duckdb", "DuckDBPyRelation"):
        schema, stream = _stream_duckdb(data, roles)
    elif _is_a(data, "pyarrow.dataset", "Dataset"):
        return _scan_dataset(data, roles), replace(origin, stamps=_dataset_stamps(data))
    elif _is_a(data, "pandas", "DataFrame"):
        return _from_pandas(data, roles).lazy(), origin
    elif hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__"):
        return _from_arrow(data, roles).lazy(), origin
    else:
        raise ArgumentError(
            f"Cannot read a panel from a {type(data).__name__}; pass a polars, pandas, Arrow, "
            "DuckDB or Spark table, a path or a glob."
        )
    return scan_chunks(stream.read, schema), replace(origin, stream=stream)


def rereadable(data: Any) -> Any:
    """The same table. An Arrow stream, which can be read only once, is taken into memory."""
    is_table = hasattr(data, "columns")
    if is_table or not hasattr(data, "__arrow_c_stream__"):
        return data
    import pyarrow as pa

    with reading(DATA, pa.ArrowException):
        return pa.RecordBatchReader.from_stream(data).read_all()


def _is_a(data: Any, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(data, getattr(sys.modules[module], name))


def _from_pandas(data: Any, roles: Mapping[str, str]) -> pl.DataFrame:
    levels = [name for name in data.index.names if name is not None and name not in data.columns]
    header, width = [str(name) for name in [*data.columns, *levels]], len(data.columns)
    columns = {}
    for role, position in column_positions(header, roles, DATA).items():
        if position < width:
            column = data.iloc[:, position]
        else:
            column = data.index.get_level_values(levels[position - width]).to_series()
        columns[role] = _from_series(column)
        are_codes = column.dtype == "category" and columns[role].dtype.is_numeric()
        if are_codes and _COVARIATE.fullmatch(role):
            columns[role] = (
                columns[role].cast(pl.String).str.strip_suffix(".0").cast(pl.Categorical)
            )
    return pl.DataFrame(columns)


def _from_series(column: Any) -> pl.Series:
    pandas = sys.modules["pandas"]
    kind_of = pandas.api.types.infer_dtype
    if column.dtype == "category" and kind_of(column.cat.categories) != "string":
        column = column.astype(object).infer_objects()
    if str(column.dtype).startswith("period"):
        column = column.dt.to_timestamp()
    # Arrow would read a 0 among dates as 1970.
    if kind_of(column) not in ("mixed", "mixed-integer", "period", "interval"):
        with suppress(TypeError, ValueError, OverflowError):
            return pl.Series(pl.from_pandas(column))
    return pl.Series(pl.from_pandas(column.astype(object).astype("string")))


def _from_arrow(data: Any, roles: Mapping[str, str]) -> pl.DataFrame:
    """Held in memory, because a stream can be read once, and some designs read twice."""
    import pyarrow as pa

    with reading(DATA, pa.ArrowException):
        source = data if hasattr(data, "__arrow_c_stream__") else pa.record_batch(data)
        with pa.RecordBatchReader.from_stream(source) as stream:
            positions = column_positions(stream.schema.names, roles, DATA)
            empty = stream.schema.empty_table().select(list(positions.values()))
            _schema(empty, roles)
            used = [batch.select(list(positions.values())) for batch in stream]
        return _frame(pa.Table.from_batches(used, empty.schema), roles)


def _stream_plan(frame: pl.LazyFrame) -> CountedStream:
    def count() -> int | None:
        """A scan of an Arrow stream has no rows the second time, and so cannot say."""
        return int(collect(frame.select(pl.len())).item()) or None

    return CountedStream(lambda names: inner_batches(frame.select(names), _BATCH_ROWS), count)


def _stream_duckdb(relation: Any, roles: Mapping[str, str]) -> tuple[pl.Schema, CountedStream]:
    positions = column_positions(relation.columns, roles, DATA)
    failure = sys.modules["duckdb"].Error

    def project(names: Iterable[str]) -> Any:
        # Arrow would turn DuckDB's widest integers into floats, which merges ids.
        wide = {place for place, kind in enumerate(relation.types) if "HUGEINT" in str(kind)}
        casts = {role: "::DECIMAL(38, 0)" * (place in wide) for role, place in positions.items()}
        return relation.project(
            ", ".join(f'#{positions[role] + 1}{casts[role]} AS "{role}"' for role in names)
        )

    def read(names: list[str]) -> Chunks:
        with reading(DATA, failure), closing(project(names).to_arrow_reader(_BATCH_ROWS)) as rows:
            yield from (_frame(batch, names) for batch in rows)

    def count() -> int:
        with reading(DATA, failure):
            return sum(rows for (rows,) in relation.aggregate("count(*)").fetchall())

    with reading(DATA, failure), _DUCKDB_TURN:
        empty = project(roles).limit(0).to_arrow_table()
    return _schema(empty, roles), CountedStream(read, count, _DUCKDB_TURN)


def _scan_dataset(dataset: Any, roles: Mapping[str, str]) -> pl.LazyFrame:
    import pyarrow as pa

    positions = column_positions(dataset.schema.names, roles, DATA)
    field: Callable[[str], Any] = sys.modules["pyarrow.dataset"].field

    def read(names: list[str]) -> Chunks:
        columns = {role: field(dataset.schema.names[positions[role]]) for role in names}
        with reading(DATA, pa.ArrowException):
            rows = dataset.to_batches(columns=columns, batch_readahead=2, fragment_readahead=1)
            yield from (_frame(batch, names) for batch in rows)

    empty = dataset.schema.empty_table().select(list(positions.values()))
    return scan_chunks(read, _schema(empty, roles))


def _dataset_stamps(dataset: Any) -> dict[str, Stamp | None]:
    """Of its files, if they are on disk."""
    on_disk = _is_a(getattr(dataset, "filesystem", None), "pyarrow.fs", "LocalFileSystem")
    files = [os.path.abspath(path) for path in dataset.files] if on_disk else []
    return {path: Disk().stamp(path) for path in files}


def _frame(table: Any, roles: Iterable[str]) -> pl.DataFrame:
    return pl.DataFrame(table.rename_columns(list(roles)))


def _schema(empty: Any, roles: Mapping[str, str]) -> pl.Schema:
    for field, name in zip(empty.schema, roles.values(), strict=True):
        if "interval" in str(field.type):
            raise PanelError(f"Column {name!r} has type {field.type}; cast it to a number.")
    return _frame(empty, roles).schema

"""One type for each column, settled once over all files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import polars as pl

from fdid_polars.base.errors import PanelError, missing_column
from fdid_polars.io.files import OpenFile
from fdid_polars.io.reading import collect

_LABELS = ("unit", "cluster", "by")
_COMPARED_EXACTLY = (*_LABELS, "time", "adoption", "dose")


def common_schema(files: Sequence[OpenFile], roles: Mapping[str, str]) -> pl.Schema:
    return pl.Schema({role: _common_type(files, role, name) for role, name in roles.items()})


def conform(file: OpenFile, schema: pl.Schema) -> pl.LazyFrame:
    if file.schema == schema:
        return file.frame
    columns = {role: _cast(role, file.schema.get(role), dtype) for role, dtype in schema.items()}
    return file.frame.with_columns(**columns).select(schema.names())


def _common_type(files: Sequence[OpenFile], role: str, name: str) -> pl.DataType:
    having = [file for file in files if role in file.schema]
    if not having:
        raise missing_column(name, files[0].header, files[0].path)
    if len({file.schema[role] for file in having}) == 1:
        return having[0].schema[role]
    typed = [file for file in having if not file.untyped and file.schema[role] != pl.Null]
    if len({_kind(file.schema[role]) for file in typed}) > 1:
        typed = [file for file in typed if _has_values(file, role)]
    by_kind = {_kind(file.schema[role]): file for file in reversed(typed)}
    if len(by_kind) > 1:
        one, other = sorted(by_kind.values(), key=lambda file: file.path)[:2]
        raise _clash(name, role, one, other, "so equal values could differ")
    if any(file.untyped for file in having):
        return pl.String()
    dtypes = list(dict.fromkeys(file.schema[role] for file in typed)) or [pl.Null()]
    if len(dtypes) == 1:
        return dtypes[0]
    if "text" in by_kind:
        return pl.String() if pl.String in dtypes else pl.Categorical()
    if isinstance(dtypes[0], pl.Date | pl.Datetime):
        return pl.Datetime("us", getattr(dtypes[0], "time_zone", None))
    if "number" not in by_kind:
        other = next(file for file in typed if file.schema[role] != dtypes[0])
        raise _clash(name, role, typed[0], other, "which cannot be joined")
    return _common_number(typed, role, name)


def _common_number(files: Sequence[OpenFile], role: str, name: str) -> pl.DataType:
    floats = [file for file in files if file.schema[role].is_float()]
    exact = [file for file in files if not file.schema[role].is_float()]
    if floats and role in _LABELS:
        for file in exact:
            largest = pl.col(role).cast(pl.Float64).abs().max()
            if (collect(file.frame.select(largest)).item() or 0) >= 2**53:
                if filled := [one for one in floats if _has_values(one, role)]:
                    raise _clash(name, role, file, filled[0], "and floats round such long ids")
                floats = []
    if floats:
        return pl.Float64()
    dtypes = {pl.Int8 if file.schema[role] == pl.Boolean else file.schema[role] for file in exact}
    empty = [pl.DataFrame(schema={role: dtype}) for dtype in dtypes]
    return pl.concat(empty, how="vertical_relaxed").schema[role]


def _kind(dtype: pl.DataType) -> str:
    if dtype.is_numeric() or dtype == pl.Boolean:
        return "number"
    if dtype in (pl.String, pl.Categorical, pl.Enum):
        return "text"
    if dtype in (pl.Date, pl.Datetime):
        return "date" if getattr(dtype, "time_zone", None) is None else "instant"
    return str(dtype.base_type())


def _has_values(file: OpenFile, role: str) -> bool:
    column, dtype = pl.col(role), file.schema[role]
    present = column.is_not_nan() if dtype.is_float() else column.is_not_null()
    present = column != "" if dtype == pl.String else present
    return bool(collect(file.frame.select(present.any())).item())


def _clash(name: str, role: str, one: OpenFile, other: OpenFile, harm: str) -> PanelError:
    return PanelError(
        f"Column {name!r} is {one.schema[role]} in {one.path} but {other.schema[role]} in "
        f"{other.path}, {harm}. Write it the same way in every file."
    )


def _cast(role: str, own: pl.DataType | None, dtype: pl.DataType) -> pl.Expr:
    column = pl.col(role)
    if own == dtype:
        return column
    if own is None or own == pl.Null:
        return pl.lit(None, dtype)
    if dtype == pl.String and own.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if dtype == pl.String and not own.is_nested():
        return column.cast(pl.String)
    if _kind(own) != _kind(dtype) or (own.is_float() and not dtype.is_float()):
        return pl.lit(None, dtype)  # It holds no value.
    if own == pl.Float32 and role in _COMPARED_EXACTLY:
        return column.cast(pl.String).cast(dtype)  # So that 2011.1 is 2011.1 in both widths.
    if isinstance(dtype, pl.Datetime) and dtype.time_zone is not None:
        return column.dt.convert_time_zone(dtype.time_zone).cast(dtype)
    return column.cast(pl.String).cast(dtype) if _kind(own) == "text" else column.cast(dtype)

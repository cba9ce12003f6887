"""The whole fit as a LazyFrame, and the ``frame.fdid`` namespace."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import polars as pl

from fdid_polars import lazy
from fdid_polars.api.fitting import all_notices, fit_all
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.notices import emit
from fdid_polars.inference.distributions import check_alpha
from fdid_polars.lazy.expressions import expr
from fdid_polars.spec.options import Options

_NUMBERS = dict.fromkeys(("estimate", "std_error", "lower", "upper", "p_value"), pl.Float64)


def event_study(
    frame: pl.LazyFrame | pl.DataFrame,
    *,
    outcome: str | Sequence[str],
    unit: str | None,
    time: str,
    alpha: float = 0.05,
    **arguments: Any,
) -> pl.LazyFrame:
    """``fdid_polars.event_study(frame, ...).tidy(alpha)``, run when the result is collected.

    Arguments are checked at once; errors and warnings about the data come on collecting. The
    columns follow from the arguments alone: ``period`` is there with ``start``, and a list of
    outcomes or ``by`` adds a column in front.

    >>> panel = pl.LazyFrame(
    ...     [(i, t, i + t + (i % 2) * (t == 3) * i / 20, 3 * (i % 2)) for i in range(40)
    ...      for t in (2, 3)],
    ...     schema=["id", "year", "y", "start"], orient="row",
    ... )
    >>> plan = event_study(panel, outcome="y", unit="id", time="year", first_treated="start")
    >>> plan.select(pl.col("estimate").round(6)).collect()["estimate"].to_list()
    [0.0, 1.0]
    """
    if not isinstance(frame, pl.LazyFrame | pl.DataFrame):
        raise ArgumentError(
            f"lazy.event_study takes a polars frame, not {type(frame).__name__}; use "
            "pl.scan_parquet() or the like, or fdid_polars.event_study."
        )
    check_alpha(alpha)
    given: dict[str, Any] = {"outcome": outcome, "unit": unit, "time": time, **arguments}
    options = Options(**given)
    columns: dict[str, Any] = {
        "event_time": pl.Float64 if options.spacing == "calendar" else pl.Int64,
        **_NUMBERS,
        **({"period": pl.String} if options.one_date else {}),
    }
    outcomes: dict[str, Any] = {} if isinstance(outcome, str) else {"outcome": pl.String}
    if options.by in (*columns, *outcomes):
        raise ArgumentError(f"by={options.by!r} is also a column of the result; rename it.")

    def schema() -> pl.Schema:
        levels = frame.lazy().select([] if options.by is None else expr(options.by))
        return pl.Schema({**outcomes, **levels.collect_schema(), **columns})

    def fit() -> pl.DataFrame:
        studies = fit_all(frame, None, options)
        emit(all_notices(studies, options))
        tables = (
            study.tidy(alpha).with_columns(
                *(pl.lit(name).alias(column) for column in outcomes),
                *([] if options.by is None else [pl.lit(level).alias(options.by)]),
            )
            for name, levels in studies.items()
            for level, study in levels.items()
        )
        wanted = schema()
        return pl.concat(
            table.select(expr(name).cast(dtype) for name, dtype in wanted.items())
            for table in tables
        )

    return pl.defer(fit, schema=schema)


@pl.api.register_dataframe_namespace("fdid")
@pl.api.register_lazyframe_namespace("fdid")
class _Namespace:
    """``frame.fdid.step(...)`` is ``fdid_polars.lazy.step(frame.lazy(), ...)``."""

    def __init__(self, frame: pl.LazyFrame | pl.DataFrame) -> None:
        self._frame = frame

    def __dir__(self) -> list[str]:
        return [name for name in lazy.__all__ if name != "demean_two_way"]  # That takes no frame.

    def __getattr__(self, name: str) -> Any:
        if name not in dir(self):
            raise AttributeError(f"frame.fdid has no {name!r}; it has {', '.join(dir(self))}.")
        return partial(getattr(lazy, name), self._frame.lazy())


lazy.event_study = event_study

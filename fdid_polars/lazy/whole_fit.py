"""The whole fit as a LazyFrame."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import polars as pl
from polars.io.plugins import register_io_source

from fdid_polars.api.fitting import all_notices, fit_all
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.notices import Notice, emit
from fdid_polars.inference.distributions import check_alpha
from fdid_polars.plans.expressions import expr
from fdid_polars.spec.options import Options

_NUMBERS = dict.fromkeys(("estimate", "std_error", "lower", "upper", "p_value"), pl.Float64)
_NOTICES = pl.List(pl.Struct({"code": pl.String, "text": pl.String}))


def event_study(
    frame: pl.LazyFrame | pl.DataFrame,
    *,
    outcome: str | Sequence[str],
    unit: str | None,
    time: str,
    alpha: float = 0.05,
    notices: bool = False,
    **arguments: Any,
) -> pl.LazyFrame:
    """The whole fit as one step of a query, run when the result is collected.

    It gives ``fdid_polars.event_study(frame, ...).tidy(alpha)``, and takes the same options.

    Arguments are checked at once; errors and warnings about the data come on collecting. The
    columns follow from the arguments alone: ``period`` is there with ``start``, and a list of
    outcomes or ``by`` adds a column in front. A query that uses the plan twice fits once, and
    each ``collect`` fits anew.

    Parameters
    ----------
    frame : LazyFrame or DataFrame
        The panel.
    outcome, unit, time, **arguments
        As for ``fdid_polars.event_study``.
    alpha : float
        One less the level of the intervals.
    notices : bool
        Add a last column, ``notices``: the study's, as a list of structs of ``code`` and ``text``.

    Returns
    -------
    LazyFrame
        A row for each study and event time.

    Examples
    --------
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
    if arguments.get("storage_options"):
        raise ArgumentError(
            "lazy.event_study opens no file; give storage_options= to the frame's own scan."
        )
    check_alpha(alpha)
    given: dict[str, Any] = {"outcome": outcome, "unit": unit, "time": time, **arguments}
    options = Options(**given)
    columns: dict[str, Any] = {
        "event_time": pl.Float64 if options.spacing == "calendar" else pl.Int64,
        **_NUMBERS,
        **({"period": pl.String} if options.one_date else {}),
        **({"notices": _NOTICES} if notices else {}),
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
                *([_notices_column(study.notices)] if notices else []),
            )
            for name, levels in studies.items()
            for level, study in levels.items()
        )
        wanted = schema()
        return pl.concat(
            table.select(expr(name).cast(dtype) for name, dtype in wanted.items())
            for table in tables
        )

    return _once_per_query(fit, schema)


def _notices_column(notices: Sequence[Notice]) -> pl.Expr:
    rows = [{"code": notice.code, "text": notice.text} for notice in notices]
    return pl.lit(pl.Series("notices", [rows], dtype=_NOTICES)).first()


def _once_per_query(
    compute: Callable[[], pl.DataFrame], schema: Callable[[], pl.Schema]
) -> pl.LazyFrame:
    """Like ``pl.defer``, which would run again at each use.

    Polars shares a source only if it is marked as pure, and if no filter is pushed into it.
    """
    source = register_io_source(lambda *_: iter([compute()]), schema=schema, is_pure=True)
    return source.map_batches(
        lambda table: table,
        predicate_pushdown=False,
        projection_pushdown=False,
        slice_pushdown=False,
    ).cache()

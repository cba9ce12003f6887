"""Long rows, as the design's rules of treatment read them."""

from __future__ import annotations

import polars as pl

_PERIOD = pl.col("period")


class Histories:
    """``History`` as expressions. Each result for a unit is added to its ``rows`` as a column."""

    def __init__(self, rows: pl.DataFrame, periods: int) -> None:
        self.rows, self._periods = rows, periods
        self._results: list[str] = []

    def __getitem__(self, name: str) -> pl.Expr:
        return pl.col(name)

    def is_missing(self, name: str) -> pl.Expr:
        return pl.col(name).is_null()

    @property
    def period(self) -> pl.Expr:
        return _PERIOD

    def first(self, test: pl.Expr) -> pl.Expr:
        return self._for_each_unit(pl.when(test).then(_PERIOD).min().fill_null(self._periods))

    def last(self, test: pl.Expr) -> pl.Expr:
        return self._for_each_unit(pl.when(test).then(_PERIOD).max().fill_null(-1))

    def first_value(self, name: str) -> pl.Expr:
        return self._for_each_unit(
            pl.col(name).min_by(pl.when(pl.col(name).is_not_null()).then(_PERIOD))
        )

    def by_unit(self) -> pl.DataFrame:
        """``unit``, and every result so far."""
        return self.rows.select("unit", *self._results).unique("unit")

    def _for_each_unit(self, result: pl.Expr) -> pl.Expr:
        self._results.append(name := f"history {len(self._results)}")
        self.rows = self.rows.with_columns(result.over("unit").alias(name))
        return pl.col(name)

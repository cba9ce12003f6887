"""How the source's rows become the rows of a pass, and the reasons to read them another way."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from fdid_polars.io.columns import Columns
from fdid_polars.io.labels import looks_untidy
from fdid_polars.io.periods import Periods

CONSTANT_ROLES = ("by", "adoption", "dose", "cluster", "eligible")
"""They must not change within a unit."""
FLAG_ROLES = ("treated", "at_risk", "eligible")
"""They hold 0 or 1."""
_LEVEL_OF_ID = r" \(in .*\)$"


class ReadAgain(Exception):
    """The rows turned out to need another ``Reading``."""


class UntidyLabels(ReadAgain):
    """Labels must be inspected before they are used."""


class SharedIds(ReadAgain):
    """An id occurs in several levels of ``by``."""


class LevelsDiffer(ReadAgain):
    """There are many levels of ``by``, and some seem to lack a period."""


@dataclass(frozen=True, eq=False)
class Reading:
    columns: Columns
    labels_inspected: bool = False
    ids_by_level: bool = False
    only: pl.Expr | None = None
    one_level: bool = False
    """Whether ``only`` keeps a single level of ``by``."""

    def rows(self, source: pl.LazyFrame) -> pl.LazyFrame:
        rows = self.columns.rows(source)
        if self.only is not None:
            rows = rows.filter(self.only)
        if not self.ids_by_level:
            return rows
        level = pl.col("by").cast(pl.String).fill_null("")
        return rows.with_columns(unit=pl.format("{} (in {})", "unit", level))

    @property
    def baseline_roles(self) -> list[str]:
        """Those that are read when ``baseline`` says."""
        roles = (*self.columns.options.covariate_roles, "weight", "stratum")
        return [role for role in roles if role in self.columns.casts]

    @property
    def roles_by_period(self) -> list[str]:
        """Those of which a unit keeps a value for every period."""
        options = self.columns.options
        dated = self.baseline_roles if options.follows_cohort else []
        roles = [*options.outcome_roles, "treated", "switching", "at_risk", *dated]
        return [role for role in roles if role in self.columns.casts]

    def baseline_period(self, periods: Periods) -> int | None:
        """The one that ``baseline`` names, if it names one."""
        baseline = self.columns.baseline
        return None if baseline is None else int(abs(periods.keys - baseline).argmin())

    def own_ids(self, ids: pl.Series) -> pl.Series:
        """Ids as the source has them, so that a unit is the same draw in every level."""
        return ids.str.replace(_LEVEL_OF_ID, "") if self.ids_by_level else ids

    def check_labels(self, distinct: pl.Series) -> None:
        if not self.labels_inspected and looks_untidy(distinct):
            raise UntidyLabels

    @property
    def may_share_ids(self) -> bool:
        """Whether two rows for one unit and period may belong to two levels of ``by``."""
        return self.columns.options.by is not None and not self.ids_by_level and not self.one_level

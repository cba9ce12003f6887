"""Which of the cells enter the estimate."""

from __future__ import annotations

import polars as pl

from fdid_polars.spec.values import Window

_ARM, _OFFSET = pl.col("arm"), pl.col("offset")


def outside_data(window: Window) -> pl.Expr:
    """On the table of cells: whether the window reaches past every cohort's event times."""
    if isinstance(window, str):
        return pl.lit(False)
    return (pl.col("earliest") > window[0]) | (pl.col("latest") < window[1])


def has_comparison(fewest: int = 1) -> pl.Expr:
    """From a cell's numbers of ``treated`` and ``controls``. A dose that ``varies`` needs none."""
    treated, controls = pl.col("treated"), pl.col("controls")
    among_treated = pl.col("varies") & (treated > 1) & (controls == 0)
    return (treated >= fewest) & ((controls >= fewest) | among_treated) & ~pl.col("is_reference")


def apply_window(cells: pl.LazyFrame, window: Window) -> pl.LazyFrame:
    """Add ``used``, and the steps to it, to cells that say whether they are ``filled``.

    An arm ``counts`` if it has a filled cell (after treatment, unless the window is "all"). It is
    ``kept`` if it also covers the event times that are ``wanted``.
    """
    filled, counts, wanted = pl.col("filled"), pl.col("counts"), pl.col("wanted")
    telling = filled if window == "all" else filled & (_OFFSET >= 0)
    seen = filled.any().over("offset")
    if window == "common":
        seen = (filled & counts).sum().over("offset") == _ARM.filter(counts).n_unique()
    covers = (filled & wanted).sum().over("arm") == _OFFSET.filter(wanted).n_unique()
    return (
        cells.with_columns(counts=telling.any().over("arm"))
        .with_columns(wanted=seen)
        .with_columns(kept=counts if window == "all" else counts & covers)
        .with_columns(used=filled & pl.col("kept") & wanted)
    )

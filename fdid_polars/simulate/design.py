"""What every design can do: draw its panel whole, in pieces, or into a file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Array, Ints
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.files import PathLike, Saved, is_url, located, replacing

CHUNK_ROWS = 1 << 20
ROW_GROUP = 1 << 17


class Design(ABC):
    periods: int

    def panel(self, units: int, seed: int = 0) -> pl.DataFrame:
        """Draw the whole panel in memory.

        Parameters
        ----------
        units : int
            How many units to draw.
        seed : int, default 0
            The same seed gives the same panel.

        Returns
        -------
        polars.DataFrame
            A long panel, sorted by unit and then by time.
        """
        return pl.concat(self.chunks(units, seed))

    def chunks(self, units: int, seed: int = 0) -> Iterator[pl.DataFrame]:
        """Draw the same panel as ``panel``, one piece at a time.

        Parameters
        ----------
        units : int
            How many units to draw.
        seed : int, default 0
            The same seed gives the same panel.

        Yields
        ------
        polars.DataFrame
            Whole units, about a million rows at a time.
        """
        if units < 1:
            raise ArgumentError(f"units={units!r} must be at least 1.")
        step = max(CHUNK_ROWS // self.periods, 1)
        for place, first in enumerate(range(0, units, step)):
            ids = np.arange(first, min(first + step, units))
            yield self._draw(ids, np.random.default_rng([seed, place]), seed)

    def write_parquet(self, path: PathLike, units: int, seed: int = 0) -> Saved:
        """Write the same panel as ``panel`` piece by piece, so that any size fits in memory.

        Parameters
        ----------
        path : str or path
            The Parquet file. One that exists is replaced.
        units : int
            How many units to draw.
        seed : int, default 0
            The same seed gives the same panel.

        Returns
        -------
        pathlib.Path or str
            The file, or its URL.
        """
        chunks = self.chunks(units, seed)
        first = next(chunks)
        with parquet_writer(path, first) as write:
            for chunk in chain([first], chunks):
                write(chunk)
        return saved(path)

    @abstractmethod
    def _draw(self, ids: Ints, generator: np.random.Generator, seed: int) -> pl.DataFrame: ...


@contextmanager
def parquet_writer(path: PathLike, like: pl.DataFrame) -> Iterator[Callable[[pl.DataFrame], None]]:
    """A function that appends rows to a file, which appears only once it is whole."""
    from pyarrow import parquet

    repetitive = [like.columns[1], *like.select(pl.col(pl.String)).columns]
    settings = {"compression": "zstd", "use_dictionary": repetitive}
    with (
        replacing(path) as file,
        parquet.ParquetWriter(file, like.clear().to_arrow().schema, **settings) as writer,
    ):
        yield lambda rows: writer.write_table(rows.to_arrow(), row_group_size=ROW_GROUP)


def saved(path: PathLike) -> Saved:
    place = located(path).path
    return place if is_url(place) else Path(place)


def long_panel(ids: Ints, time: Array, outcome: Array, facts: Mapping[str, Any]) -> pl.DataFrame:
    """From an outcome by unit and time, and facts by unit."""
    columns = {
        "unit": np.repeat(ids, len(time)),
        "time": np.tile(time, len(ids)),
        "y": outcome.ravel(),
    }
    return pl.DataFrame(
        columns | {name: np.repeat(values, len(time)) for name, values in facts.items()}
    )

"""``frame.fdid``: the steps of ``fdid_polars.lazy`` as methods of polars' frames."""

from __future__ import annotations

from functools import partial
from importlib import import_module
from typing import Any

import polars as pl


@pl.api.register_dataframe_namespace("fdid")
@pl.api.register_lazyframe_namespace("fdid")
class _Namespace:
    """``frame.fdid.step(...)`` is ``fdid_polars.lazy.step(frame.lazy(), ...)``."""

    def __init__(self, frame: pl.LazyFrame | pl.DataFrame) -> None:
        self._frame = frame
        self._steps = import_module("fdid_polars.lazy")  # Only now, so that importing stays quick.

    def __dir__(self) -> list[str]:
        return [
            name for name in self._steps.__all__ if name != "demean_two_way"
        ]  # It takes no frame.

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in dir(self):
            raise AttributeError(f"frame.fdid has no {name!r}; it has {', '.join(dir(self))}.")
        return partial(getattr(self._steps, name), self._frame.lazy())

"""Single options, checked and put in one form. Each function accepts its own result."""

from __future__ import annotations

import codecs
import math
import os
import re
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.phrases import argument

Window = Literal["common", "all"] | tuple[float, float]
Gap = tuple[int, int | None]
_FURTHEST = 10_000
"""In periods. Tables are sized by the reference and the control gap."""
_SIZE = re.compile(r"(\d+(?:\.\d+)?)\s*([kmgt])(i?)b?")


def distinct(values: Any) -> tuple[Any, ...]:
    """None, one value or several as a tuple without repeats."""
    if values is None:
        return ()
    if isinstance(values, str) or not isinstance(values, Iterable):
        return (values,)
    return tuple(dict.fromkeys(values))


def window(value: Any) -> Window:
    if isinstance(value, str) and value in ("common", "all"):
        return "common" if value == "common" else "all"
    ends: list[Any] = list(value) if isinstance(value, Iterable) else []
    if len(ends) != 2 or not all(isinstance(end, Real) and math.isfinite(end) for end in ends):
        raise ArgumentError(
            f"{argument('window', value)} is not known; choose 'common', 'all' or two event "
            "times, (lo, hi)."
        )
    if not ends[0] <= -1 < 0 <= ends[1]:
        raise ArgumentError(
            f"{argument('window', tuple(ends))} must reach from before treatment to after it: "
            "lo <= -1, hi >= 0."
        )
    return float(ends[0]), float(ends[1])


def reference(value: Any) -> int:
    number: Any = value
    if not (isinstance(value, Real) and -_FURTHEST <= number <= -1 and float(value).is_integer()):
        raise ArgumentError(
            f"{argument('reference', value)} must be a period before treatment, counted from "
            f"adoption: -1, -2 and so on, down to -{_FURTHEST:,}."
        )
    return int(number)


def control_gap(value: Any) -> Gap | None:
    if value is None:
        return None
    ends: list[Any] = list(value) if isinstance(value, Iterable) else []
    if len(ends) == 2 and ends[1] == math.inf:
        ends[1] = None
    if len(ends) == 2 and _is_count(ends[0]) and ends[0] <= _FURTHEST:
        shortest, longest = ends
        if longest is None or (_is_count(longest) and shortest <= longest <= _FURTHEST):
            return int(shortest), None if longest is None else int(longest)
    raise ArgumentError(
        f"{argument('control_gap', value)} must be two whole numbers of periods, (lo, hi), with "
        f"1 <= lo <= hi <= {_FURTHEST:,}. For no end, give None or inf as hi."
    )


def min_cell(value: Any) -> int | None:
    if value is not None and not _is_count(value):
        raise ArgumentError(f"{argument('min_cell', value)} must be a positive whole number.")
    return None if value is None else int(value)


def _is_count(value: Any) -> bool:
    number: Any = value
    return isinstance(value, Real) and number >= 1 and float(value).is_integer()


def encoding(value: str | None) -> str | None:
    try:
        codecs.lookup(value or "utf-8")
    except LookupError:
        raise ArgumentError(
            f"{argument('encoding', value)} is not known; try 'utf-8', 'cp1252' or 'utf-16'."
        ) from None
    return value


def memory_limit(size: Any) -> int:
    text = str(size).strip().lower()
    if match := _SIZE.fullmatch(text):
        size = float(match[1]) * (1024 if match[3] else 1000) ** ("kmgt".index(match[2]) + 1)
    elif text.isdigit():
        size = int(text)
    if not (isinstance(size, Real) and 1 <= float(size) < math.inf):
        raise ArgumentError(
            f"{argument('memory_limit', size)} is not a size; give bytes, or text like '2GB'."
        )
    return int(float(size))


def folder(path: Any) -> str | None:
    return None if path is None else os.path.expanduser(path)


def block_rows(rows: Any) -> int | None:
    if rows is not None and not (isinstance(rows, Integral) and int(rows) >= 1):
        raise ArgumentError(f"block_rows={rows!r} must be a positive whole number.")
    return None if rows is None else int(rows)


def plain(value: Any) -> Any:
    """As JSON holds it."""
    if isinstance(value, tuple):
        return [plain(one) for one in value]
    if isinstance(value, np.number):
        return plain(value.item())
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if isinstance(value, str | int | float | None) else str(value)

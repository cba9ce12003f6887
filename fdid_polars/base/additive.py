"""Results of parts of the data that add up to the result of the whole."""

from __future__ import annotations

from collections import Counter
from dataclasses import fields
from typing import Any, Self


class Additive:
    """For dataclasses whose fields add: lists item by item, and dicts key by key."""

    def __add__(self, other: Self) -> Self:
        instance: Any = self
        names = (one.name for one in fields(instance))
        return type(self)(*(added(getattr(self, name), getattr(other, name)) for name in names))


def added(left: Any, right: Any) -> Any:
    if isinstance(left, list):
        return [added(mine, theirs) for mine, theirs in zip(left, right, strict=True)]
    if isinstance(left, dict) and not isinstance(left, Counter):
        shared = {key: added(left[key], right[key]) for key in left.keys() & right.keys()}
        return left | right | shared
    return left | right if isinstance(left, frozenset) else left + right

"""The kinds of reference band. Flags and the explorer's choices are read from here."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from fdid_polars.inference.reference.band import ReferenceBand
    from fdid_polars.inference.reference.shape import Shape

_Maker = TypeVar("_Maker", bound="Callable[..., ReferenceBand]")


@dataclass(frozen=True)
class Kind:
    """A shape, and the function that makes its bands. Each argument of that is also a flag."""

    shape: type[Shape]
    make: Callable[..., ReferenceBand]

    @property
    def arguments(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(self.make).parameters

    @property
    def required(self) -> list[str]:
        return [name for name, one in self.arguments.items() if one.default is one.empty]

    def annotation(self, name: str) -> Any:
        return inspect.get_annotations(self.make, eval_str=True).get(name)


KINDS: dict[str, Kind] = {}


def register(shape: type[Shape]) -> Callable[[_Maker], _Maker]:
    """Decorates the function that makes this shape's bands."""

    def add(make: _Maker) -> _Maker:
        KINDS[shape.kind] = Kind(shape, make)
        return make

    return add

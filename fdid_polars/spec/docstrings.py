"""Puts the options' texts into the docstring of a function that takes them."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from fdid_polars.spec.about import About
from fdid_polars.spec.options import ABOUT

_Function = TypeVar("_Function", bound=Callable[..., Any])
_END_OF_PARAMETERS = re.compile(r"^Parameters\n-+\n.*?\n(?=\n\w[\w ]*\n-+\n)", re.M | re.S)


def documents_options(function: _Function) -> _Function:
    """End the section Parameters with an entry for each argument that is an option."""
    if function.__doc__ is None:  # Under python -OO.
        return function
    parameters = inspect.signature(function).parameters
    entries = "".join(
        _entry(parameters[name], about) for name, (_, about) in ABOUT.items() if name in parameters
    )
    docstring = inspect.cleandoc(function.__doc__)
    function.__doc__ = _END_OF_PARAMETERS.sub(lambda own: own[0] + entries, docstring, count=1)
    return function


def _entry(parameter: inspect.Parameter, about: About) -> str:
    kind = "{" + ", ".join(map(repr, about.choices)) + "}" if about.choices else about.type
    if parameter.default is None:
        kind += ", optional"
    elif parameter.default is not parameter.empty:
        kind += f", default {parameter.default!r}"
    lines = textwrap.wrap(about.doc, 84, break_long_words=False, break_on_hyphens=False)
    return f"{parameter.name} : {kind}\n" + "".join(f"    {line}\n" for line in lines)

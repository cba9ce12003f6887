"""A Griffe extension: the reference shows the docstrings and defaults that help() shows.

Griffe reads the source, where event_study's options are not yet in its docstring, and where a
default may be the name of a private constant.
"""

from __future__ import annotations

import inspect
import re
from functools import reduce
from importlib import import_module
from typing import Any

import griffe

import fdid_polars as fd

_PARAMETERS = (griffe.DocstringSectionParameters, griffe.DocstringSectionOtherParameters)


class AsImported(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        for name in fd.__all__:
            _visit(pkg[name])


def _visit(source: griffe.Object | griffe.Alias) -> None:
    source = source.final_target if isinstance(source, griffe.Alias) else source
    if source.is_function and source.docstring:
        names = source.path.removeprefix(f"{source.module.path}.").split(".")
        imported = reduce(getattr, names, import_module(source.module.path))
        source.docstring.value = inspect.getdoc(imported)
        _correct_parameters(source, imported)
    if source.is_class or source.is_module:
        for name, member in source.all_members.items():
            if member.is_public and not name.startswith("_"):
                _visit(member)


def _correct_parameters(source: griffe.Function, imported: Any) -> None:
    """Where several names share an entry, Griffe gives them all the first's default and type."""
    defaults = {
        name: repr(parameter.default)
        for name, parameter in inspect.signature(imported).parameters.items()
        if parameter.default is not parameter.empty
    }
    for name, default in defaults.items():
        source.parameters[name].default = default
    typed = re.findall(r"\w+", " ".join(re.findall(r"^(\S.*) : ", source.docstring.value, re.M)))
    for section in source.docstring.parsed:
        for entry in section.value if isinstance(section, _PARAMETERS) else ():
            entry.value = defaults.get(entry.name)
            if entry.name not in typed:
                entry.annotation = None

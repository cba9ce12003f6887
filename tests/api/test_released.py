"""The interface of release 0.1.0, which later ones may add to and must not otherwise change.

tests/fixtures/released.json is what `interface()` gave on that release (commit a0bc2a4).
"""

import argparse
import dataclasses
import inspect
import json
from functools import reduce
from unittest import mock

import pytest

import fdid_polars as fd
from fdid_polars import cli
from tests.panels import FIXTURES

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
REQUIRED = "required"
CHANGED_DEFAULTS = {"pointwise"}
RETURNED_ONLY = ("EventStudy", "HonestResult", "FdidError", "FdidWarning")


def parameters(function):
    """Name, kind and default of each public parameter."""
    return [
        [one.name, one.kind.name, REQUIRED if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
        if one.name != "self" and not one.name.startswith("_")
    ]


def members(owner):
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    names = {*dir(owner), *(field.name for field in fields)} - set(dir(Exception))
    return sorted(name for name in names if not name.startswith("_"))


def find(path):
    return reduce(getattr, path.split("."), fd)


def flags():
    """Each command's flags, from the parser that the command builds."""
    with (
        mock.patch.object(
            argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
        ) as parse,
        pytest.raises(SystemExit),
    ):
        cli.main([])
    top = parse.call_args.args[0]
    commands = next(action for action in top._actions if action.dest == "command").choices
    return {
        f"{name} {spelling}": {
            "values": action.nargs,
            "repeats": isinstance(action, argparse._ExtendAction),
            "required": action.required,
            "default": action.default,
            "choices": action.choices and sorted(action.choices),
        }
        for name, parser in {"fdid": top, **commands}.items()
        for action in parser._actions
        for spelling in action.option_strings or [action.dest]
    }


def interface():
    names = [
        *(name for name in fd.__all__ if not inspect.ismodule(find(name))),
        *(f"lazy.{name}" for name in fd.lazy.__all__),
        "simulate.PaperDesign",
        "simulate.StaggeredDesign",
    ]
    classes = {name: members(find(name)) for name in names if inspect.isclass(find(name))}
    methods = [
        f"{name}.{member}"
        for name, own in classes.items()
        for member in own
        if inspect.isroutine(getattr(find(name), member, None))
    ]
    calls = [name for name in names + methods if name not in RETURNED_ONLY]
    return {
        "exports": fd.__all__,
        "members": classes,
        "calls": {name: parameters(find(name)) for name in calls},
        "flags": flags(),
    }


RELEASED = json.loads((FIXTURES / "released.json").read_text())


def test_exports_stay():
    assert set(RELEASED["exports"]) <= set(fd.__all__)
    assert issubclass(fd.FdidError, ValueError) and issubclass(fd.FdidWarning, UserWarning)


@pytest.mark.parametrize("name", RELEASED["members"])
def test_attributes_stay_attributes(name):
    assert set(RELEASED["members"][name]) <= set(members(find(name)))
    for member in RELEASED["members"][name]:
        is_method = inspect.isroutine(getattr(find(name), member, None))
        is_cached = inspect.ismethoddescriptor(getattr(find(name), member, None))
        assert is_cached or is_method == (f"{name}.{member}" in RELEASED["calls"]), member


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_calls_keep_their_names_order_and_defaults(name):
    then, now = (
        {parameter: (kind, default) for parameter, kind, default in listing}
        for listing in (RELEASED["calls"][name], parameters(find(name)))
    )
    then_order, now_order = (
        [parameter for parameter, (kind, _) in listing.items() if kind in POSITIONAL]
        for listing in (then, now)
    )
    assert now_order[: len(then_order)] == then_order
    for parameter, (kind, default) in then.items():
        assert now[parameter][0] in (kind, "POSITIONAL_OR_KEYWORD"), parameter
        if default != REQUIRED and parameter not in CHANGED_DEFAULTS:
            assert now[parameter][1] == default, parameter
    for parameter, (kind, default) in now.items():
        if default == REQUIRED and not kind.startswith("VAR_"):
            assert then[parameter][1] == REQUIRED, parameter


def test_flags_stay():
    now = flags()
    for name, then in RELEASED["flags"].items():
        assert (now[name]["values"], now[name]["repeats"]) == (then["values"], then["repeats"]), (
            name
        )
        if now[name]["choices"] is not None:
            assert then["choices"] and set(then["choices"]) <= set(now[name]["choices"]), name
        if name.split()[1].lstrip("-") not in CHANGED_DEFAULTS:
            assert now[name]["default"] == then["default"], name
    commands = {name.split()[0] for name in RELEASED["flags"]}
    for name, flag in now.items():
        if flag["required"] and name.split()[0] in commands:
            assert RELEASED["flags"][name]["required"], name

"""help() is enough: every public name has a numpydoc docstring that is true to its signature."""

import ast
import dataclasses
import doctest
import inspect
import pkgutil
import re
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType

import pytest

import fdid_polars as fd
from fdid_polars.cli import main
from fdid_polars.spec.options import ABOUT

MODULES = ["fdid_polars", *(one.name for one in pkgutil.walk_packages(fd.__path__, "fdid_polars."))]


def public_objects():
    for module in (fd, fd.lazy, fd.simulate):
        for name in module.__all__:
            path, public = f"{module.__name__}.{name}", getattr(module, name)
            yield path, public
            if inspect.isclass(public):
                yield from ((f"{path}.{own}", member) for own, member in members(public).items())


def members(public):
    """Methods and properties, also inherited ones, but not those of Python's own classes."""
    found = {}
    for base in reversed(public.__mro__):
        if base.__module__.startswith("fdid_polars"):
            found |= {name: getattr(one, "__func__", one) for name, one in vars(base).items()}
    kinds = (FunctionType, property, cached_property)
    return {name: one for name, one in found.items() if name[0] != "_" and isinstance(one, kinds)}


PUBLIC = dict(public_objects())


def sections(public):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(public.__doc__), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(public, *titles):
    """The names in these sections that have a description under them."""
    text = "".join(sections(public).get(title, "") for title in titles)
    heads = re.findall(r"^(\S.*?)(?: : .*)?\n +\S", text, re.M)
    return sorted(name.strip("* ") for head in heads for name in head.split(","))


def faults(public):
    text = inspect.cleandoc(public.__doc__ or "")
    if not text.partition("\n\n")[0].endswith(".") or "\n" in text.partition("\n\n")[0]:
        yield "it does not start with a sentence on a line of its own"
        return
    if ">>>" in text and ">>>" not in sections(public).get("Examples", ""):
        yield "its example is not under Examples"
    if dataclasses.is_dataclass(public):
        fields = sorted(one.name for one in dataclasses.fields(public) if one.name[0] != "_")
        if described(public, "Parameters", "Attributes") != fields:
            yield f"it does not describe exactly the fields {fields}"
    if inspect.isfunction(public):
        names = sorted(set(inspect.signature(public).parameters) - {"self", "cls"})
        if described(public, "Parameters", "Other Parameters") != names:
            yield f"it does not describe exactly the parameters {names}"
        if not {"Returns", "Yields"} & set(sections(public)):
            yield "it does not say what is returned"


def test_every_public_name_is_documented():
    assert {"fdid_polars.EventStudy.load", "fdid_polars.HonestResult.chart"} <= set(PUBLIC)
    found = [f"{name}: {fault}" for name, public in PUBLIC.items() for fault in faults(public)]
    assert not found, "\n".join(found)


def test_a_docstring_that_lacks_a_parameter_or_its_result_is_caught():
    def add(one, other):
        """Add two numbers.

        Parameters
        ----------
        one : int
            The first.
        """

    assert len(list(faults(add))) == 2


def test_stated_defaults_are_the_real_ones():
    checked = 0
    for path, public in PUBLIC.items():
        for name, stated in re.findall(r"^ *(\w+) : .*, default (\S+)$", public.__doc__, re.M):
            default = inspect.signature(public).parameters[name].default
            assert ast.literal_eval(stated) == default, path
            checked += 1
    assert checked > 50


def test_no_docstring_points_to_a_file_that_the_wheel_lacks():
    outside = re.compile(r"\b(?:docs|examples|benchmarks|tests|shared)/|\w\.md\b|README")
    assert not [path for path, public in PUBLIC.items() if outside.search(public.__doc__)]


def test_an_options_text_serves_help_and_the_command(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    command, docstring = capsys.readouterr().out, " ".join(fd.event_study.__doc__.split())
    for _, about in ABOUT.values():
        assert about.doc in docstring
        assert about.group is None or about.help in command
    assert 'It needs ``controls="later"``' in docstring and "It needs --controls later" in command
    assert "``" not in command


def prompts(module_name):
    """How many lines of examples a module's source holds."""
    source = Path(find_spec(module_name).origin).read_text("utf-8")
    return len(re.findall(r"^\s*>>> ", source, re.M))


@pytest.mark.parametrize("name", [name for name in MODULES if prompts(name)])
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(name))
    assert not failed
    assert attempted >= prompts(name), "doctest skips, or does not find, some of the examples"


def test_the_walk_reaches_every_module():
    assert len(MODULES) == len(list(Path(fd.__file__).parent.rglob("*.py")))

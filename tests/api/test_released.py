"""The released interfaces, which later ones may add to and must not otherwise change.

Each file of `RELEASES` is what `interface()` gave on that commit. Commit dbadcaf also saved the
studies in tests/fixtures/study_v2_*.json, from made-up panels, and gave their `figures()`.
"""

import argparse
import dataclasses
import inspect
import json
from contextlib import suppress
from functools import reduce
from unittest import mock

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fdid_polars as fd
from fdid_polars import cli
from tests.panels import FIXTURES, assert_same, clean_panel, fit

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
REQUIRED = "required"
CHANGED_DEFAULTS = {"a0bc2a4": {"pointwise"}, "dbadcaf": set()}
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
        *(f"simulate.{name}" for name in fd.simulate.__all__),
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


def figures(study):
    """What a saved study must keep giving, as flat lists of plain values."""
    tables = {"tidy": study.tidy(), "sample": study.sample}
    for name in ("by_cohort", "covariate_paths", "balance_table"):
        with suppress(fd.FdidError):
            tables[name] = getattr(study, name)()
    summaries = {"average": study.average(0, 1), "pretrend": study.pretrend_test()}
    with suppress(fd.FdidError):
        summaries["overall"] = study.overall_effect()
    summaries["robust"] = study.robust_interval(smoothness=0.05)
    result = study.honest(fd.trend_band(0.5, 0.5), interpolation="none")
    summaries |= {"published": result.published, "strict": result.strict}
    found = {
        "counts": [study.n_units, study.n_clusters, study.n_observations, study.df],
        "covariance": study.covariance.ravel().tolist(),
        "notices": [part for notice in study.notices for part in (notice.code, notice.text)],
        **{f"cohort {one}": study.cohort(one).covariance.ravel().tolist() for one in study.cohorts},
        **{f"{name} {one.name}": one.to_list() for name, table in tables.items() for one in table},
        **{
            f"{name} {field}": [getattr(summary, field)]
            for name, summary in summaries.items()
            for field in ("estimate", "lower", "upper", "p_value", "critical_value")
            if hasattr(summary, field)
        },
    }
    return json.loads(json.dumps(found, default=str))


def fixture(name):
    return json.loads((FIXTURES / name).read_text("utf-8"))


RELEASES = {"a0bc2a4": fixture("released.json"), "dbadcaf": fixture("released_dbadcaf.json")}
SAVED_FIGURES = fixture("study_v2_results.json")


def each(part):
    cases = [(commit, name) for commit, released in RELEASES.items() for name in released[part]]
    return pytest.mark.parametrize(("commit", "name"), cases)


@pytest.mark.parametrize("commit", RELEASES)
def test_exports_stay(commit):
    assert set(RELEASES[commit]["exports"]) <= set(fd.__all__)
    assert issubclass(fd.FdidError, ValueError) and issubclass(fd.FdidWarning, UserWarning)


@each("members")
def test_attributes_stay_attributes(commit, name):
    assert set(RELEASES[commit]["members"][name]) <= set(members(find(name)))
    for member in RELEASES[commit]["members"][name]:
        is_method = inspect.isroutine(getattr(find(name), member, None))
        is_cached = inspect.ismethoddescriptor(getattr(find(name), member, None))
        assert is_cached or is_method == (f"{name}.{member}" in RELEASES[commit]["calls"]), member


@each("calls")
def test_calls_keep_their_names_order_and_defaults(commit, name):
    then, now = (
        {parameter: (kind, default) for parameter, kind, default in listing}
        for listing in (RELEASES[commit]["calls"][name], parameters(find(name)))
    )
    then_order, now_order = (
        [parameter for parameter, (kind, _) in listing.items() if kind in POSITIONAL]
        for listing in (then, now)
    )
    assert now_order[: len(then_order)] == then_order
    for parameter, (kind, default) in then.items():
        assert now[parameter][0] in (kind, "POSITIONAL_OR_KEYWORD"), parameter
        if default != REQUIRED and parameter not in CHANGED_DEFAULTS[commit]:
            assert now[parameter][1] == default, parameter
    for parameter, (kind, default) in now.items():
        if default == REQUIRED and not kind.startswith("VAR_"):
            assert then[parameter][1] == REQUIRED, parameter


@pytest.mark.parametrize("commit", RELEASES)
def test_flags_stay(commit):
    now = flags()
    for name, then in RELEASES[commit]["flags"].items():
        assert (now[name]["values"], now[name]["repeats"]) == (then["values"], then["repeats"]), (
            name
        )
        if now[name]["choices"] is not None:
            assert then["choices"] and set(then["choices"]) <= set(now[name]["choices"]), name
        if name.split()[1].lstrip("-") not in CHANGED_DEFAULTS[commit]:
            assert now[name]["default"] == then["default"], name
    commands = {name.split()[0] for name in RELEASES[commit]["flags"]}
    for name, flag in now.items():
        if flag["required"] and name.split()[0] in commands:
            assert RELEASES[commit]["flags"][name]["required"], name


@pytest.mark.parametrize("frame", [pl.DataFrame(), pl.LazyFrame()])
def test_frames_keep_their_namespace(frame):
    steps = {name[5:] for name in RELEASES["dbadcaf"]["calls"] if name.startswith("lazy.")}
    assert steps - set(dir(frame.fdid)) == {"demean_two_way"}  # That takes no frame.


@pytest.mark.parametrize("name", SAVED_FIGURES)
def test_version_2_opens_whole(name, tmp_path):
    assert fixture(name)["version"] == 2
    study = fd.EventStudy.load(FIXTURES / name)
    for one in (study, fd.EventStudy.load(study.save(tmp_path / "again.json"))):
        now = figures(one)
        for figure, then in SAVED_FIGURES[name].items():
            tolerance = 1e-4 if figure.startswith("robust") else 1e-7  # The first is a search.
            expected = [
                pytest.approx(value, rel=tolerance, abs=1e-12) if type(value) is float else value
                for value in then
            ]
            assert now[figure] == expected, figure


def test_version_3_opens_whole(tmp_path):
    """The files were saved by the first commit with that format, from the same made-up panel."""
    rows = clean_panel(240).with_columns(pl.col("y") + 20, sex=pl.col("id") // 3 % 2)
    design = {"strata": "region", "scale": "percent", "cluster": "county", "window": (-2, 1)}
    fitted = fit(rows, **design, by="sex", joint=True)
    saved = [fd.EventStudy.load(FIXTURES / f"study_v3_level{sex}.json") for sex in (0, 1)]
    assert_same(fd.difference(*saved), fd.difference(fitted[0], fitted[1]))
    assert_frame_equal(saved[0].means(), fitted[0].means())
    assert saved[0].between(-1, 0).n_observations == 2 * 120 + 40 * 2
    assert saved[0].provenance.options["strata"] == ("region",)

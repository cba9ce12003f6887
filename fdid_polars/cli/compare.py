"""``fdid compare``: saved studies in one chart and one table."""

from __future__ import annotations

import argparse
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fdid_polars.api.comparison import compare
from fdid_polars.api.difference import difference
from fdid_polars.api.study import EventStudy
from fdid_polars.base.errors import ArgumentError, FdidError
from fdid_polars.cli import bands
from fdid_polars.cli import flags as shared
from fdid_polars.cli.files import Folder
from fdid_polars.cli.output import finish, flag_of, given
from fdid_polars.cli.places import place
from fdid_polars.present.tables import layout, terminal

SUMMARY = "set saved studies side by side; with --band, as honest results"
EXAMPLES = (
    "  fdid compare men/study.json women/study.json --names Men Women --out both\n"
    "  fdid compare fit/1-f/study.json fit/2-m/study.json --difference --band drift"
)


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("studies", metavar="STUDY.json", nargs="+", help="from 'fdid fit --out'")
    parser.add_argument("--names", metavar="NAME", nargs="+", help="default: of files or folders")
    flag = parser.add_argument_group("difference").add_argument
    flag(
        "--difference",
        action="store_true",
        help="add the first less the second; needs --joint fits",
    )
    flag(
        "--independent",
        action="store_true",
        help="for it, take the two to share no unit or cluster",
    )
    shared.add_ranges(parser)
    shared.add_tests(parser, band=None)
    shared.add_look(parser)


def run(flags: Namespace) -> None:
    if flags.band is None and (extra := given(flags, *bands.arguments(), *shared.TEST_FLAGS)):
        raise ArgumentError(f"{flag_of(next(iter(extra)))} needs --band.")
    studies, members = _studies(flags), dict[str, Any]()
    for name, study in studies.items():
        with _about(name):
            members[name] = shared.honest_result(study, flags) if flags.band else study
    both, files = compare(members, flags.alpha), []
    options = layout.TableOptions(flags.title, **given(flags, "digits", *shared.TABLE_EXTRAS))
    text = terminal.text(both._table(options, flags.over))
    if flags.out is not None:
        look = shared.look(flags)
        folder = Folder(
            place(flags.out, flags), flags.title, look, flags.table, shared.table_options(flags)
        )
        files = folder.write_figure_and_table(both, "comparison")
        if flags.difference:
            files.append([*studies.values()][-1].save(folder.path / "difference.json"))
    finish(flags, text, both.tidy().to_dicts(), both.notices, files)


def _studies(flags: Namespace) -> dict[str, EventStudy]:
    """By name; their difference, if it is asked for, comes last."""
    if flags.independent and not flags.difference:
        raise ArgumentError("--independent needs --difference.")
    if flags.difference and len(flags.studies) != 2:
        raise ArgumentError(f"--difference takes two studies, not {len(flags.studies)}.")
    names, studies = _names(flags), {}
    for name, file in zip(names, flags.studies, strict=True):
        with _about(name):
            studies[name] = shared.derived(EventStudy.load(place(file, flags)), flags)
    if flags.difference:
        first, second = studies.values()
        studies[" less ".join(names)] = difference(first, second, flags.independent, names=names)
    return studies


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except FdidError as error:
        raise error._about(name) from error


def _names(flags: Namespace) -> list[str]:
    paths = [Path(file).absolute() for file in flags.studies]
    own = [path.parent.name if path.stem == "study" else path.stem for path in paths]
    names: list[str] = flags.names or own
    if not len(set(names)) == len(names) == len(paths):
        raise ArgumentError(f"Give --names with {len(paths)} different names, one for each study.")
    return names

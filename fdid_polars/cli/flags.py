"""Groups of flags that several commands share, and what they ask for."""

from __future__ import annotations

import argparse
from argparse import Namespace
from collections.abc import Callable
from typing import Any, get_args

from fdid_polars.api.result import HonestResult
from fdid_polars.api.study import EventStudy
from fdid_polars.base.errors import ArgumentError
from fdid_polars.cli import bands
from fdid_polars.cli.output import flag_of, given
from fdid_polars.inference.analysis import VERDICTS
from fdid_polars.inference.curve import InfMethod, Interpolation, SupMethod
from fdid_polars.present.charts.frame import Style

TABLE_EXTRAS = {
    "stars": "mark pointwise p-values under 0.1, 0.05 and 0.01",
    "overall": "add the overall effect to the table",
    "pretrend": "add the pre-trend p-value to the table",
}
TEST_FLAGS = ("sup_method", "inf_method", "interpolation", "draws", "seed")
_TEXTS = ("subtitle", "note", "x_title", "y_title")
_RANGE: dict[str, Any] = {"type": float, "nargs": 2, "metavar": ("LO", "HI")}


def add_between(flag: Callable[..., Any]) -> None:
    flag("--between", **_RANGE, help="crop to these event times; every cohort stays")


def add_labels(flag: Callable[..., Any]) -> None:
    flag("--labels", nargs="+", action="extend", metavar="COLUMN=TEXT", help="readable names")


def add_ranges(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument_group("event times").add_argument
    add_between(flag)
    flag("--over", **_RANGE, help="the range of all averages (default: every treated period)")


def add_tests(parser: argparse.ArgumentParser, band: str | None) -> None:
    bands.add_flags(parser, band)
    flag = parser.add_argument_group("tests").add_argument
    flag("--alpha", type=float, help="default: 0.05")
    # A saved study has no panel for the multiplier bootstrap.
    for name, kind in (("--sup-method", SupMethod), ("--inf-method", InfMethod)):
        flag(name, choices=[method for method in get_args(kind) if method != "multiplier"])
    flag("--interpolation", choices=get_args(Interpolation), help="default: spline")
    flag("--draws", type=int, help="of the parametric bootstrap (default: 20000)")
    flag("--seed", type=int, help="default: 0")


def add_look(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument_group("chart and table, with --out").add_argument
    add_labels(flag)
    for name in ("title", *_TEXTS):
        flag(flag_of(name), metavar="TEXT", help="'' for none")
    flag("--style", choices=get_args(Style), help="print: black and white, at a column's width")
    flag("--verdict", choices=VERDICTS, help="for all outputs; published is Fang and Liebl's")
    flag(
        "--pointwise",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="draw the pointwise intervals",
    )
    flag("--calendar", action="store_true", help="label the axis with periods")
    for name in ("--width", "--height"):
        flag(name, type=int, metavar="PIXELS")
    flag("--digits", type=int, help="decimals in the table (default: by the standard errors)")
    flag("--table", choices=("tex", "md", "html", "xlsx"), nargs="+", help="default: tex")
    for name, purpose in TABLE_EXTRAS.items():
        flag(flag_of(name), action="store_true", help=purpose)


def cropped(study: EventStudy, flags: Namespace) -> EventStudy:
    return study.between(*flags.between) if flags.between else study


def labelled(study: EventStudy, flags: Namespace) -> EventStudy:
    if not flags.labels:
        return study
    if bare := [pair for pair in flags.labels if "=" not in pair]:
        raise ArgumentError(f"--labels takes COLUMN=TEXT, as in 'ln_w=Log wages'; got {bare[0]!r}.")
    return study.labelled(dict(pair.split("=", 1) for pair in flags.labels))


def honest_result(study: EventStudy, flags: Namespace) -> HonestResult:
    return study.honest(bands.band_of(flags), **given(flags, "alpha", "verdict", *TEST_FLAGS))


def look(flags: Namespace) -> dict[str, Any]:
    return given(flags, *_TEXTS, "style", "pointwise", "calendar", "width", "height")


def table_options(flags: Namespace) -> dict[str, Any]:
    return given(flags, "digits", "over", *TABLE_EXTRAS)

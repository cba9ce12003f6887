"""Groups of flags that several commands share, and what they ask for."""

from __future__ import annotations

import argparse
from argparse import Namespace
from collections.abc import Callable
from typing import Any, get_args

from fdid_polars.api.result import HonestResult
from fdid_polars.api.study import EventStudy
from fdid_polars.base.errors import ArgumentError
from fdid_polars.cli.output import flag_of, given
from fdid_polars.inference import reference
from fdid_polars.inference.analysis import VERDICTS
from fdid_polars.inference.curve import InfMethod, Interpolation, SupMethod
from fdid_polars.present.charts.frame import Style

_BAND_FLAGS = {
    "none": ((), ()),
    "fixed": (("lower", "upper"), ("last_unaffected",)),
    "trend": (("lower", "upper"), ()),
    "anticipation": (("last_unaffected", "lower", "upper"), ()),
    "combined": (("last_unaffected", "lower", "upper"), ("trend_lower", "trend_upper")),
}
BAND_FLAGS = (*_BAND_FLAGS["combined"][0], *_BAND_FLAGS["combined"][1])
TEST_FLAGS = ("sup_method", "inf_method", "interpolation", "draws", "seed")
_TEXTS = ("subtitle", "note", "x_title", "y_title")
_RANGE: dict[str, Any] = {"type": float, "nargs": 2, "metavar": ("LO", "HI")}


def add_between(flag: Callable[..., Any]) -> None:
    flag("--between", **_RANGE, help="crop to these event times; every cohort stays")


def add_ranges(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument_group("event times").add_argument
    add_between(flag)
    flag("--over", **_RANGE, help="the range of all averages (default: every treated period)")


def add_tests(parser: argparse.ArgumentParser, band: str | None) -> None:
    flag = parser.add_argument_group("reference band").add_argument
    flag("--band", choices=tuple(_BAND_FLAGS), default=band)
    flag("--lower", type=float, help="margin below the centre; for a fixed band, the lower edge")
    flag("--upper", type=float, help="margin above the centre; for a fixed band, the upper edge")
    flag("--last-unaffected", type=float, metavar="TIME", help="last period before anticipation")
    flag("--trend-lower", type=float, help="further margin of a combined band's trend")
    flag("--trend-upper", type=float)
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
    for name in ("title", *_TEXTS):
        flag(flag_of(name), metavar="TEXT", help="'' for none")
    flag("--style", choices=get_args(Style), help="print: black and white, at a column's width")
    flag("--verdict", choices=VERDICTS, help="whose bands to draw; published is Fang and Liebl's")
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


def cropped(study: EventStudy, flags: Namespace) -> EventStudy:
    return study.between(*flags.between) if flags.between else study


def honest_result(study: EventStudy, flags: Namespace) -> HonestResult:
    return study.honest(_band(flags), **given(flags, "alpha", *TEST_FLAGS))


def look(flags: Namespace) -> dict[str, Any]:
    return given(flags, *_TEXTS, "style", "verdict", "pointwise", "calendar", "width", "height")


def _band(flags: Namespace) -> reference.ReferenceBand | None:
    required, optional = _BAND_FLAGS[flags.band]
    values = given(flags, *BAND_FLAGS)
    if missing := [name for name in required if name not in values]:
        raise ArgumentError(f"--band {flags.band} needs {' and '.join(map(flag_of, missing))}.")
    if extra := [name for name in values if name not in (*required, *optional)]:
        raise ArgumentError(
            f"{flag_of(extra[0])} does not apply to --band {flags.band}; leave it out, or choose "
            "another --band."
        )
    return None if flags.band == "none" else getattr(reference, f"{flags.band}_band")(**values)

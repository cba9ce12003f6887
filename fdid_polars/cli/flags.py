"""Groups of flags that several commands share, and what they ask for."""

from __future__ import annotations

import argparse
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from typing import Any, get_args

from fdid_polars.api.descriptions import check_labels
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


def add_summaries(flag: Callable[..., Any]) -> None:
    """They apply in this order."""
    flag("--between", **_RANGE, help="crop to these event times; no estimate changes")
    flag(
        "--binned",
        type=float,
        nargs="+",
        metavar="LO HI",
        help="average within these bins of event times, as in -5 -2 0 1 2 5",
    )
    flag(
        "--rescaled",
        nargs="+",
        metavar=("FACTOR", "OUTCOME"),
        help="multiply the estimates, and name the outcome in its new units",
    )


def add_labels(flag: Callable[..., Any]) -> None:
    flag("--labels", nargs="+", action="extend", metavar="COLUMN=TEXT", help="readable names")


def add_ranges(parser: argparse.ArgumentParser, against: bool = False) -> None:
    flag = parser.add_argument_group("event times").add_argument
    add_summaries(flag)
    flag("--over", **_RANGE, help="the range of all averages (default: every treated period)")
    if against:
        flag("--against", **_RANGE, help="also give the average less the mean over these times")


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


def derived(study: EventStudy, flags: Namespace) -> EventStudy:
    """Cropped, binned, rescaled and labelled, as far as the flags ask."""
    if flags.between:
        study = study.between(*flags.between)
    if flags.binned:
        study = study.binned(_bins(flags.binned))
    if flags.rescaled:
        study = study.rescaled(*_rescaling(flags.rescaled))
    return study.labelled(_labels(flags.labels)) if flags.labels else study


def check_summaries(flags: Namespace) -> None:
    """What can be told before a long fit."""
    for words, read in ((flags.binned, _bins), (flags.rescaled, _rescaling)):
        if words:
            read(words)
    check_labels(_labels(flags.labels or []))


def _bins(ends: list[float]) -> list[tuple[float, float]]:
    if len(ends) % 2:
        raise ArgumentError("--binned takes each bin's first and last event time, as in 0 1 2 5.")
    return list(zip(ends[::2], ends[1::2], strict=True))


def _rescaling(words: list[str]) -> tuple[float, str | None]:
    with suppress(ValueError):
        if len(words) <= 2:
            return float(words[0]), words[1] if len(words) == 2 else None
    raise ArgumentError(
        "--rescaled takes a number, and then perhaps a name, as in 100 'Percentage points'."
    )


def _labels(pairs: list[str]) -> dict[str, str]:
    if bare := [pair for pair in pairs if "=" not in pair]:
        raise ArgumentError(f"--labels takes COLUMN=TEXT, as in 'ln_w=Log wages'; got {bare[0]!r}.")
    return dict(pair.split("=", 1) for pair in pairs)


def honest_result(study: EventStudy, flags: Namespace) -> HonestResult:
    return study.honest(bands.band_of(flags), **given(flags, "alpha", "verdict", *TEST_FLAGS))


def look(flags: Namespace) -> dict[str, Any]:
    return given(flags, *_TEXTS, "style", "pointwise", "calendar", "width", "height")


def table_options(flags: Namespace) -> dict[str, Any]:
    return given(flags, "digits", "over", *TABLE_EXTRAS)

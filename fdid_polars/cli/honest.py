"""``fdid honest``: a study against a reference band."""

from __future__ import annotations

import argparse
from argparse import Namespace
from pathlib import Path
from typing import Any, get_args

from fdid_polars.api.result import HonestResult
from fdid_polars.api.result_output import save_chart
from fdid_polars.api.study import EventStudy
from fdid_polars.base.errors import ArgumentError
from fdid_polars.cli.output import finish, flag_of, given
from fdid_polars.inference import reference
from fdid_polars.inference.curve import InfMethod, Interpolation, SupMethod
from fdid_polars.present import display

SUMMARY = "test a study against a reference band"
EXAMPLES = (
    "  fdid honest fit/study.json --band trend --lower 0.5 --upper 0.5 --out report\n"
    "  fdid honest --estimates beta.csv --covariance vcov.csv \\\n"
    "      --band anticipation --last-unaffected -2 --lower 1.8 --upper 1.5"
)
_BAND_FLAGS = {
    "none": ((), ()),
    "fixed": (("lower", "upper"), ("last_unaffected",)),
    "trend": (("lower", "upper"), ()),
    "anticipation": (("last_unaffected", "lower", "upper"), ()),
    "combined": (("last_unaffected", "lower", "upper"), ("trend_lower", "trend_upper")),
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY.json", nargs="?", help="saved by 'fdid fit --out'")
    flag = parser.add_argument_group("estimates made elsewhere").add_argument
    flag("--estimates", metavar="FILE", help="with columns event_time and estimate")
    flag("--covariance", metavar="FILE", help="square and headed by event times, or long")
    flag("--reference", type=float, metavar="TIME", help="default: -1")
    flag("--df", type=float, help="degrees of freedom (default: normal quantiles)")
    flag = parser.add_argument_group("reference band").add_argument
    flag("--band", choices=("none", "fixed", "anticipation", "trend", "combined"), default="none")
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
    flag = parser.add_argument_group("chart").add_argument
    flag("--title")
    flag("--verdict", choices=("published", "strict"), help="whose bands to draw")
    flag("--pointwise", action="store_true", help="also draw pointwise intervals")
    flag("--calendar", action="store_true", help="label the axis with periods")


def run(flags: Namespace) -> None:
    names = ("alpha", "sup_method", "inf_method", "interpolation", "draws", "seed")
    result = _study(flags).honest(_band(flags), **given(flags, *names))
    files = []
    if flags.out is not None:
        look = given(flags, "verdict", "pointwise", "calendar")
        files = write_result(result, Path(flags.out), flags.title, **look)
    text = display.result_text(result._analysis, with_warnings=False)
    finish(flags, text, result.to_dict(), result.notices, files)


def _study(flags: Namespace) -> EventStudy:
    imported = given(flags, "estimates", "covariance", "reference", "df")
    if flags.study is not None and not imported:
        return EventStudy.load(flags.study)
    if flags.study is None and {"estimates", "covariance"} <= set(imported):
        return EventStudy.from_tables(**imported)
    raise ArgumentError(
        "Give either STUDY.json alone, or --estimates and --covariance (with --reference and --df)."
    )


def _band(flags: Namespace) -> reference.ReferenceBand | None:
    required, optional = _BAND_FLAGS[flags.band]
    values = given(flags, *_BAND_FLAGS["combined"][0], *_BAND_FLAGS["combined"][1])
    if missing := [name for name in required if name not in values]:
        raise ArgumentError(f"--band {flags.band} needs {' and '.join(map(flag_of, missing))}.")
    if extra := [name for name in values if name not in (*required, *optional)]:
        raise ArgumentError(
            f"{flag_of(extra[0])} does not apply to --band {flags.band}; leave it out, or choose "
            "another --band."
        )
    return None if flags.band == "none" else getattr(reference, f"{flags.band}_band")(**values)


def write_result(result: HonestResult, folder: Path, title: str | None, **look: Any) -> list[Path]:
    chart = result.chart(title, **look)
    return [
        result.save_report(folder / "report.html", title, **look),
        result.save_explorer(folder / "explorer.html", title),
        *(
            save_chart(chart, folder / f"honest{end}")
            for end in (".html", ".vl.json", ".png", ".svg", ".pdf")
        ),
        result.save_table(folder / "honest.csv"),
    ]

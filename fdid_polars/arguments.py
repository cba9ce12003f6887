"""The flags and help of the ``fdid`` command."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn, get_args

from fdid_polars import __version__
from fdid_polars.errors import ArgumentError
from fdid_polars.fitting import Engine
from fdid_polars.inference.curve import InfMethod, Interpolation, SupMethod
from fdid_polars.panel import design

_EXAMPLES = {
    "demo": "  fdid demo --out castle",
    "fit": (
        "  fdid fit panel.csv --outcome y --unit id --time year --first-treated reform --out fit\n"
        "  fdid fit 'panel/*.parquet' --outcome y --unit id --time year --treated post \\\n"
        "      --window -5 2 --covariates age sex --cluster county --json\n"
        "  fdid fit organ.csv --outcome Rate --unit State --time Quarter \\\n"
        "      --treated-units California --start Q32011"
    ),
    "honest": (
        "  fdid honest fit/study.json --band trend --lower 0.5 --upper 0.5 --out report\n"
        "  fdid honest --estimates beta.csv --covariance vcov.csv \\\n"
        "      --band anticipation --last-unaffected -2 --lower 1.8 --upper 1.5"
    ),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # Also "-5,2" and "-1e-3".

    def error(self, message: str) -> NoReturn:
        raise ArgumentError(f"{message}. See '{self.prog} --help'.")


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="fdid",
        description="Honest event study plots for difference-in-differences.",
        epilog="examples:\n" + "\n".join(_EXAMPLES.values()),
    )
    parser.add_argument("--version", action="version", version=f"fdid {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    summaries = {
        "demo": "run the whole job on the castle-doctrine panel, offline",
        "fit": "estimate an event study from a panel",
        "honest": "test a study against a reference band",
    }
    for name, summary in summaries.items():
        command = commands.add_parser(
            name, help=summary, description=summary, epilog=f"examples:\n{_EXAMPLES[name]}"
        )
        if name != "demo":
            (_fit_flags if name == "fit" else _honest_flags)(command)
        output = command.add_argument_group("output")
        output.add_argument("--json", action="store_true", help="print the result as JSON")
        output.add_argument(
            "--out",
            metavar="DIR",
            default="fdid-demo" if name == "demo" else None,
            help="write files into this folder" + " (default: fdid-demo)" * (name == "demo"),
        )
    return parser.parse_args(arguments)


def _fit_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("panel", metavar="PANEL", nargs="+", help="files, a folder or a glob")
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    flag = parser.add_argument_group("columns").add_argument
    flag("--outcome", required=True, metavar="COLUMN", help="one or several", **several)
    flag("--unit", required=True, metavar="COLUMN")
    flag("--time", required=True, metavar="COLUMN")
    flag("--covariates", metavar="COLUMN", **several)
    flag("--categorical", metavar="COLUMN", help="covariates whose numbers are labels", **several)
    flag("--cluster", metavar="COLUMN")
    flag("--weights", metavar="COLUMN")
    flag = parser.add_argument_group("treatment (give one)").add_argument
    flag("--first-treated", metavar="COLUMN", help="each unit's first treated period")
    flag("--treated", metavar="COLUMN", help="0/1 by period")
    flag("--group", metavar="COLUMN", help="0/1 or a dose; needs --start")
    flag("--treated-units", metavar="ID", help="needs --start", **several)
    flag("--start", metavar="PERIOD", help="the first treated period")
    flag("--never-treated", metavar="CODE", help="codes of --first-treated for never", **several)
    flag = parser.add_argument_group("design").add_argument
    flag("--controls", choices=get_args(design.Controls), help="default: never")
    flag("--window", nargs="+", metavar="W", help="common (default), all, or LO HI")
    flag("--balance", choices=get_args(design.Balance), help="default: pairwise")
    flag("--cohort-covariance", choices=get_args(design.CohortCovariance), help="default: shared")
    flag("--spacing", choices=get_args(design.Spacing), help="default: observed")
    flag = parser.add_argument_group("reading and running").add_argument
    flag("--date-order", choices=get_args(design.DateOrder), help="for dates like 01/03/2011")
    flag("--decimal", choices=get_args(design.DecimalMark), metavar="MARK", help="'.' or ','")
    flag("--encoding", help="of a text file, if not UTF-8, UTF-16 or Windows-1252")
    flag("--sheet", help="of a workbook")
    flag("--engine", choices=get_args(Engine), help="default: auto")
    flag("--memory-limit", metavar="SIZE", help="spill to disk past this (default: 1GB)")
    flag("--spill-dir", metavar="DIR", help="default: the system's temporary folder")


def _honest_flags(parser: argparse.ArgumentParser) -> None:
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

"""``fdid honest``: a study against a reference band, and its effect in one number."""

from __future__ import annotations

import argparse
from argparse import Namespace
from dataclasses import asdict, replace
from math import isfinite
from typing import Any

from fdid_polars.api.study import EventStudy
from fdid_polars.base.errors import ArgumentError, FdidError
from fdid_polars.cli import flags as shared
from fdid_polars.cli.files import Folder
from fdid_polars.cli.output import command_text, finish, flag_of, given
from fdid_polars.cli.places import place, storage_options
from fdid_polars.inference import tables
from fdid_polars.inference.digest import RESTRICTIONS, Digest, Robustness, digest
from fdid_polars.present import display

SUMMARY = "test a study against a reference band"
EXAMPLES = (
    "  fdid honest fit/study.json --band drift --out report\n"
    "  fdid honest fit/study.json --band trend --lower 0.5 --upper 0.5 --verdict strict\n"
    "  fdid honest fit/study.json --between -5 5 --over 0 4 --relative-magnitudes 0.5 1 2\n"
    "  fdid honest --estimates beta.csv --covariance vcov.csv \\\n"
    "      --band anticipation --last-unaffected -2 --lower 1.8 --upper 1.5"
)
_COUNTS = ("n_observations", "n_units", "n_clusters")


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY.json", nargs="?", help="saved by 'fdid fit --out'")
    flag = parser.add_argument_group("estimates made elsewhere").add_argument
    flag("--estimates", metavar="FILE", help="with columns event_time and estimate")
    flag("--covariance", metavar="FILE", help="square and headed by event times, or long")
    flag("--reference", type=float, metavar="TIME", help="default: -1")
    flag("--df", type=float, help="degrees of freedom (default: normal quantiles)")
    for name in _COUNTS:
        flag(flag_of(name), type=int, metavar="N", help="for the table and the caption")
    shared.add_ranges(parser, against=True)
    shared.add_tests(parser, band="none")
    flag = parser.add_argument_group(
        "robust intervals", "Each prints its breakdown value too. Without M, bounds are chosen."
    ).add_argument
    bounds: dict[str, Any] = {"type": float, "nargs": "*", "metavar": "M"}
    flag(
        "--relative-magnitudes", **bounds, help="bias steps are at most M times the largest before"
    )
    flag("--smoothness", **bounds, help="the bias's slope changes by at most M a period")
    shared.add_look(parser)


def run(flags: Namespace) -> None:
    study = shared.derived(_study(flags), flags)
    result = shared.honest_result(study, flags)
    asked = {kind: bounds or None for kind, bounds in given(flags, *RESTRICTIONS).items()}
    found = digest(result._column(flags.over), asked, flags.out is not None, flags.against)
    files = []
    if flags.out is not None:
        look = shared.look(flags)
        folder = Folder(
            place(flags.out, flags), flags.title, look, flags.table, shared.table_options(flags)
        )
        files = folder.write_result(result, found, list(asked))
    printed = replace(found, robust={kind: found.robust[kind] for kind in asked})
    text = display.finding_text(found.column, result._analysis)
    text += "\n" + display.details_text(result._analysis, printed, command_text)
    finish(flags, text, result.to_dict() | digest_values(printed), printed.notices, files)


def digest_values(found: Digest) -> dict[str, Any]:
    """A figure that the design does not give is null, with its reason under ``unavailable``."""
    record = found.column.curve.record.shareable()
    names = ("average", "honest_average", "overall_effect", "pretrend_test")
    parts = {name: getattr(found, name) for name in names} | found.robust
    if found.average_against is not None:
        parts["average_against"] = found.average_against
    reasons = {name: command_text(one) for name, one in parts.items() if isinstance(one, FdidError)}
    return {
        **{name: None if name in reasons else _plain(one) for name, one in parts.items()},
        "balance": tables.balance(record).to_dicts(),
        "unavailable": reasons,
        "warnings": [notice.text for notice in found.notices],
    }


def _plain(part: Any) -> dict[str, Any]:
    if not isinstance(part, Robustness):
        hidden = {"notices", "_symbol", *["against"] * (getattr(part, "against", None) is None)}
        return {name: value for name, value in asdict(part).items() if name not in hidden}
    return {
        **dict(zip(("start", "end"), part.ends, strict=True)),
        "breakdown": part.breakdown if isfinite(part.breakdown) else None,
        "intervals": part.table.to_dicts(),
    }


def _study(flags: Namespace) -> EventStudy:
    imported = given(flags, "estimates", "covariance", "reference", "df", *_COUNTS)
    if flags.study is not None and not imported:
        return EventStudy.load(place(flags.study, flags))
    if flags.study is None and {"estimates", "covariance"} <= set(imported):
        return EventStudy.from_tables(**imported, storage_options=storage_options(flags))
    raise ArgumentError(
        "Give either STUDY.json alone, or --estimates and --covariance (with --reference, --df "
        "and the counts)."
    )

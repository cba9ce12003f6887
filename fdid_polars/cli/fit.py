"""``fdid fit``: a panel to a saved study and its tables. Its flags derive from ``Options``."""

from __future__ import annotations

import argparse
import re
from argparse import Namespace
from typing import Any

from fdid_polars.api import storage
from fdid_polars.api.fitting import all_notices, fit_all
from fdid_polars.api.result_output import save_chart
from fdid_polars.api.study import EventStudy
from fdid_polars.base.files import Location, Saved, write_csv
from fdid_polars.cli import flags as shared
from fdid_polars.cli.output import finish, flag_of, given
from fdid_polars.cli.places import place, storage_options
from fdid_polars.present import display
from fdid_polars.spec.options import ABOUT, Options

SUMMARY = "estimate an event study from a panel"
EXAMPLES = (
    "  fdid fit panel.csv --outcome y --unit id --time year --first-treated reform --out fit\n"
    "  fdid fit 'panel/*.parquet' --outcome y --unit id --time year --treated post \\\n"
    "      --window -5 2 --covariates age sex --cluster county --json\n"
    "  fdid fit organ.csv --outcome Rate --unit State --time Quarter \\\n"
    "      --treated-units California --start Q32011"
)
_NUMBERS = {"control_gap": float, "min_cell": int}
_FLAGS = {name: known for name, known in ABOUT.items() if known[1].group is not None}


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("panel", metavar="PANEL", nargs="+", help="files, a folder or a glob")
    titles = dict.fromkeys(about.group for _, about in _FLAGS.values())
    groups = {title: parser.add_argument_group(title) for title in titles}
    for name, (default, about) in _FLAGS.items():
        group: Any = groups[about.group]
        words = [about.help, "" if default in (None, ()) else f"(default: {default})"]
        details: dict[str, Any] = {"metavar": about.metavar, "help": " ".join(words).strip()}
        if about.several:
            details |= {"nargs": "+", "action": "extend" if default == () else "store"}
        if isinstance(default, int) or name in _NUMBERS:
            details["type"] = _NUMBERS.get(name, int)
        if isinstance(default, bool):
            group.add_argument(flag_of(name), action="store_true", default=None, help=about.help)
            continue
        if name == "unit":
            group = group.add_mutually_exclusive_group(required=True)
        required = name in ("outcome", "time")
        group.add_argument(
            flag_of(name), choices=about.choices or None, required=required, **details
        )
        if name == "unit":
            group.add_argument(
                "--cross-sections", action="store_true", help="each period has other people"
            )

    after_fit = parser.add_argument_group("after the fit").add_argument
    shared.add_summaries(after_fit)
    shared.add_labels(after_fit)


def run(flags: Namespace) -> None:
    options: dict[str, Any] = {"unit": None, **given(flags, *_FLAGS)}
    options["storage_options"] = storage_options(flags)
    if flags.window:
        options["window"] = _window(flags.window)
    settings = Options(**options)
    shared.check_summaries(flags)
    studies = {
        name: {level: shared.derived(study, flags) for level, study in levels.items()}
        for name, levels in fit_all(flags.panel, None, settings).items()
    }
    out, several = place(flags.out or "", flags), len(settings.outcome) > 1
    files, texts = [], []
    values: dict[str, Any] = {}
    for name, levels in studies.items():
        number = settings.outcome.index(name) + 1  # A skipped outcome does not move the others.
        folder = out / _folder(number, name) if several else out
        for rank, (level, study) in enumerate(levels.items(), 1):
            text = display.study_text(study._record, with_warnings=False)
            value = {**storage.encode(study._record), "std_error": study.std_error.tolist()}
            if settings.by is None:
                own, values[name] = folder, value
            else:
                own, text = folder / _folder(rank, level), f"{settings.by} = {level}\n{text}"
                values.setdefault(name, {})[str(level)] = value
            texts.append(text)
            if flags.out is not None:
                files += _write_study(study._shareable(), own)
    output = values if several else values.popitem()[1]
    finish(flags, "\n\n".join(texts), output, all_notices(studies, settings), files)


def _folder(number: int, name: object) -> str:
    return f"{number}-{re.sub(r'[^A-Za-z0-9_]+', '-', str(name))[:40]}"


def _window(words: list[str]) -> Any:
    ends = " ".join(words).strip("()[]").replace(",", " ").split()
    try:
        return tuple(float(end) for end in ends)
    except ValueError:
        return " ".join(words)


def _write_study(study: EventStudy, folder: Location) -> list[Saved]:
    files = [
        study.save(folder / "study.json"),
        study.save_table(folder / "estimates.csv"),
        study.save_table(folder / "estimates.tex"),
        write_csv(folder / "cohorts.csv", study.by_cohort()),
        write_csv(folder / "sample.csv", study.sample),
        save_chart(study.chart(), folder / "event_study.html"),
    ]
    if study._record.means is not None:
        files.append(write_csv(folder / "means.csv", study.means()))
        files.append(save_chart(study.means_chart(), folder / "means.html"))
    if study._record.paths:
        files.append(write_csv(folder / "covariates.csv", study.covariate_paths()))
    if study._record.balance:
        files.append(write_csv(folder / "balance.csv", study.balance_table()))
    return files

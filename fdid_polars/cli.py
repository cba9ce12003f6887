"""The ``fdid`` command: results on standard output, all else on standard error."""

from __future__ import annotations

import json
import os
import re
import signal
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fdid_polars import arguments, demo, display, storage
from fdid_polars.errors import ArgumentError, FdidError, FdidWarning
from fdid_polars.files import write_csv
from fdid_polars.fitting import event_study
from fdid_polars.inference import reference
from fdid_polars.result import HonestResult, save_chart
from fdid_polars.study import EventStudy

_BAND_FLAGS = {
    "none": ((), ()),
    "fixed": (("lower", "upper"), ("last_unaffected",)),
    "trend": (("lower", "upper"), ()),
    "anticipation": (("last_unaffected", "lower", "upper"), ()),
    "combined": (("last_unaffected", "lower", "upper"), ("trend_lower", "trend_upper")),
}
_ARGUMENT = re.compile(
    r"\b(first_treated|treated_units|never_treated|treated|group|start|controls|window|balance"
    r"|spacing|cohort_covariance|date_order|decimal|encoding|sheet|memory_limit|spill_dir|alpha"
    r"|last_unaffected|reference|lower|upper|draws|seed|df|calendar|categorical)=(?=(\S?))"
)


def main(argv: Sequence[str] | None = None) -> int:
    try:
        with warnings.catch_warnings(), _clean_termination():
            warnings.simplefilter("ignore", FdidWarning)  # Printed from the result instead.
            flags = arguments.parse(argv)
            {"demo": _demo, "fit": _fit, "honest": _honest}[flags.command](flags)
            sys.stdout.flush()
    except FdidError as error:
        _tell("error", str(error))
        return 2
    except KeyboardInterrupt:
        print("fdid: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return 0


def _demo(flags: Namespace) -> None:
    result = demo.castle_result()
    folder = Path(flags.out)
    files = [result.study.save(folder / "study.json")]
    files += _write_result(result, folder, demo.TITLE, y_title=demo.Y_TITLE)
    table = display.study_text(result.study._record, with_warnings=False)
    verdicts = display.result_text(result._analysis, with_warnings=False)
    text = f"{demo.INTRODUCTION}\n\n{table}\n\n{verdicts}"
    _finish(flags, text, result.to_dict(), result.warnings, files)


def _fit(flags: Namespace) -> None:
    options = {name: value for name, value in vars(flags).items() if value is not None}
    for name in ("command", "json", "out", "panel"):
        options.pop(name, None)
    if flags.window:
        options["window"] = _window(flags.window)
    studies: dict[str, EventStudy] = event_study(flags.panel, **options)
    several = len(studies) > 1
    files, doubts = [], []
    for place, (name, study) in enumerate(studies.items(), 1):
        doubts += [f"{name}: {text}" if several else text for text in study.warnings]
        if flags.out is not None:
            own = f"{place}-{re.sub(r'[^A-Za-z0-9_]+', '-', name)[:40]}" if several else ""
            files += _write_study(study, Path(flags.out, own))
    texts = [display.study_text(study._record, with_warnings=False) for study in studies.values()]
    values = {
        name: {**storage.encode(study._record), "std_error": study.std_error.tolist()}
        for name, study in studies.items()
    }
    _finish(flags, "\n\n".join(texts), values if several else values.popitem()[1], doubts, files)


def _honest(flags: Namespace) -> None:
    names = ("alpha", "sup_method", "inf_method", "interpolation", "draws", "seed")
    result = _study(flags).honest(_band(flags), **_given(flags, *names))
    files = []
    if flags.out is not None:
        look = _given(flags, "verdict", "pointwise", "calendar")
        files = _write_result(result, Path(flags.out), flags.title, **look)
    text = display.result_text(result._analysis, with_warnings=False)
    _finish(flags, text, result.to_dict(), result.warnings, files)


def _study(flags: Namespace) -> EventStudy:
    imported = _given(flags, "estimates", "covariance", "reference", "df")
    if flags.study is not None and not imported:
        return EventStudy.load(flags.study)
    if flags.study is None and {"estimates", "covariance"} <= set(imported):
        return EventStudy.from_tables(**imported)
    raise ArgumentError(
        "Give either STUDY.json alone, or --estimates and --covariance (with --reference and --df)."
    )


def _band(flags: Namespace) -> reference.ReferenceBand | None:
    required, optional = _BAND_FLAGS[flags.band]
    given = _given(flags, *_BAND_FLAGS["combined"][0], *_BAND_FLAGS["combined"][1])
    if missing := [name for name in required if name not in given]:
        raise ArgumentError(f"--band {flags.band} needs {' and '.join(map(_flag, missing))}.")
    if extra := [name for name in given if name not in (*required, *optional)]:
        raise ArgumentError(
            f"{_flag(extra[0])} does not apply to --band {flags.band}; leave it out, or choose "
            "another --band."
        )
    return None if flags.band == "none" else getattr(reference, f"{flags.band}_band")(**given)


def _window(words: list[str]) -> Any:
    ends = " ".join(words).strip("()[]").replace(",", " ").split()
    try:
        return tuple(float(end) for end in ends)
    except ValueError:
        return " ".join(words)


def _write_study(study: EventStudy, folder: Path) -> list[Path]:
    files = [
        study.save(folder / "study.json"),
        study.save_table(folder / "estimates.csv"),
        write_csv(folder / "cohorts.csv", study.by_cohort()),
        write_csv(folder / "sample.csv", study.sample),
        save_chart(study.chart(), folder / "event_study.html"),
    ]
    if study._record.paths:
        files.append(write_csv(folder / "covariates.csv", study.covariate_paths()))
    return files


def _write_result(result: HonestResult, folder: Path, title: str | None, **look: Any) -> list[Path]:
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


def _finish(
    flags: Namespace, text: str, values: Any, doubts: Sequence[str], files: list[Path]
) -> None:
    output = json.dumps(values, allow_nan=False, indent=1) if flags.json else text
    encoding = sys.stdout.encoding or "utf-8"
    print(output.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    for doubt in doubts:
        _tell("warning", doubt)
    if files:
        # Where the demo put its files is part of what it shows.
        stream = sys.stdout if flags.command == "demo" and not flags.json else sys.stderr
        print("\nWrote:", *(f"  {file}" for file in files), sep="\n", file=stream)


def _tell(kind: str, message: str) -> None:
    """Messages name Python's arguments; here they are flags."""
    as_flags = _ARGUMENT.sub(
        lambda found: _flag(found[1]) + " " * (found[2] not in ("", *".,;)")), message
    )
    print(f"fdid: {kind}: {' '.join(as_flags.splitlines())}", file=sys.stderr)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _given(flags: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(flags, name) for name in names if getattr(flags, name) is not None}


@contextmanager
def _clean_termination() -> Iterator[None]:
    """A scheduler's SIGTERM unwinds like Ctrl-C, so that spill files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)

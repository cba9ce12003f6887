"""``fdid demo``: the whole job on data that ships with the package."""

from __future__ import annotations

import argparse
from argparse import Namespace
from pathlib import Path

from fdid_polars.api import demo
from fdid_polars.cli.honest import write_result
from fdid_polars.cli.output import finish
from fdid_polars.present import display

SUMMARY = "run the whole job on the castle-doctrine panel, offline"
EXAMPLES = "  fdid demo --out castle"


def add_flags(parser: argparse.ArgumentParser) -> None:
    """It has only the flags that all commands share."""


def run(flags: Namespace) -> None:
    result = demo.castle_result()
    folder = Path(flags.out)
    files = [result.study.save(folder / "study.json")]
    files += write_result(result, folder, demo.TITLE, y_title=demo.Y_TITLE)
    table = display.study_text(result.study._record, with_warnings=False)
    verdicts = display.result_text(result._analysis, with_warnings=False)
    text = f"{demo.INTRODUCTION}\n\n{table}\n\n{verdicts}"
    finish(flags, text, result.to_dict(), result.notices, files)

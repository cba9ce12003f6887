"""``fdid demo``: the whole job on data that ships with the package."""

from __future__ import annotations

import argparse
from argparse import Namespace

from fdid_polars.api import demo
from fdid_polars.api.result_output import save_chart
from fdid_polars.cli.files import Folder
from fdid_polars.cli.output import finish
from fdid_polars.cli.places import place
from fdid_polars.inference.digest import digest
from fdid_polars.present import display

SUMMARY = "run the whole job on the castle-doctrine panel, offline"
EXAMPLES = "  fdid demo --out castle"


def add_flags(parser: argparse.ArgumentParser) -> None:
    """It has only the flags that all commands share."""


def run(flags: Namespace) -> None:
    result, labels = demo.castle_result(), {"x_title": demo.X_TITLE, "y_title": demo.Y_TITLE}
    folder, found = (
        Folder(place(flags.out, flags), demo.TITLE, labels),
        digest(result._column(), {}, True),
    )
    pair = result.comparison_chart(demo.TITLE, x_title=demo.X_TITLE, y_title=demo.Y_TITLE)
    files = [
        save_chart(pair, folder.path / "classical_and_honest.png"),
        result.study.save(folder.path / "study.json"),
        *folder.write_result(result, found),
    ]
    parts = [
        display.wrapped(demo.INTRODUCTION),
        display.study_text(result.study._record, with_warnings=False),
        display.finding_text(found.column, result._analysis),
        "\n".join(display.section("What changes", demo.what_changes(result))).strip(),
    ]
    finish(flags, "\n\n".join(parts), result.to_dict(), result.notices, files)

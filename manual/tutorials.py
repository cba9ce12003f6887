"""Runs the tutorials, and writes what they print and draw back into docs/tutorials/.

    python -m manual.tutorials

A tutorial reads like a notebook. What a python block prints stands in a text block right after it.
If its last line gives a chart, the picture right after it is that chart.
"""

from __future__ import annotations

import ast
import io
import json
import re
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
import vl_convert

import fdid_polars as fd
from fdid_polars.present.pages.page import VEGA_LITE

TUTORIALS = sorted((Path(__file__).parent.parent / "docs" / "tutorials").resolve().glob("*.md"))
_CELL = re.compile(
    r"^(?P<block>```python\n(?P<code>.*?)^```\n)"
    r"(?:\n```text\n.*?^```\n)?"
    r"(?P<picture>\n!\[[^\]]*\]\((?P<figure>[^)]+)\.png\)\n)?",
    re.M | re.S,
)


@dataclass(frozen=True)
class Run:
    text: str
    """The page, with what its code prints today."""
    specs: dict[Path, dict[str, Any]]
    """Each figure's Vega-Lite spec, by the file that keeps it."""


def run(page: Path) -> Run:
    names: dict[str, Any] = {}
    specs = {}

    def refreshed(cell: re.Match[str]) -> str:
        printed, chart = _execute(cell["code"], names, page)
        if (chart is None) != (cell["figure"] is None):
            raise ValueError(f"In {page.name}, a chart needs its picture:\n{cell[0]}")
        if chart is not None:
            specs[page.parent / f"{cell['figure']}.vl.json"] = chart.to_dict()
        output = f"\n```text\n{printed}```\n" if printed else ""
        return cell["block"] + output + (cell["picture"] or "")

    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),
        pl.Config(restore_defaults=True, tbl_width_chars=100),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", fd.FdidWarning)  # Printed results repeat them.
        return Run(_CELL.sub(refreshed, page.read_text("utf-8")), specs)


def _execute(code: str, names: dict[str, Any], page: Path) -> tuple[str, Any]:
    """What the code prints, and the chart that its last line gives, if any."""
    module, value = ast.parse(code), None
    last = module.body.pop() if isinstance(module.body[-1], ast.Expr) else None
    with redirect_stdout(io.StringIO()) as printed:
        exec(compile(module, page.name, "exec"), names)
        if isinstance(last, ast.Expr):
            value = eval(compile(ast.Expression(last.value), page.name, "eval"), names)
    is_chart = type(value).__module__.startswith("altair.")
    return printed.getvalue(), value if is_chart else None


def main() -> None:
    for page in TUTORIALS:
        found = run(page)
        page.write_text(found.text, "utf-8")
        for file, spec in found.specs.items():
            file.write_text(json.dumps(spec, separators=(",", ":")) + "\n", "utf-8")
            picture = vl_convert.vegalite_to_png(spec, vl_version=VEGA_LITE, scale=1.5)
            file.with_name(file.name.replace(".vl.json", ".png")).write_bytes(picture)


if __name__ == "__main__":
    main()

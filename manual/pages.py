"""A MkDocs hook for the pages that docs/ does not hold: the README, examples/ and the reference."""

from __future__ import annotations

import inspect
import io
import os
import re
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import fdid_polars as fd
from fdid_polars.cli import arguments

ROOT = Path(__file__).parent.parent
EXAMPLES = sorted(ROOT.glob("examples/*.py"))
NOTICE = "fdid_polars/data/NOTICE"
KINDS = {"Functions": inspect.isfunction, "Classes": inspect.isclass, "Modules": inspect.ismodule}


def on_config(config: MkDocsConfig) -> None:
    reference: list[Any] = ["reference.md"]
    for kind in KINDS:
        reference.append({kind: [{name: f"api/{name}.md"} for name in _names(kind)]})
    reference.append({"The fdid command": "command.md"})
    examples = [{script.name: f"examples/{script.stem}.md"} for script in EXAMPLES]
    config.nav += [{"Examples": examples}, {"Reference": reference}]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {
        "index.md": _front_page(),
        "command.md": _command_page(),
        **{f"api/{name}.md": f"::: fdid_polars.{name}\n" for name in fd.__all__},
        **{f"examples/{script.stem}.md": _listing(script, "python") for script in EXAMPLES},
    }
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))
    files.append(File.generated(config, "NOTICE.txt", abs_src_path=str(ROOT / NOTICE)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    if page.file.src_uri == "reference.md":
        markdown += "".join(map(_index, KINDS))
    # In the checkout, examples/ lies beside docs/. On the site it lies inside.
    return re.sub(r"\]\(((?:\.\./)*)\.\./(examples/\w+)\.py\)", r"](\1\2.md)", markdown)


def on_page_content(content: str, **_: Any) -> str:
    """A result that is only a type needs no dash before its empty description."""
    return re.sub(r'\N{EN DASH}\s*<div class="doc-md-description">\s*</div>', "", content)


def _names(kind: str) -> list[str]:
    return [name for name in fd.__all__ if KINDS[kind](getattr(fd, name))]


def _index(kind: str) -> str:
    rows = (
        f"| [`{name}`](api/{name}.md) | {getattr(fd, name).__doc__.splitlines()[0]} |\n"
        for name in _names(kind)
    )
    return f"\n## {kind}\n\n| Name | Purpose |\n| --- | --- |\n{''.join(rows)}"


def _front_page() -> str:
    readme = (ROOT / "README.md").read_text("utf-8")
    return readme.replace("](docs/", "](").replace(f"]({NOTICE})", "](NOTICE.txt)")


def _listing(file: Path, language: str) -> str:
    return f"# {file.name}\n\n```{language}\n{file.read_text('utf-8')}```\n"


def _command_page() -> str:
    sections = (f"## fdid {name}\n\n```text\n{_help(name)}```\n" for name in arguments.COMMANDS)
    return "\n".join(["# The fdid command\n", "This is what `--help` prints.\n", *sections])


def _help(command: str) -> str:
    printed = io.StringIO()
    plain = patch.dict(os.environ, COLUMNS="100", NO_COLOR="1")
    with plain, redirect_stdout(printed), suppress(SystemExit):
        arguments.parse([command, "--help"])
    return printed.getvalue()

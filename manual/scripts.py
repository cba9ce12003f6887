"""A MkDocs hook for the site's scripts: live charts, and search without a server."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import material
import vl_convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from mkdocs.utils import get_relative_url

from fdid_polars.present.pages.page import VEGA_LITE, safe_json

ASSETS = Path(__file__).parent / "assets"
_FIGURE = re.compile(r'<p>(<img alt="[^"]*" src="([^"]+)\.png" ?/?>)</p>')
_BLOB_WORKER = """// A page opened from disk may start a worker only from a blob.
if (location.protocol === "file:") {
  window.Worker = class extends Worker {
    constructor() { super(URL.createObjectURL(new Blob([%s], {type: "text/javascript"}))); }
  };
}
"""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    (search,) = Path(material.__file__).parent.glob("templates/assets/javascripts/workers/*.js")
    assets = {
        "iframe-worker.js": _BLOB_WORKER % json.dumps(search.read_text("utf-8")),
        "vega.js": vl_convert.javascript_bundle(vl_version=VEGA_LITE),
        **{file.name: file.read_text("utf-8") for file in ASSETS.iterdir()},
    }
    for name, text in assets.items():
        files.append(File.generated(config, f"assets/{name}", content=text))
    return files


def on_page_content(content: str, page: Page, config: MkDocsConfig, **_: Any) -> str:
    """A picture with a Vega-Lite spec beside it becomes a live chart."""
    folder = (Path(config.docs_dir) / page.file.src_uri).parent

    def live(figure: re.Match[str]) -> str:
        file = folder / f"{figure[2]}.vl.json"
        if not file.exists():
            return figure[0]
        spec = safe_json(json.loads(file.read_text("utf-8")))
        script = f'<script type="application/json">{spec}</script>'
        return f'<div class="chart">{figure[1]}{script}</div>'

    changed = _FIGURE.sub(live, content)
    if changed == content:
        return content
    urls = (get_relative_url(f"assets/{name}.js", page.url) for name in ("vega", "charts"))
    return changed + "".join(f'<script defer src="{url}"></script>' for url in urls)

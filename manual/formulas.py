"""A MkDocs hook that turns $LaTeX$ into MathML, which browsers draw without any script."""

from __future__ import annotations

import html
import re
from typing import Any

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_page_content(content: str, **_: Any) -> str:
    return _FORMULA.sub(_mathml, content)


def _mathml(formula: re.Match[str]) -> str:
    latex = html.unescape(formula[2]).strip()
    mathml = convert(latex, display="block" if formula[1] == "div" else "inline")
    if "\\" in mathml:  # The converter passes an unknown command through as text.
        raise PluginError(f"This formula has a command that cannot become MathML: {latex}")
    return mathml

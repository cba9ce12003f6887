"""The kinds of errors. A file here that defines a named ``Errors`` adds it to ``errors=``."""

from __future__ import annotations

from fdid_polars.base.modules import import_all
from fdid_polars.estimate.errors.base import ERRORS, Errors, Setting
from fdid_polars.estimate.errors.jackknife import Jackknife, is_needed
from fdid_polars.estimate.errors.sandwich import Sandwich

import_all(__name__)


def errors_for(setting: Setting) -> list[Errors]:
    """The study's own errors first; last, those of the strict verdict."""
    kinds = [ERRORS[setting.cells.layout.options.errors]]
    if kinds[0] is Sandwich and is_needed(setting):
        kinds.append(Jackknife)
    return [kind(setting) for kind in kinds]

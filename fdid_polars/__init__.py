"""Honest event study plots for difference-in-differences (Fang and Liebl 2026), on polars.

The public interface is what this module lists, with ``lazy`` and ``simulate``. All else is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from fdid_polars import namespace as _namespace  # noqa: F401  (adds frame.fdid)
from fdid_polars.base.version import VERSION as _VERSION

if TYPE_CHECKING:
    from fdid_polars import lazy, simulate
    from fdid_polars.api.comparison import Comparison, compare
    from fdid_polars.api.difference import difference
    from fdid_polars.api.fitting import event_study
    from fdid_polars.api.result import HonestResult
    from fdid_polars.api.result_output import save_chart
    from fdid_polars.api.study import EventStudy
    from fdid_polars.base.errors import FdidError, FdidWarning, OutageError
    from fdid_polars.base.notices import Notice
    from fdid_polars.base.provenance import Provenance
    from fdid_polars.inference.averages import Average
    from fdid_polars.inference.bands import Band
    from fdid_polars.inference.pretrend import PretrendTest
    from fdid_polars.inference.reference import (
        ReferenceBand,
        anticipation_band,
        combined_band,
        drift_band,
        fixed_band,
        trend_band,
    )
    from fdid_polars.inference.robust.intervals import RobustInterval
    from fdid_polars.inference.verdicts import Span, Verdict

__version__ = _VERSION

__all__ = [
    "Average",
    "Band",
    "Comparison",
    "EventStudy",
    "FdidError",
    "FdidWarning",
    "HonestResult",
    "Notice",
    "OutageError",
    "PretrendTest",
    "Provenance",
    "ReferenceBand",
    "RobustInterval",
    "Span",
    "Verdict",
    "anticipation_band",
    "combined_band",
    "compare",
    "difference",
    "drift_band",
    "event_study",
    "fixed_band",
    "lazy",
    "save_chart",
    "simulate",
    "trend_band",
]

# Each name is imported on first use, so a program pays only for what it touches.
_HOMES = {
    "api.comparison": ("Comparison", "compare"),
    "api.difference": ("difference",),
    "api.fitting": ("event_study",),
    "api.result": ("HonestResult",),
    "api.result_output": ("save_chart",),
    "api.study": ("EventStudy",),
    "base.errors": ("FdidError", "FdidWarning", "OutageError"),
    "base.notices": ("Notice",),
    "base.provenance": ("Provenance",),
    "inference.averages": ("Average",),
    "inference.bands": ("Band",),
    "inference.pretrend": ("PretrendTest",),
    "inference.reference": (
        "ReferenceBand",
        "anticipation_band",
        "combined_band",
        "drift_band",
        "fixed_band",
        "trend_band",
    ),
    "inference.robust.intervals": ("RobustInterval",),
    "inference.verdicts": ("Span", "Verdict"),
}

if not TYPE_CHECKING:  # A type checker would take any misspelt name for an attribute.

    def __getattr__(name):
        if name in ("lazy", "simulate"):
            return _import_module(f"{__name__}.{name}")
        for module in (module for module, names in _HOMES.items() if name in names):
            globals()[name] = getattr(_import_module(f"{__name__}.{module}"), name)
            return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return [*__all__, "__version__"]

"""Honest event study plots for difference-in-differences (Fang and Liebl 2026), on polars.

The public interface is what this module lists, with ``lazy`` and ``simulate``. All else is private.
"""

from fdid_polars import lazy, simulate
from fdid_polars import namespace as _namespace  # noqa: F401  (adds frame.fdid)
from fdid_polars.api.comparison import Comparison, compare
from fdid_polars.api.difference import difference
from fdid_polars.api.fitting import event_study
from fdid_polars.api.result import HonestResult
from fdid_polars.api.result_output import save_chart
from fdid_polars.api.study import EventStudy
from fdid_polars.base.errors import FdidError, FdidWarning, OutageError
from fdid_polars.base.notices import Notice
from fdid_polars.base.provenance import Provenance
from fdid_polars.base.version import VERSION as _VERSION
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

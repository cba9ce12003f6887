"""The estimator as polars expressions and LazyFrames. Nothing here reads data.

``event_study`` is the whole fit as one step. The others are its parts: ``long_differences`` leads
to ``cohort_effects`` and ``event_effects`` for the estimates, and to ``scores`` and
``covariance_surface`` for their covariance. A cell is one cohort at one event time.
``frame.fdid.step(...)`` is the same as ``lazy.step(frame, ...)``.

Examples
--------
>>> import polars as pl
>>> from fdid_polars import lazy
>>> panel = pl.LazyFrame({
...     "id": [1, 1, 2, 2], "year": [1, 2, 1, 2], "y": [0.0, 3.0, 0.0, 1.0],
...     "start": [2, 2, None, None],
... })
>>> cells = lazy.long_differences(
...     panel, outcome="y", unit="id", time="year", first_treated="start"
... )
>>> lazy.cohort_effects(cells).collect()["estimate"].to_list()
[2.0]
"""

from fdid_polars.lazy.covariance import covariance_surface
from fdid_polars.lazy.differences import long_differences
from fdid_polars.lazy.effects import cohort_effects, event_effects, scores
from fdid_polars.lazy.moments import cell_moments
from fdid_polars.lazy.paths import unit_paths
from fdid_polars.lazy.transforms import demean_two_way, fwl_residuals
from fdid_polars.lazy.whole_fit import event_study

__all__ = [
    "cell_moments",
    "cohort_effects",
    "covariance_surface",
    "demean_two_way",
    "event_effects",
    "event_study",
    "fwl_residuals",
    "long_differences",
    "scores",
    "unit_paths",
]

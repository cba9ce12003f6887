"""event_study: from a panel to an EventStudy."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, TypedDict, Unpack, overload

import numpy as np

from fdid_polars.api.study import EventStudy
from fdid_polars.base.arrays import Floats
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.files import PathLike
from fdid_polars.base.notices import emit
from fdid_polars.engines.lazy_plan import fit_lazy
from fdid_polars.engines.local import LocalBackend
from fdid_polars.engines.remote import RemoteBackend, cluster_for
from fdid_polars.engines.report import Report
from fdid_polars.engines.resources import Limits
from fdid_polars.engines.streaming import Backend, fit_streaming, panel_changed
from fdid_polars.io.source import ReadOptions, open_source
from fdid_polars.spec.options import (
    Balance,
    CohortCovariance,
    Controls,
    DateOrder,
    DecimalMark,
    Engine,
    Errors,
    Estimator,
    Options,
    PartialPeriod,
    Spacing,
)
from fdid_polars.spec.values import Window

_Several = list[str] | tuple[str, ...]


class _Options(TypedDict, total=False):
    first_treated: str | None
    treated: str | None
    group: str | None
    treated_units: Any
    start: Any
    covariates: str | Sequence[str] | None
    categorical: str | Sequence[str] | None
    cluster: str | None
    weights: str | None
    controls: Controls
    window: Window
    balance: Balance
    cohort_covariance: CohortCovariance
    spacing: Spacing
    never_treated: Any
    date_order: DateOrder | None
    decimal: DecimalMark | None
    encoding: str | None
    sheet: str | None
    engine: Engine
    memory_limit: int | str
    spill_dir: PathLike | None
    block_rows: int | None
    progress: bool
    client: Any
    estimator: Estimator
    errors: Errors
    reference: int
    baseline: Any
    partial_period: PartialPeriod


@overload
def event_study(
    data: Any, *, outcome: str, unit: str, time: str, **options: Unpack[_Options]
) -> EventStudy: ...


@overload
def event_study(
    data: Any, *, outcome: _Several, unit: str, time: str, **options: Unpack[_Options]
) -> dict[str, EventStudy]: ...


def event_study(
    data: Any,
    *,
    outcome: str | _Several,
    unit: str,
    time: str,
    first_treated: str | None = None,
    treated: str | None = None,
    group: str | None = None,
    treated_units: Any = None,
    start: Any = None,
    covariates: str | Sequence[str] | None = None,
    categorical: str | Sequence[str] | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    controls: Controls = "never",
    window: Window = "common",
    balance: Balance = "pairwise",
    cohort_covariance: CohortCovariance = "shared",
    spacing: Spacing = "observed",
    never_treated: Any = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    engine: Engine = "auto",
    memory_limit: int | str = "1GB",
    spill_dir: PathLike | None = None,
    block_rows: int | None = None,
    progress: bool = True,
    client: Any = None,
    estimator: Estimator = "fwl",
    errors: Errors = "sandwich",
    reference: int = -1,
    baseline: Any = "first",
    partial_period: PartialPeriod = "untreated",
    by: str | None = None,
) -> EventStudy | dict[str, EventStudy]:
    """Estimate an event study from a long panel, one row for each unit and period.

    ``data`` is a polars, pandas, Arrow or Spark table, a path, a folder or a glob. Say who is
    treated in one way: ``first_treated`` (each unit's first treated period), ``treated`` (0/1 by
    period), or ``start`` with ``group`` (0/1 or a dose) or ``treated_units`` (their ids).

    Returns an ``EventStudy``; for a list of outcomes, a dict of them from one scan.
    docs/reference.md describes every argument.

    >>> import polars as pl
    >>> panel = pl.DataFrame(
    ...     [(i, t, i + t + (i % 2) * (t == 3) * i / 20, 3 * (i % 2)) for i in range(40)
    ...      for t in (2, 3)],
    ...     schema=["id", "year", "y", "start"], orient="row",
    ... )
    >>> study = event_study(panel, outcome="y", unit="id", time="year", first_treated="start")
    >>> study.estimate.round(6).tolist()
    [0.0, 1.0]
    """
    given = dict(locals())
    design = Options(**{name: given[name] for name in given if name not in ("data", "client")})
    limits = Limits(design.memory_limit, design.spill_dir, design.block_rows, progress)
    options = ReadOptions(encoding, sheet)
    machines = cluster_for(data, client, design, options, limits)
    if machines is None:
        local = LocalBackend(open_source(data, design.roles, options), design, limits)
        studies = _lazy_studies(local) if engine == "lazy" else _streaming_studies(local)
    elif engine == "lazy":
        raise ArgumentError(
            "engine='lazy' runs on one machine; leave engine= out on Dask or Spark."
        )
    else:
        studies = _streaming_studies(RemoteBackend(machines, design, limits))
    if isinstance(outcome, str):
        emit(studies[0].notices)
        return studies[0]
    emit(one._about(str(study.outcome)) for study in studies for one in study.notices)
    return dict(zip(design.outcome, studies, strict=True))


def _streaming_studies(backend: Backend) -> list[EventStudy]:
    return [EventStudy(fit.report.record(), fit.multiplier_draws) for fit in fit_streaming(backend)]


def _lazy_studies(backend: LocalBackend) -> list[EventStudy]:
    return [
        EventStudy(report.record(), partial(_streamed_draws, backend, place, report))
        for place, report in enumerate(fit_lazy(backend.rows, backend.columns))
    ]


def _streamed_draws(
    backend: Backend, outcome: int, report: Report, cohort: int | None, draws: int, seed: int
) -> Floats:
    """The multiplier bootstrap always streams, so a lazy fit is repeated on that engine."""
    fit = fit_streaming(backend)[outcome]
    then, now = report.record(), fit.report.record()
    slack = 1e-5 * np.sqrt(then.covariance.max())
    if not np.array_equal(then.event_time, now.event_time) or not np.allclose(
        then.estimate, now.estimate, atol=slack
    ):
        raise panel_changed()
    return fit.multiplier_draws(cohort, draws, seed)

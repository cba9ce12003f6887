"""event_study: from a panel to an EventStudy."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, TypedDict, Unpack, get_args, overload

import numpy as np

from fdid_polars.arrays import Floats
from fdid_polars.engines.lazy_plan import fit_lazy
from fdid_polars.engines.local import LocalBackend
from fdid_polars.engines.remote import RemoteBackend, cluster_for
from fdid_polars.engines.report import Report
from fdid_polars.engines.resources import Limits, parse_size
from fdid_polars.engines.streaming import Backend, fit_streaming, panel_changed
from fdid_polars.errors import ArgumentError, check_choice, emit
from fdid_polars.files import PathLike
from fdid_polars.panel.design import (
    Balance,
    CohortCovariance,
    Controls,
    DateOrder,
    DecimalMark,
    Design,
    ReadOptions,
    Spacing,
    Window,
    checked_window,
    distinct,
)
from fdid_polars.panel.source import open_source
from fdid_polars.study import EventStudy

Engine = Literal["auto", "streaming", "lazy"]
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
    check_choice("engine", engine, get_args(Engine))
    design = Design(
        outcomes=distinct(outcome),
        unit=unit,
        time=time,
        first_treated=first_treated,
        treated=treated,
        group=group,
        treated_units=distinct(treated_units),
        start=start,
        covariates=distinct(distinct(covariates) + distinct(categorical)),
        categorical=distinct(categorical),
        cluster=cluster,
        weights=weights,
        controls=controls,
        window=checked_window(window),
        balance=balance,
        cohort_covariance=cohort_covariance,
        spacing=spacing,
        never_treated=distinct(never_treated),
        date_order=date_order,
        decimal=decimal,
    )
    folder = None if spill_dir is None else os.path.expanduser(spill_dir)
    limits = Limits(parse_size(memory_limit), folder, block_rows, progress)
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
        emit(studies[0].warnings)
        return studies[0]
    emit(f"{study.outcome}: {text}" for study in studies for text in study.warnings)
    return dict(zip(design.outcomes, studies, strict=True))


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

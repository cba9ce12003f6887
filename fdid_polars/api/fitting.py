"""event_study: from a panel to an EventStudy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypedDict, Unpack, overload

from fdid_polars.api.descriptions import check_labels
from fdid_polars.api.study import EventStudy
from fdid_polars.base.arrays import Floats
from fdid_polars.base.errors import DesignError, FdidError, PanelError, spelled
from fdid_polars.base.files import PathLike
from fdid_polars.base.notices import Notice, emit
from fdid_polars.base.provenance import Provenance
from fdid_polars.base.storage_options import StorageOptionsLike
from fdid_polars.base.version import VERSION
from fdid_polars.engines.studies import Fitted, Result, fit_studies
from fdid_polars.estimate.census import Study
from fdid_polars.estimate.refusals import TinyLevel
from fdid_polars.estimate.small_counts import without_small_counts
from fdid_polars.io.in_memory import rereadable
from fdid_polars.io.origin import Origin
from fdid_polars.run.choice import open_panel
from fdid_polars.spec.docstrings import documents_options
from fdid_polars.spec.options import (
    Balance,
    CohortCovariance,
    Controls,
    DateOrder,
    DecimalMark,
    Engine,
    Errors,
    Estimator,
    OnError,
    Options,
    PartialPeriod,
    Scale,
    Spacing,
    Trends,
)
from fdid_polars.spec.values import Gap, Window

_NO_OPTIONS = ("data", "client", "labels")
_Several = list[str] | tuple[str, ...]
Studies = dict[str, dict[Any, EventStudy]]
"""By outcome, and by level of ``by``; without that column the level is None."""
_Outcomes = dict[str, dict[Any, EventStudy] | FdidError]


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
    storage_options: StorageOptionsLike
    on_error: OnError
    strata: str | Sequence[str] | None
    at_risk: str | None
    eligible: str | None
    switching: str | None
    control_gap: Gap | None
    scale: Scale
    trends: Trends
    joint: bool
    min_cell: int | None
    labels: Mapping[str, str] | None


@overload
def event_study(
    data: Any,
    *,
    outcome: str,
    unit: str | None,
    time: str,
    by: None = None,
    **options: Unpack[_Options],
) -> EventStudy: ...


@overload
def event_study(
    data: Any,
    *,
    outcome: _Several,
    unit: str | None,
    time: str,
    by: None = None,
    **options: Unpack[_Options],
) -> dict[str, EventStudy]: ...


@overload
def event_study(
    data: Any, *, outcome: str, unit: str | None, time: str, by: str, **options: Unpack[_Options]
) -> dict[Any, EventStudy]: ...


@overload
def event_study(
    data: Any,
    *,
    outcome: _Several,
    unit: str | None,
    time: str,
    by: str,
    **options: Unpack[_Options],
) -> Studies: ...


@documents_options
def event_study(
    data: Any,
    *,
    outcome: str | _Several,
    unit: str | None,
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
    storage_options: StorageOptionsLike = None,
    on_error: OnError = "raise",
    strata: str | Sequence[str] | None = None,
    at_risk: str | None = None,
    eligible: str | None = None,
    switching: str | None = None,
    control_gap: Gap | None = None,
    scale: Scale = "level",
    trends: Trends = "additive",
    joint: bool = False,
    min_cell: int | None = None,
    labels: Mapping[str, str] | None = None,
) -> EventStudy | dict[Any, Any]:
    """Estimate an event study from a long panel, with one row for each unit and period.

    Say who is treated in exactly one way: ``first_treated``, ``treated``, ``switching``, or
    ``start`` with ``group`` or ``treated_units``. Then call ``honest`` on the result to test the
    effect against the bias that the earlier periods leave possible.

    Parameters
    ----------
    data : table, path or list of paths
        A polars, pandas, Arrow, DuckDB, Delta or Spark table; or a file, folder, glob or URL.
        Rows may come in any order, and only the columns used are read.

    Other Parameters
    ----------------
    client : distributed.Client, optional
        Runs the fit on Dask. ``data`` is then a path that every worker can read.
    labels : mapping of str to str, optional
        Readable names for columns, in charts, captions and tables; see ``EventStudy.labelled``.

    Returns
    -------
    EventStudy or dict
        A list of outcomes gives a dict of studies by outcome, and ``by`` a dict by level. With
        both, it is a dict by outcome of dicts by level.

    Raises
    ------
    FdidError
        If the arguments or the data do not allow the fit. The message names the cause and the fix.

    Warns
    -----
    FdidWarning
        For each doubt about the result. The study keeps them in ``notices``.

    Examples
    --------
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
    options = Options(**{name: given[name] for name in given if name not in _NO_OPTIONS})
    if labels is not None:
        check_labels(labels)
    studies = fit_all(data, client, options)
    if labels is not None:
        studies = {
            name: {level: study.labelled(labels) for level, study in levels.items()}
            for name, levels in studies.items()
        }
    emit(all_notices(studies, options))
    found = {name: levels[None] if by is None else levels for name, levels in studies.items()}
    return found[outcome] if isinstance(outcome, str) else found


def fit_all(data: Any, client: Any, options: Options) -> Studies:
    """Every study of the call. Only ``on_error="skip"`` lets an outcome be absent."""
    if options.on_error == "raise" or len(options.outcome) == 1:
        outcomes = _fit_together(data, client, options, options.outcome)
    else:
        outcomes = _fit_despite_faults(rereadable(data), client, options)
    failed = {name: one for name, one in outcomes.items() if isinstance(one, FdidError)}
    if failed and (options.on_error == "raise" or len(failed) == len(outcomes)):
        name, error = next(iter(failed.items()))
        if len(outcomes) == 1:
            raise error
        raise error._about(name) from None
    skipped = tuple(_skipped(name, error) for name, error in failed.items())
    return {
        name: {level: _with_notices(study, skipped) for level, study in levels.items()}
        for name, levels in outcomes.items()
        if not isinstance(levels, FdidError)
    }


def _fit_together(data: Any, client: Any, options: Options, names: tuple[str, ...]) -> _Outcomes:
    """These outcomes of the call, from shared passes over one listing of the source."""
    own = replace(options, outcome=names)
    runner, origin = open_panel(data, client, own)
    with origin.unchanged():
        results = fit_studies(runner, own)
    if options.min_cell:
        results = _screened(results, options.min_cell)
    provenance = Provenance(VERSION, options.recorded, origin.sources)
    outcomes: _Outcomes = {}
    for place, name in enumerate(names):
        levels = {study.level: one for study, one in results.items() if study.outcome == place}
        try:
            outcomes[name] = _fitted_levels(levels, options, origin, provenance)
        except FdidError as error:
            outcomes[name] = error
    return outcomes


def _fit_despite_faults(data: Any, client: Any, options: Options) -> _Outcomes:
    """A fault in one outcome's column stops a shared pass. Each then gets a pass of its own."""
    with suppress(PanelError, DesignError):
        return _fit_together(data, client, options, options.outcome)
    outcomes: _Outcomes = {}
    for name in options.outcome:
        try:
            outcomes |= _fit_together(data, client, options, (name,))
        except (PanelError, DesignError) as error:
            outcomes[name] = error
    return outcomes


def _skipped(name: str, error: FdidError) -> Notice:
    """The cause may name a unit or one of its values, so only the live warning gives it."""
    return Notice("outcome_not_fitted", f"Outcome {name!r} is not fitted.", _detail=spelled(error))


def _with_notices(study: EventStudy, notices: tuple[Notice, ...]) -> EventStudy:
    return EventStudy(replace(study._record, notices=study.notices + notices), study._draws)


def all_notices(studies: Studies, options: Options) -> list[Notice]:
    """Each names its study, unless all of an outcome's levels have it."""
    notices = []
    for name, levels in studies.items():
        live = [{notice._live() for notice in study.notices} for study in levels.values()]
        shared = set.intersection(*live)
        own = (
            notice if notice._live() in shared else notice._about(_level_name(options, level))
            for level, study in levels.items()
            for notice in study.notices
        )
        notices += [
            one
            if len(options.outcome) == 1 or one.code == "outcome_not_fitted"
            else one._about(name)
            for one in own
        ]
    return list({notice._live(): notice for notice in notices}.values())


def _fitted_levels(
    levels: dict[Any, Result], options: Options, origin: Origin, provenance: Provenance
) -> dict[Any, EventStudy]:
    """A level that cannot be fitted is named on the others. With no others, it is an error."""
    failed = {level: one for level, one in levels.items() if isinstance(one, FdidError)}
    if len(failed) == len(levels):
        level, error = next(iter(failed.items()))
        if options.by is None:
            raise error
        raise error._about(f"No level can be fitted. {_level_name(options, level)}")
    absent = tuple(_absent(level, error, options) for level, error in failed.items())
    fitted = {level: one for level, one in levels.items() if not isinstance(one, FdidError)}
    return {
        level: EventStudy(
            replace(one.record, notices=one.record.notices + absent, provenance=provenance),
            partial(_multiplier_draws, one, origin),
        )
        for level, one in fitted.items()
    }


def _absent(level: Any, error: FdidError, options: Options) -> Notice:
    """Only the live warning gives the cause, which may name a unit, or a label that few hold."""
    text = f"{_level_name(options, level)} is not fitted."
    if isinstance(error, TinyLevel) or options.by == options.unit or options.min_cell:
        stored = f"A level of {options.by!r} is not fitted."
        return Notice("level_not_fitted", stored, _detail=f"{text} {spelled(error)}")
    return Notice("level_not_fitted", text, _detail=spelled(error))


def _screened(results: dict[Study, Result], fewest: int) -> dict[Study, Result]:
    """With ``min_cell``. The outcomes of one level count the same units, so they go together."""
    levels: dict[Any, dict[Study, Fitted]] = {}
    for study, result in results.items():
        if isinstance(result, Fitted):
            levels.setdefault(study.level, {})[study] = result
    screened = dict(results)
    for own in levels.values():
        records = without_small_counts([(one.record, one.fit) for one in own.values()], fewest)
        for study, record in zip(own, records, strict=True):
            screened[study] = replace(own[study], record=record)
    return screened


def _multiplier_draws(
    fit: Fitted, origin: Origin, cohort: int | None, draws: int, seed: int
) -> Floats:
    with origin.unchanged(since_fit=True):
        return fit.multiplier_draws(cohort, draws, seed)


def _level_name(options: Options, level: Any) -> str:
    return f"{options.by} = {level}"

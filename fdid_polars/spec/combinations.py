"""Options that make no sense together, refused by name before any data are read."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.phrases import argument, either, listed

if TYPE_CHECKING:
    from fdid_polars.spec.options import Options

CROSS_SECTIONS = either("unit=None", "--cross-sections")


def check(options: Options) -> None:
    _check_columns(options)
    _check_treatment(options)
    _check_design(options)
    _check_register_designs(options)
    if options.cross_sections:
        _check_cross_sections(options)


def _check_columns(options: Options) -> None:
    if not options.outcome:
        raise ArgumentError("outcome is empty; name at least one column.")
    for option in ("cluster", "by", "weights", "at_risk", "eligible"):
        if isinstance(names := getattr(options, option), list | tuple):
            fix = (
                "Errors are clustered one way: name the coarser column, or join them into one."
                if option == "cluster"
                else "Join them into one with with_columns() first."
            )
            raise ArgumentError(f"{argument(option)} takes one column, not {list(names)}. {fix}")
    for name in options.roles.values():
        if not isinstance(name, str):
            raise ArgumentError(
                f"Columns are named by strings, not {name!r}. To use an expression, add it "
                "to the data with with_columns() first."
            )
    if options.unit == options.time:
        raise ArgumentError(f"unit and time are both {options.unit!r}; name two columns.")
    if clash := [name for name in options.outcome if name in (options.unit, options.time)]:
        raise ArgumentError(f"{clash[0]!r} is the unit or time column; name another outcome.")
    if options.unit in options.categorical:
        raise ArgumentError(
            f"{options.unit!r} is the unit column. Unit effects are always removed, so take it "
            "out of the covariates."
        )
    if clash := [name for name in options.strata if name in (options.unit, options.time)]:
        raise ArgumentError(
            f"{clash[0]!r} is the unit or time column, so it cannot match one unit to another; "
            f"take it out of {argument('strata')}."
        )
    if options.by is not None and options.by in (options.unit, options.time, *options.outcome):
        raise ArgumentError(
            f"{argument('by', options.by)} is the unit, time or outcome column; name a column "
            "that splits the panel into groups."
        )


def _check_treatment(options: Options) -> None:
    ways = {
        "first_treated": options.first_treated,
        "treated": options.treated,
        "switching": options.switching,
        "group": options.group,
        "treated_units": options.treated_units or None,
    }
    given, start = [name for name, value in ways.items() if value is not None], argument("start")
    if len(given) != 1:
        raise ArgumentError(
            f"Say who is treated in exactly one way: {argument('first_treated')} (each unit's "
            f"first treated period), {argument('treated')} (0/1 by period), "
            f"{argument('switching')} (an amount that may rise or fall), or {start} with "
            f"{argument('group')} or {argument('treated_units')}. Given: {listed(given) or 'none'}."
        )
    needs_start = given[0] in ("group", "treated_units")
    if needs_start and not options.one_date:
        raise ArgumentError(f"{argument(given[0])} needs {start}, the first treated period.")
    if options.one_date and not needs_start:
        raise ArgumentError(f"{argument(given[0])} already dates the treatment; leave {start} out.")
    if options.one_date and options.controls in ("last", "later"):
        raise ArgumentError(
            f"{argument('controls', options.controls)} needs several cohorts; use "
            f"{argument('controls', 'never')}."
        )
    if options.never_treated and options.first_treated is None:
        raise ArgumentError(
            f"{argument('never_treated')} names codes of {argument('first_treated')}; leave it out."
        )


def _check_design(options: Options) -> None:
    if not isinstance(options.window, str) and options.window[0] > options.reference:
        raise ArgumentError(
            f"{argument('window', options.window)} does not hold "
            f"{argument('reference', options.reference)}; start it there or earlier."
        )
    if options.cohort_covariance == "independent" and options.errors != "sandwich":
        raise ArgumentError(
            f"{argument('cohort_covariance', 'independent')} is the paper's formula, which has no "
            f"form for {argument('errors', options.errors)}; leave one of the two out."
        )


def _check_register_designs(options: Options) -> None:
    if options.control_gap is not None and options.controls not in ("not_yet", "later"):
        raise ArgumentError(
            f"{argument('control_gap')} chooses among the controls that are treated later; add "
            f"{argument('controls', 'later')} or {argument('controls', 'not_yet')}."
        )
    if options.joint and options.by is None and len(options.outcome) < 2:
        raise ArgumentError(
            f"{argument('joint')} relates the studies of one call; give several outcomes, or "
            f"{argument('by')}."
        )
    if options.is_stratified and options.covariates and options.estimator != "regression":
        matching = argument("strata" if options.strata else "switching")
        raise ArgumentError(
            f"With {matching}, covariates need {argument('estimator', 'regression')}, not "
            f"{argument('estimator', options.estimator)}. Choose it, or leave the covariates out."
        )
    strata, switching = _given(options, "strata"), _given(options, "switching")
    eligible, pooled = _given(options, "eligible"), _given(options, "errors", "pooled")
    percent = _given(options, "scale", "percent")
    multiplicative = _given(options, "trends", "multiplicative")
    sections = CROSS_SECTIONS if options.cross_sections else None
    later = _given(options, "controls", "not_yet") or _given(options, "controls", "later")
    refused = (
        (eligible, later, "pooling cohorts that are treated later biases a triple difference"),
        (eligible, switching, "a switch has no date for the ineligible"),
        (eligible, multiplicative, "a triple difference is one of sums"),
        (multiplicative, _given(options, "covariates"), "it adjusts by strata alone"),
        (switching, percent or multiplicative, "rises and falls have no common counterfactual"),
        (pooled, switching, "rises and falls have no common controls"),
        (pooled, strata, "residuals within strata understate the controls' noise"),
        (pooled, _given(options, "joint"), "those errors are no sum over clusters"),
        (
            percent or _given(options, "joint"),
            _given(options, "cohort_covariance", "independent"),
            "the paper's formula has no form for it",
        ),
        (sections, strata or switching or _given(options, "at_risk"), "it follows units over time"),
    )
    for one, other, reason in refused:
        if one and other:
            raise ArgumentError(
                f"{one} does not go with {other}: {reason}. Leave one of the two out."
            )


def _given(options: Options, name: str, value: object = ...) -> str | None:
    """How a message names an option, if it is set (to this value)."""
    held = getattr(options, name)
    return argument(name, value) if (held if value is ... else held == value) else None


def _check_cross_sections(options: Options) -> None:
    if options.treated_units or (options.treated is not None and options.cluster is None):
        name = argument("treated_units" if options.treated_units else "treated")
        raise ArgumentError(
            f"With {CROSS_SECTIONS}, {name} cannot tell which group a row belongs to. Give "
            f"{argument('first_treated')}, or {argument('group')} with {argument('start')}, or "
            f"{argument('treated')} with a {argument('cluster')} whose rows are treated together."
        )
    follows_units = {
        argument("balance", "drop"): options.balance == "drop",
        argument("baseline"): options.named_baseline or options.baseline == "reference",
    }
    for name in (name for name, given in follows_units.items() if given):
        raise ArgumentError(
            f"{name} follows units over time, and with {CROSS_SECTIONS} there are none; leave it "
            "out."
        )

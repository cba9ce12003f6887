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
    if options.cross_sections:
        _check_cross_sections(options)


def _check_columns(options: Options) -> None:
    if not options.outcome:
        raise ArgumentError("outcome is empty; name at least one column.")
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
    if options.by is not None and options.by in (options.unit, options.time, *options.outcome):
        raise ArgumentError(
            f"{argument('by', options.by)} is the unit, time or outcome column; name a column "
            "that splits the panel into groups."
        )


def _check_treatment(options: Options) -> None:
    ways = {
        "first_treated": options.first_treated,
        "treated": options.treated,
        "group": options.group,
        "treated_units": options.treated_units or None,
    }
    given, start = [name for name, value in ways.items() if value is not None], argument("start")
    if len(given) != 1:
        raise ArgumentError(
            f"Say who is treated in exactly one way: {argument('first_treated')} (each unit's "
            f"first treated period), {argument('treated')} (0/1 by period), or {start} with "
            f"{argument('group')} or {argument('treated_units')}. Given: {listed(given) or 'none'}."
        )
    needs_start = given[0] in ("group", "treated_units")
    if needs_start and not options.one_date:
        raise ArgumentError(f"{argument(given[0])} needs {start}, the first treated period.")
    if options.one_date and not needs_start:
        raise ArgumentError(f"{argument(given[0])} already dates the treatment; leave {start} out.")
    if options.one_date and options.controls == "last":
        raise ArgumentError(
            f"{argument('controls', 'last')} needs several cohorts; use "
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


def _check_cross_sections(options: Options) -> None:
    needs_units = {
        argument("treated"): options.treated is not None,
        argument("treated_units"): bool(options.treated_units),
    }
    for name in (name for name, given in needs_units.items() if given):
        raise ArgumentError(
            f"With {CROSS_SECTIONS}, {name} cannot tell which group a row belongs to. Give "
            f"{argument('first_treated')}, or {argument('group')} with {argument('start')}."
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

"""Averages, the pre-trend test, robust intervals and balance in words."""

from __future__ import annotations

import math
from collections.abc import Callable

from fdid_polars.base.errors import FdidError
from fdid_polars.base.record import Record
from fdid_polars.inference.averages import Average
from fdid_polars.inference.derived import history
from fdid_polars.inference.digest import Digest, Robustness
from fdid_polars.present.words import names, numbers, study

ASSUMPTIONS = {
    "relative_magnitudes": "From one period to the next, the bias moves by at most M times its "
    "largest step before treatment",
    "smoothness": "The slope of the bias changes by at most M from one period to the next",
}

Reason = Callable[[FdidError], str]
"""An error's text, as Python or the command line spells it."""


def single_numbers(found: Digest, reason: Reason = str) -> list[str]:
    column, record = found.column, found.column.curve.record
    when = numbers.averaged(record, *column.ends)
    allowance = "with the strict verdict's errors"
    if column.analysis is not None and column.analysis.has_band:
        allowance = f"net of the reference band's centre, allowing for its width and {allowance}"
    parts = {
        f"Average effect {when}": found.average,
        f"Honest average, {allowance}": found.honest_average,
        f"Overall effect, each period weighted by its treated {study.noun(record)}s": (
            found.overall_effect
        ),
        "Pre-trend test": found.pretrend_test,
    }
    lines = []
    for name, part in parts.items():
        if isinstance(part, FdidError):
            lines.append(f"{name}: none. {reason(part)}")
        elif isinstance(part, Average):
            lines.append(f"{name}: {part._figures}.")
        elif part is not None:
            lines.append(repr(part))
    if found.average_against is not None:
        lines.insert(1, repr(found.average_against))
    return lines


def restriction(kind: str) -> str:
    return f"{kind.replace('_', ' ').capitalize()} (Rambachan and Roth 2023)"


def robustness(record: Record, found: Robustness) -> list[str]:
    level, when = numbers.percent(1 - found.alpha), numbers.averaged(record, *found.ends)
    return [
        " ".join(filter(None, [breakdown(found), opposite_sign(record, found)])),
        f"{ASSUMPTIONS[found.kind]}. Below are {level} intervals for the mean effect {when}.",
    ]


def breakdown(found: Robustness) -> str:
    if found.breakdown == 0:
        return "The interval holds zero even at M = 0."
    if math.isinf(found.breakdown):
        return "The interval excludes zero at every bound."
    return f"The interval excludes zero up to M = {bound(found.breakdown)}, the breakdown value."


def opposite_sign(record: Record, found: Robustness) -> str:
    """Taking out a steep earlier trend can turn the effect round, which a reader must be told."""
    if not (bounds := found.opposite_bounds):
        return ""
    where = f"At M = {bounds[0]:g}" if len(bounds) == 1 else f"Up to M = {bounds[-1]:g}"
    return (
        f"{where} the interval has the opposite sign to the estimate "
        f"({names.amount(record, found.estimate)}): that comes from carrying on the earlier trend."
    )


def bound(value: float) -> str:
    return "infinity" if math.isinf(value) else numbers.margin(value, up=False)


def means_basis(record: Record) -> str:
    text = "The mean without treatment is the treated mean less the estimated effect."
    if len(record.cohorts) > 1:
        text += " Both are averaged over the cohorts at each event time, like the effect."
    return text + " Each is a mean over a bin." * history.is_binned(record)


def balance_basis(record: Record) -> str:
    over = ", averaged over cohorts" * (len(record.cohorts) > 1)
    return (
        "Treated less control means in the first period after treatment, in standard "
        f"deviations{over}."
    )

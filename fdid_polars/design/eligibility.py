"""Which units are left out before any cell is formed, and whose values were read too late."""

from __future__ import annotations

from collections.abc import Callable

from fdid_polars.design.treatment import Treatment
from fdid_polars.io import faults
from fdid_polars.spec.options import Options
from fdid_polars.steps.columns import Column

NO_OUTCOME = "no outcome"
LATE = "read late"


def unfit_units(
    options: Options, lacks: Callable[[str], Column], weightless: Column, treatment: Treatment
) -> dict[str, Column]:
    """By reason, in the order of blame. ``lacks`` tells who has no value of a role at all."""
    missing = {faults.missing_reason(options, one): lacks(one) for one in required_roles(options)}
    return {faults.ZERO_WEIGHT: weightless, **missing, **treatment.misplaced}


def unfit_for_outcome(options: Options, has_gaps: Column) -> dict[str, Column]:
    if options.cross_sections:
        return {NO_OUTCOME: has_gaps}
    return {faults.INCOMPLETE: has_gaps} if options.balance == "drop" else {}


def required_roles(options: Options) -> list[str]:
    optional = ("weight", "cluster", "dose", "eligible", "switching")
    given = [role for role in optional if role in options.roles]
    return [*options.covariate_roles, *given, *["stratum"] * bool(options.strata)]


def is_read_late(read_in: Column, adoption: Column, options: Options) -> Column:
    """Whether a value dates from after the unit's reference period, so treatment may have moved it.

    ``read_in`` is -1 for a value from the unit's first row. Were that late, it is in no cell.
    """
    return read_in > adoption + options.reference

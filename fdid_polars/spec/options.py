"""Every option of a fit, stated once. Checks, flags and saved settings derive from the fields."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Literal, get_args

from fdid_polars.base.errors import check_choice
from fdid_polars.base.phrases import listed
from fdid_polars.base.storage_options import StorageOptions
from fdid_polars.spec import combinations, values
from fdid_polars.spec.values import Gap, Window

Controls = Literal["never", "not_yet", "last", "later"]
Scale = Literal["level", "percent"]
Trends = Literal["additive", "multiplicative"]
Balance = Literal["pairwise", "drop"]
CohortCovariance = Literal["shared", "independent"]
Spacing = Literal["observed", "calendar"]
PartialPeriod = Literal["untreated", "treated"]
Estimator = Literal["fwl", "regression", "ipw", "doubly_robust"]
Errors = Literal["sandwich", "jackknife", "pooled"]
DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal[".", ","]
Engine = Literal["auto", "streaming", "lazy"]
OnError = Literal["raise", "skip"]

COLUMNS, TREATMENT, DESIGN = "columns", "treatment (give one)", "design"
READING, RUNNING = "reading", "running"


@dataclass(frozen=True)
class About:
    """What else there is to know about an option."""

    group: str | None
    """Its section in ``fdid fit --help``; None if it has no flag."""
    help: str
    metavar: str | None
    choices: list[Any]
    several: bool
    clean: Callable[[Any], Any] | None
    saved: bool
    """Whether a saved study keeps it. Ids of units never are."""


def _option(
    default: Any,
    group: str | None,
    help: str = "",
    metavar: str | None = None,
    *,
    choices: Any = None,
    several: bool = False,
    clean: Callable[[Any], Any] | None = None,
    saved: bool = False,
) -> Any:
    about = About(group, help, metavar, list(get_args(choices)), several, clean, saved)
    return field(default=default, metadata={"about": about})


def _column(group: str, help: str = "", *, saved: bool = False) -> Any:
    return _option(None, group, help, "COLUMN", saved=saved)


def _list(group: str, help: str = "", metavar: str = "COLUMN", *, saved: bool = False) -> Any:
    return _option((), group, help, metavar, several=True, clean=values.distinct, saved=saved)


def _choice(choices: Any, help: str = "") -> Any:
    return _option(get_args(choices)[0], DESIGN, help, choices=choices, saved=True)


@dataclass(frozen=True, kw_only=True)
class Options:
    outcome: tuple[str, ...] = _list(COLUMNS, "one or several")
    unit: str | None = _column(COLUMNS, saved=True)
    time: str = _column(COLUMNS, saved=True)
    covariates: tuple[str, ...] = _list(COLUMNS, saved=True)
    categorical: tuple[str, ...] = _list(COLUMNS, "covariates whose numbers are labels")
    cluster: str | None = _column(COLUMNS, saved=True)
    weights: str | None = _column(COLUMNS, saved=True)
    by: str | None = _column(COLUMNS, "fit a study for each of its levels")
    strata: tuple[str, ...] = _list(COLUMNS, "match exactly on these", saved=True)
    at_risk: str | None = _column(
        COLUMNS, "0/1 by period: who may enter, in the reference period", saved=True
    )
    eligible: str | None = _column(
        COLUMNS, "0/1 by unit: whom treatment reaches; gives triple differences", saved=True
    )

    first_treated: str | None = _column(TREATMENT, "each unit's first treated period")
    treated: str | None = _column(TREATMENT, "0/1 by period")
    switching: str | None = _column(TREATMENT, "an amount that may rise or fall", saved=True)
    group: str | None = _column(TREATMENT, "0/1 or a dose; needs --start")
    treated_units: tuple[Any, ...] = _list(TREATMENT, "needs --start", "ID")
    start: Any = _option(None, TREATMENT, "the first treated period", "PERIOD")
    never_treated: tuple[Any, ...] = _list(TREATMENT, "codes of --first-treated for never", "CODE")

    estimator: Estimator = _choice(Estimator, "how covariates are adjusted for")
    errors: Errors = _choice(Errors)
    controls: Controls = _choice(Controls)
    control_gap: Gap | None = _option(
        None,
        DESIGN,
        "LO HI: only controls treated so many periods later; HI may be inf",
        "PERIODS",
        several=True,
        clean=values.control_gap,
        saved=True,
    )
    scale: Scale = _choice(Scale, "percent: of the counterfactual mean")
    trends: Trends = _choice(Trends, "multiplicative: parallel in growth rates")
    window: Window = _option(
        "common",
        DESIGN,
        "or all, or LO HI",
        "W",
        several=True,
        clean=values.window,
        saved=True,
    )
    reference: int = _option(
        -1, DESIGN, "periods before adoption", "TIME", clean=values.reference, saved=True
    )
    baseline: Any = _option(
        "first",
        DESIGN,
        "when covariates, weights and strata are read: first, reference, or a period",
        "WHEN",
        saved=True,
    )
    balance: Balance = _choice(Balance)
    cohort_covariance: CohortCovariance = _choice(CohortCovariance)
    spacing: Spacing = _choice(Spacing)
    partial_period: PartialPeriod = _choice(PartialPeriod, "a period in which treatment starts")
    joint: bool = _option(False, DESIGN, "keep what differences between the studies need")
    min_cell: int | None = _option(
        None,
        DESIGN,
        "leave out cells with fewer treated or control units",
        "UNITS",
        clean=values.min_cell,
        saved=True,
    )

    date_order: DateOrder | None = _option(
        None, READING, "for dates like 01/03/2011", choices=DateOrder
    )
    decimal: DecimalMark | None = _option(None, READING, "'.' or ','", "MARK", choices=DecimalMark)
    encoding: str | None = _option(
        None, READING, "of a text file, if not UTF-8, UTF-16 or Windows-1252", clean=values.encoding
    )
    sheet: str | None = _option(None, READING, "of a workbook")
    storage_options: StorageOptions = _option(None, None, clean=StorageOptions.of)

    engine: Engine = _option("auto", RUNNING, choices=Engine)
    memory_limit: int = _option(
        "1GB", RUNNING, "spill to disk past this", "SIZE", clean=values.memory_limit
    )
    spill_dir: str | None = _option(
        None, RUNNING, "default: the system's temporary folder", "DIR", clean=values.folder
    )
    on_error: OnError = _option(
        "raise", RUNNING, "skip: keep the other outcomes when one fails", choices=OnError
    )
    block_rows: int | None = _option(None, None, clean=values.block_rows)
    progress: bool = _option(True, None)

    def __post_init__(self) -> None:
        for name, (default, about) in ABOUT.items():
            value = getattr(self, name)
            if about.choices and not (value is None and default is None):
                check_choice(name, value, about.choices)
            if about.clean is not None:
                object.__setattr__(self, name, about.clean(value))
        object.__setattr__(self, "covariates", values.distinct(self.covariates + self.categorical))
        combinations.check(self)

    @property
    def settings(self) -> dict[str, Any]:
        """The saved options, as JSON holds them."""
        saved = [name for name, (_, about) in ABOUT.items() if about.saved]
        return {name: values.plain(getattr(self, name)) for name in saved}

    @property
    def recorded(self) -> dict[str, Any]:
        """The options that bear on the result, for its provenance. Ids of units are left out."""
        names = [name for name, (_, about) in ABOUT.items() if about.group not in (None, RUNNING)]
        names.remove("treated_units")
        return {name: values.plain(getattr(self, name)) for name in names}

    @property
    def cross_sections(self) -> bool:
        return self.unit is None

    @property
    def one_date(self) -> bool:
        return self.start is not None

    @property
    def named_baseline(self) -> bool:
        return not (isinstance(self.baseline, str) and self.baseline in ("first", "reference"))

    @property
    def treatment(self) -> str:
        """The column that says who is treated."""
        return self.first_treated or self.treated or self.switching or self.group or str(self.unit)

    @property
    def outcome_roles(self) -> list[str]:
        return [f"y{index}" for index in range(len(self.outcome))]

    @property
    def covariate_roles(self) -> list[str]:
        return [f"x{index}" for index in range(len(self.covariates))]

    @property
    def strata_roles(self) -> list[str]:
        return [f"s{index}" for index in range(len(self.strata))]

    @property
    def follows_cohort(self) -> bool:
        """Whether covariates, weights and strata are read in each cohort's reference period."""
        return not self.named_baseline and bool(self.baseline == "reference")

    @property
    def is_stratified(self) -> bool:
        """The first value of a treatment that switches is a stratum too."""
        return bool(self.strata) or self.switching is not None

    def subject(self, role: str) -> str:
        """The user's columns behind a role, for a message."""
        return listed(self.strata) if role == "stratum" else repr(self.roles.get(role, self.unit))

    @cached_property
    def roles(self) -> dict[str, str]:
        """The user's column behind each private name."""
        optional = {
            "adoption": self.first_treated,
            "treated": self.treated,
            "switching": self.switching,
            "eligible": self.eligible,
            "at_risk": self.at_risk,
            "dose": self.group,
            "weight": self.weights,
            "cluster": self.cluster,
            "by": self.by,
        }
        return {
            **({} if self.unit is None else {"unit": self.unit}),
            "time": self.time,
            **dict(zip(self.outcome_roles, self.outcome, strict=True)),
            **dict(zip(self.covariate_roles, self.covariates, strict=True)),
            **dict(zip(self.strata_roles, self.strata, strict=True)),
            **{role: name for role, name in optional.items() if name is not None},
        }


ABOUT: dict[str, tuple[Any, About]] = {
    one.name: (one.default, one.metadata["about"]) for one in fields(Options)
}
"""Each option's default, and what else there is to know about it."""


def add_choice(option: str, choice: str) -> None:
    """Let an option take one more value, as when a new estimator is defined."""
    if choice not in (choices := ABOUT[option][1].choices):
        choices.append(choice)

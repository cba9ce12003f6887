"""Every option of a fit, stated once. Checks, flags, help and saved settings derive from it."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal

from fdid_polars.base.errors import check_choice
from fdid_polars.base.phrases import either, listed
from fdid_polars.base.storage_options import StorageOptions
from fdid_polars.spec import combinations, values
from fdid_polars.spec.about import About, choice, column, option, several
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
_NO_UNIT = either("None", "--cross-sections")
_NO_END = either("None", "inf")


@dataclass(frozen=True, kw_only=True)
class Options:
    outcome: tuple[str, ...] = several(
        COLUMNS,
        "The column whose response to treatment is estimated. Several give a study each, from "
        "shared passes over the data.",
    )
    unit: str | None = column(
        COLUMNS,
        "The column of ids that are followed over time. For repeated cross-sections, where each "
        f"period has other people, give {_NO_UNIT}.",
        type="str or None",
        saved=True,
    )
    time: str = column(
        COLUMNS, "The column of periods: numbers, dates, or text such as 2011Q3.", saved=True
    )
    covariates: tuple[str, ...] = several(
        COLUMNS,
        "Columns on which untreated trends may depend. Text becomes dummies. ``baseline=`` says "
        "when they are read, and ``estimator=`` how they are adjusted for.",
        saved=True,
    )
    categorical: tuple[str, ...] = several(
        COLUMNS, "Further covariates, whose numbers are labels and become dummies."
    )
    cluster: str | None = column(
        COLUMNS,
        "The column within whose values errors may be correlated, usually the level at which "
        "treatment is assigned. Without it, errors are clustered by unit.",
        saved=True,
    )
    weights: str | None = column(
        COLUMNS,
        "A column of weights, none negative. A row of weight 0 counts as not observed.",
        saved=True,
    )
    by: str | None = column(
        COLUMNS, "Fit a study for each level of this column, from shared passes over the data."
    )
    strata: tuple[str, ...] = several(
        COLUMNS,
        "Match exactly on these columns: a treated unit is compared only with controls that "
        "have the same values, and is left out if there are none. Covariates then need "
        '``estimator="regression"``.',
        saved=True,
    )
    at_risk: str | None = column(
        COLUMNS,
        "A 0/1 column that may change over time. A unit enters a cohort's comparisons, as "
        "treated or as a control, only if it is 1 in that cohort's reference period.",
        saved=True,
    )
    eligible: str | None = column(
        COLUMNS,
        "A 0/1 column, constant for each unit, that says whom the treatment reaches. It gives "
        "triple differences, with the ineligible as a further comparison.",
        saved=True,
    )

    first_treated: str | None = column(
        TREATMENT,
        "The column of each unit's first treated period. Null means never treated, and so does "
        "0 where it lies before the first period.",
    )
    treated: str | None = column(
        TREATMENT,
        "A column that is 0 before a unit is treated, and 1 from then on. If it can turn off "
        "again, use ``switching=``.",
    )
    switching: str | None = column(
        TREATMENT,
        "A column with an amount of treatment that may rise, fall or end. The event is a unit's "
        "first change, and its controls began with the same amount. The effect is that of the "
        "whole later path, against staying put.",
        saved=True,
    )
    group: str | None = column(
        TREATMENT,
        "With ``start=``: a column that is 0 for controls, and 1 or a dose for treated units. "
        "With a dose, the estimate is the effect of one more unit of it.",
    )
    treated_units: tuple[Any, ...] = several(
        TREATMENT,
        "With ``start=``: the ids of the treated units.",
        type="id or list of ids",
        metavar="ID",
    )
    start: Any = option(
        None,
        TREATMENT,
        "The first treated period, where all treated units share one.",
        type="period",
        metavar="PERIOD",
    )
    never_treated: tuple[Any, ...] = several(
        TREATMENT,
        "Further values of ``first_treated=`` that mean never treated, such as 9999.",
        type="value or list of values",
        metavar="CODE",
    )

    estimator: Estimator = choice(
        DESIGN,
        Estimator,
        'How covariates are adjusted for; without any, all agree. ``"fwl"`` is the least '
        "squares of Fang and Liebl, which assumes that the effect does not vary with the "
        'covariates. ``"regression"`` models the trend of the controls, ``"ipw"`` the chance of '
        'treatment, and ``"doubly_robust"`` is right if either model is.',
    )
    errors: Errors = choice(
        DESIGN,
        Errors,
        '``"sandwich"`` errors need many clusters. ``"jackknife"`` errors allow for few treated '
        'ones. ``"pooled"`` errors work with a single one, by assuming that it is as noisy as '
        "a control.",
    )
    controls: Controls = choice(
        DESIGN,
        Controls,
        'Who is compared with a cohort. ``"never"``: the never treated. ``"not_yet"``: all '
        'units that are still untreated. ``"later"``: only those of them that are treated '
        'later. ``"last"``: the last cohort, up to its adoption.',
    )
    control_gap: Gap | None = option(
        None,
        DESIGN,
        "``(lo, hi)`` keeps only the controls that are treated so many periods after the "
        f'cohort. Give {_NO_END} as the second for no upper end. It needs ``controls="later"`` '
        'or ``controls="not_yet"``.',
        type="(int, int or None)",
        metavar="PERIODS",
        several=True,
        clean=values.control_gap,
        saved=True,
    )
    scale: Scale = choice(
        DESIGN,
        Scale,
        '``"level"`` gives effects in the units of the outcome. ``"percent"`` gives them in '
        "percent of the mean that the treated would have had without treatment. It takes no "
        "logs, so zeros stay in.",
    )
    trends: Trends = choice(
        DESIGN,
        Trends,
        'Whether untreated means would have changed by the same amount (``"additive"``) or by '
        'the same factor (``"multiplicative"``). The latter takes strata, but no covariates.',
    )
    window: Window = option(
        "common",
        DESIGN,
        'The event times to estimate. ``"common"`` keeps those that all cohorts have. ``(lo, '
        'hi)`` keeps that range, from the cohorts that cover it. ``"all"`` keeps every cohort '
        "wherever it is seen, so the mix of cohorts changes with event time.",
        type="'common', 'all' or (int, int)",
        metavar="W",
        several=True,
        clean=values.window,
        saved=True,
    )
    reference: int = option(
        -1,
        DESIGN,
        "The event time from which changes are measured. Event time 0 is the first treated "
        "period. Choose -2 or earlier if units react before it.",
        type="int",
        metavar="TIME",
        clean=values.reference,
        saved=True,
    )
    baseline: Any = option(
        "first",
        DESIGN,
        'When covariates, weights and strata that change over time are read: at the ``"first"`` '
        'value observed for a unit, as of the ``"reference"`` period of each cohort, or as of '
        "one period, such as 2013.",
        type="'first', 'reference' or a period",
        metavar="WHEN",
        saved=True,
    )
    balance: Balance = choice(
        DESIGN,
        Balance,
        'For panels with holes. ``"pairwise"`` uses a unit wherever it is seen in both a period '
        'and its reference. ``"drop"`` uses only units that are seen in every period.',
    )
    cohort_covariance: CohortCovariance = choice(
        DESIGN,
        CohortCovariance,
        '``"shared"`` allows for cohorts that have the same controls. ``"independent"`` is the '
        "formula of Fang and Liebl, whose errors are too small if they do.",
    )
    spacing: Spacing = choice(
        DESIGN,
        Spacing,
        '``"observed"`` counts event time in the periods that occur in the data. ``"calendar"`` '
        "keeps their true distances, in units of the commonest step, and needs one start date.",
    )
    partial_period: PartialPeriod = choice(
        DESIGN, PartialPeriod, "How to count a period when treatment starts part-way through it."
    )
    joint: bool = option(
        False,
        DESIGN,
        "With several outcomes or ``by=``: keep the covariance between the studies, which a "
        "test of their difference needs.",
        type="bool",
    )
    min_cell: int | None = option(
        None,
        DESIGN,
        "For output checking in a secure room. A cohort's comparison at an event time is left "
        "out of the fit if it has fewer treated or fewer control units than this, and no output "
        "shows a smaller count.",
        type="int",
        metavar="UNITS",
        clean=values.min_cell,
        saved=True,
    )

    date_order: DateOrder | None = option(
        None,
        READING,
        "Whether the day or the month comes first in dates like 01/03/2011. It is needed only "
        "where the data do not settle it.",
        choices=DateOrder,
    )
    decimal: DecimalMark | None = option(
        None,
        READING,
        "The decimal mark, a point or a comma, of numbers written as text. It is needed only "
        "where the data do not settle it, as in 1,234.",
        metavar="MARK",
        choices=DecimalMark,
    )
    encoding: str | None = option(
        None,
        READING,
        "The encoding of a text file. UTF-8, UTF-16 and Windows-1252 are found without it.",
        type="str",
        clean=values.encoding,
    )
    sheet: str | None = option(
        None, READING, "The sheet of a workbook, if several have the columns.", type="str"
    )
    storage_options: StorageOptions = option(
        None,
        None,
        "The endpoint and credentials for an s3://, gs:// or az:// path, under polars' keys.",
        type="dict",
        clean=StorageOptions.of,
    )

    engine: Engine = option(
        "auto",
        RUNNING,
        '``"streaming"``, which ``"auto"`` chooses, reads blocks of units and keeps to '
        '``memory_limit=``. ``"lazy"`` runs the whole fit as polars plans, in memory, and is '
        "slower. Both give the same numbers.",
        choices=Engine,
    )
    memory_limit: int = option(
        "1GB",
        RUNNING,
        "The memory that a streaming fit may take, in bytes or as text like 4GB. Past it, rows "
        "are spilled to disk.",
        type="int or str",
        metavar="SIZE",
        clean=values.memory_limit,
    )
    spill_dir: str | None = option(
        None,
        RUNNING,
        "The folder for spilled rows; by default, the system's temporary folder.",
        type="str or path",
        metavar="DIR",
        clean=values.folder,
    )
    on_error: OnError = option(
        "raise",
        RUNNING,
        'With several outcomes, ``"skip"`` leaves out one that cannot be fitted, and names it '
        "in a notice on the others.",
        choices=OnError,
    )
    block_rows: int | None = option(
        None,
        None,
        "The rows in a batch, or in a partition on Dask or Spark. By default it is chosen for you.",
        type="int",
        clean=values.block_rows,
    )
    progress: bool = option(
        True,
        None,
        "Whether a long fit shows its passes, on a terminal or in a notebook.",
        type="bool",
    )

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


def add_choice(name: str, value: str) -> None:
    """Let an option take one more value, as when a new estimator is defined."""
    if value not in (choices := ABOUT[name][1].choices):
        choices.append(value)

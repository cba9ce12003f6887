"""What a study rests on: estimator, sample and errors, and the cautions that travel with it."""

from __future__ import annotations

from collections.abc import Iterable

from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import counted
from fdid_polars.base.record import Record
from fdid_polars.present.words.numbers import series

CONTROLS = {
    "never": "never-treated units",
    "not_yet": "not-yet-treated units",
    "last": "the last cohort to be treated",
}
ESTIMATORS = {
    "fwl": "linear regression (FWL)",
    "regression": "outcome regression",
    "ipw": "inverse probability weighting",
    "doubly_robust": "the doubly robust estimator",
}
POOLED_ASSUMPTION = "Pooled errors assume that treated clusters are as noisy as the controls."


def heading(record: Record, kind: str = "Event study") -> str:
    return f"{kind} of {record.outcome}" if record.outcome else kind


def cross_sections(record: Record) -> bool:
    """Version 1 files name no unit, and are panels."""
    return record.settings.get("unit", "") is None


def estimator_kind(record: Record) -> str:
    return str(record.settings.get("estimator", "fwl"))


def errors_kind(record: Record) -> str:
    return str(record.settings.get("errors", "sandwich"))


def counts(record: Record) -> dict[str, int | None]:
    """Without a cluster column, each unit of a panel is a cluster."""
    rows = cross_sections(record)
    units = None if rows else record.n_units
    return {
        "observation": record.n_observations or (record.n_units if rows else None),
        "unit": units,
        "cluster": record.n_clusters or units,
    }


def estimator(record: Record) -> str:
    settings = record.settings
    if not settings:
        return "The estimates and their covariance were made elsewhere."
    parts = [f"Difference-in-differences estimates against {CONTROLS[settings['controls']]}"]
    if len(record.cohorts) > 1:
        parts.append(f"averaged over {len(record.cohorts)} adoption cohorts by their size")
    if settings["weights"]:
        parts.append(f"weighted by {settings['weights']}")
    if settings["covariates"]:
        method = ESTIMATORS[estimator_kind(record)]
        parts.append(f"adjusted for {series(settings['covariates'])} by {method}")
    return ", ".join(parts) + "."


def sample(record: Record) -> str:
    known = counts(record) | {"cluster": record.n_clusters}
    facts = [counted(count, noun) for noun, count in known.items() if count is not None]
    if not facts:
        return ""
    return (
        f"The sample has {series(facts)}{' in repeated cross-sections' * cross_sections(record)}."
    )


def timing(record: Record) -> str:
    times = record.event_time
    reference = f"{record.reference:g}"
    if record.calendar:
        reference += f" ({record.calendar[times.tolist().index(record.reference)]})"
    return f"Event times run from {times[0]:g} to {times[-1]:g}; the reference is {reference}."


def errors(record: Record) -> str:
    settings, kind = record.settings, errors_kind(record)
    if not settings:
        if record.df is None:
            return "Intervals use normal quantiles."
        return f"Intervals use t quantiles with {record.df:g} degrees of freedom."
    name = {"sandwich": "Standard", "jackknife": "Jackknife standard", "pooled": "Pooled standard"}
    if settings["cluster"] or not cross_sections(record):
        how = f"clustered by {settings['cluster'] or settings.get('unit', 'unit')}"
    else:
        how = "robust to heteroskedasticity"
    if settings["cohort_covariance"] == "independent" and len(record.cohorts) > 1:
        how += ", and take the cohorts as independent"
    return f"{name[kind]} errors are {how}." + f" {POOLED_ASSUMPTION}" * (kind == "pooled")


def basis(record: Record) -> list[str]:
    sentences = [estimator(record), sample(record), timing(record), errors(record)]
    return [sentence for sentence in sentences if sentence]


def cautions(record: Record, notices: Iterable[Notice], affected: str = "intervals") -> list[str]:
    """A figure travels without its study, so the doubts that bear on its bands go with it."""
    codes, kind = {notice.code for notice in notices}, errors_kind(record)
    found = []
    if "few_clusters" in codes and kind == "sandwich":
        found.append(
            f"Some estimates rest on few units or clusters, so {affected} may be too narrow."
        )
    elif "few_clusters" in codes:
        found.append("Some estimates rest on few units or clusters.")
    if "no_variance" in codes:
        found.append("An interval without width says nothing about uncertainty.")
    if "pooled_errors" in codes or kind == "pooled":
        found.append(POOLED_ASSUMPTION)
    return found

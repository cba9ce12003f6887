"""What a study rests on: estimator, sample and errors, and the cautions that travel with it."""

from __future__ import annotations

from collections.abc import Iterable

from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import counted
from fdid_polars.base.record import Record
from fdid_polars.present.words import names
from fdid_polars.present.words.numbers import series

CONTROLS = {
    "never": "never-treated {}s",
    "not_yet": "not-yet-treated {}s",
    "last": "the last cohort to be treated",
    "later": "{}s that are treated later",
}
ESTIMATORS = {
    "fwl": "linear regression (FWL)",
    "regression": "outcome regression",
    "ipw": "inverse probability weighting",
    "doubly_robust": "the doubly robust estimator",
}
ERRORS = {"sandwich": "Standard", "jackknife": "Jackknife standard", "pooled": "Pooled standard"}
POOLED_ASSUMPTION = "Pooled errors assume that treated clusters are as noisy as the controls."
_CAUTIONS = {
    "drift_leaves_band": "The drift before treatment would by itself leave the reference band.",
    "band_excludes_zero": "The reference band excludes zero, and signs are relative to it.",
    "pooled_errors": POOLED_ASSUMPTION,
    "independent_cohorts": "Errors ignore that cohorts share controls, and may be too small.",
    "no_variance": "An interval without width says nothing about uncertainty.",
    "singular_covariance": "The estimates' covariance is singular.",
    "version_1": "The fit gave warnings, which the saved study holds.",
    "dominant_value": "One outlying value dominates the variance.",
    "overlap": "Treated and controls overlap poorly in their covariates.",
    "controls_unmatched": "Some controls resemble none of the treated, and get no weight.",
    "covariate_dropped": "A covariate was dropped from some comparisons.",
    "cohorts_left_out": "Some cohorts are left out.",
    "empty_cells": "Some cohorts are missing at some event times.",
    "uneven_periods": "Periods are unevenly spaced, and event time counts them alike.",
}


def heading(record: Record, kind: str = "Event study") -> str:
    return f"{kind} of {names.outcome(record)}" if record.outcome else kind


def is_imported(record: Record) -> bool:
    """Such a study has no settings but the labels that it was given."""
    return not record.settings.keys() - {"labels"}


def cross_sections(record: Record) -> bool:
    """Version 1 files name no unit, and are panels."""
    return record.settings.get("unit", "") is None


def noun(record: Record) -> str:
    return "row" if cross_sections(record) else "unit"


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
        "cluster": record.n_clusters or (None if is_imported(record) else units),
    }


def estimator(record: Record) -> str:
    settings = record.settings
    if is_imported(record):
        return "The estimates and their covariance were made elsewhere."
    controls = CONTROLS.get(settings["controls"], "their control {}s")
    controls = controls.format("group" if cross_sections(record) else "unit")
    data = " from repeated cross-sections" * cross_sections(record)
    parts = [f"Difference-in-differences estimates{data} against {controls}"]
    if len(record.cohorts) > 1:
        parts.append(f"averaged over {len(record.cohorts)} adoption cohorts by their size")
    if settings["weights"]:
        parts.append(f"weighted by {names.label(record, settings['weights'])}")
    if settings["covariates"]:
        parts.append(f"adjusted {_for_covariates(record, 12)}")
    elif estimator_kind(record) not in ESTIMATORS:  # Without covariates, only those are all alike.
        parts.append(f"by {_estimator_name(record)}")
    return ", ".join(parts) + "."


def adjustment(record: Record) -> str:
    return f"Adjusted {_for_covariates(record, 4)}." if record.settings.get("covariates") else ""


def _for_covariates(record: Record, most: int) -> str:
    covariates = [names.label(record, one) for one in record.settings["covariates"]]
    return f"for {series(covariates, most)} by {_estimator_name(record)}"


def _estimator_name(record: Record) -> str:
    kind = estimator_kind(record)
    return str(ESTIMATORS.get(kind) or record.settings.get("estimator_text") or kind)


def errors_name(record: Record) -> str:
    """A kind of errors that is not built in may bring its own wording."""
    kind = errors_kind(record)
    return kind if kind in ERRORS else str(record.settings.get("errors_text") or kind)


def sample(record: Record) -> str:
    known = counts(record) | {"cluster": record.n_clusters}
    facts = [counted(count, noun) for noun, count in known.items() if count is not None]
    return f"The sample has {series(facts)}." if facts else ""


def timing(record: Record) -> str:
    times = record.event_time
    reference = f"{record.reference:g}"
    if record.calendar:
        reference += f" ({record.calendar[times.tolist().index(record.reference)]})"
    return f"Event times run from {times[0]:g} to {times[-1]:g}; the reference is {reference}."


def errors(record: Record) -> str:
    settings, kind = record.settings, errors_kind(record)
    if is_imported(record):
        if record.df is None:
            return "Intervals use normal quantiles."
        return f"Intervals use t quantiles with {record.df:g} degrees of freedom."
    if settings["cluster"] or not cross_sections(record):
        column = settings["cluster"] or settings.get("unit", "unit")
        how = f"clustered by {names.label(record, column)}"
    else:
        how = "robust to heteroskedasticity"
    if settings["cohort_covariance"] == "independent" and len(record.cohorts) > 1:
        how += ", and take the cohorts as independent"
    name = (
        f"{ERRORS[kind]} errors" if kind in ERRORS else f"Standard errors ({errors_name(record)})"
    )
    return f"{name} are {how}." + f" {POOLED_ASSUMPTION}" * (kind == "pooled")


def basis(record: Record) -> list[str]:
    sentences = [estimator(record), sample(record), timing(record), errors(record)]
    return [sentence for sentence in sentences if sentence]


def cautions(
    record: Record,
    notices: Iterable[Notice],
    affected: str = "intervals",
    fault: str = "narrow",
) -> list[str]:
    """A figure travels without its study, so the doubts that bear on what it shows go with it.

    ``affected`` names what is drawn with the study's own errors.
    """
    codes = {notice.code for notice in notices}
    codes |= {"pooled_errors"} if errors_kind(record) == "pooled" else set()
    found = [text for code, text in _CAUTIONS.items() if code in codes]
    if codes & {"few_clusters", "few_clusters_uncorrected"}:
        few = "clusters" if record.n_clusters or is_imported(record) else f"{noun(record)}s"
        found.insert(0, f"Some estimates rest on few {few}, so {affected} may be too {fault}.")
    return found
